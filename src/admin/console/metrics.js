// From two scrapes of /metrics to rates and quantiles. console.rs joins these files into one module.

/** The counters that the charts need, from Prometheus's text format. */
export function readCounters(text, time) {
  const counters = { time, all: 0, refused: 0, failed: 0, buckets: [] };
  for (const line of text.split("\n")) {
    const value = Number(line.slice(line.lastIndexOf(" ") + 1));
    if (line.startsWith("api_gateway_request_total{")) {
      const statusClass = /[{,]status_code="(\d)/.exec(line)?.[1];
      counters.all += value;
      if (statusClass === "4") counters.refused += value;
      if (statusClass === "5") counters.failed += value;
    } else if (line.startsWith("gateway_overhead_seconds_bucket{")) {
      const bound = /le="([^"]+)"/.exec(line)[1];
      counters.buckets.push({ bound: bound === "+Inf" ? Infinity : Number(bound) * 1000, count: value });
    }
  }
  return counters;
}

/** What happened between two scrapes; null if the counters went back, as after a restart. */
export function between(before, after) {
  if (!before || after.all < before.all) return null;
  const rate = (name) => (Math.max(0, after[name] - before[name]) * 1000) / (after.time - before.time);
  const buckets = after.buckets.map(({ bound, count }, at) => ({ bound, count: count - (before.buckets[at]?.count ?? 0) }));
  return {
    all: rate("all"),
    refused: rate("refused"),
    failed: rate("failed"),
    median: quantile(buckets, 0.5),
    tail: quantile(buckets, 0.99),
  };
}

/** Interpolates within a bucket, as Prometheus does. Null with no observation. */
function quantile(buckets, share) {
  const rank = share * (buckets.at(-1)?.count ?? 0);
  if (rank <= 0) return null;
  const at = buckets.findIndex(({ count }) => count >= rank);
  const [low, high] = [buckets[at - 1] ?? { bound: 0, count: 0 }, buckets[at]];
  if (high.bound === Infinity) return low.bound;
  return low.bound + ((high.bound - low.bound) * (rank - low.count)) / (high.count - low.count);
}
