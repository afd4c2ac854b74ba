// Rules, backends, a tenant's quota and a dry run, as elements.

/** More rules than this are reached through the filter. */
const MAX_RULES_SHOWN = 500;

function rateLimit({ rate_per_sec, rate_per_min, rate_per_hour, per, shadow }) {
  const rate = rate_per_sec ? `${rate_per_sec}/s` : rate_per_min ? `${rate_per_min}/min` : `${rate_per_hour}/h`;
  return `${rate} per ${per ?? "caller"}${shadow ? " (shadow)" : ""}`;
}

function limits({ rate_limit, cost }) {
  const parts = [rate_limit ?? []].flat().map(rateLimit);
  if ((cost ?? 1) !== 1) parts.push(`cost ${cost}`);
  return parts.join(", ") || "none";
}

/** The rules that have every word of `filter`, and a caption that counts them. */
export function ruleRows(rules, filter) {
  const words = filter.toLowerCase().split(/\s+/);
  const matching = rules.filter(({ methods, pattern, access, backends }) => {
    const text = [...methods, pattern, access, ...backends].join(" ").toLowerCase();
    return words.every((word) => text.includes(word));
  });
  const rows = matching.slice(0, MAX_RULES_SHOWN).map(({ methods, pattern, access, public: isPublic, rule, backends, line }) =>
    row(
      methods.join(", "),
      code(pattern),
      element("code", isPublic ? "wraps warn" : "wraps", access),
      limits(rule),
      element("span", "wraps", backends.join(", ") || "by routing rule"),
      element("span", "quiet", line),
    ),
  );
  const cut = rows.length < matching.length ? `; the first ${rows.length} are shown` : "";
  return { rows, caption: `${whole(matching.length)} of ${whole(rules.length)}, in matching order${cut}` };
}

export function backendRow({ name, urls, addresses, health_check, circuit, open_circuits, in_flight }) {
  const up = addressesUp(addresses);
  const tone = up === 0 ? "bad" : up < addresses.length ? "warn" : "good";
  const health = badge(tone, addresses.length === 0 ? "no address" : `${up} of ${addresses.length} up`);
  health.title = health_check ? "By its health check and its requests" : "By its requests alone: it has no health check";
  const label = element("span", "wraps", name);
  label.title = urls.join("\n");
  const breaker = badge({ closed: "good", open: "bad", off: "quiet" }[circuit] ?? "warn", circuit.replace("_", "-"));
  const narrower = Object.entries(open_circuits)
    .filter(([, count]) => count > 0)
    .map(([scope, count]) => badge(scope === "rule" ? "bad" : "warn", `open for ${counted(count, scope)}`));
  return row(label, health, element("span", "", ...[breaker, ...narrower].flatMap((part) => [part, " "]).slice(0, -1)), whole(in_flight));
}

export function quotaView({ tenant_id, tier, rate_per_sec, burst, daily_quota, monthly_quota, date, used_today, used_this_month }) {
  const isLimited = daily_quota !== null && daily_quota >= 0;
  const used = `${whole(used_today)}${isLimited ? ` of ${whole(daily_quota)}` : ""}`;
  const facts = [
    tier && `tier ${tier}`,
    rate_per_sec && `${whole(rate_per_sec)}/s`,
    burst && `burst ${whole(burst)}`,
    daily_quota === null ? "each key's tier sets its quota" : !isLimited && "no daily quota",
    used_this_month !== null &&
      `${whole(used_this_month)}${(monthly_quota ?? -1) >= 0 ? ` of ${whole(monthly_quota)}` : ""} this month`,
  ];
  const view = [element("p", "", `${tenant_id} has used `, element("b", "", used), ` on ${date} (UTC)`)];
  if (isLimited) {
    const range = { max: daily_quota, low: daily_quota * 0.8, high: daily_quota * 0.95, optimum: 0 };
    view.push(Object.assign(element("meter", ""), range, { value: used_today, ariaLabel: "Quota used" }));
  }
  return [...view, element("p", "quiet", facts.filter(Boolean).join(" · "))];
}

export function stepsTable(steps) {
  const tones = { pass: "good", fail: "bad", note: "quiet" };
  const rows = steps.map(({ result, check, detail }) => row(badge(tones[result], result), check, code(detail)));
  return element("table", "steps", element("tbody", "", ...rows));
}

export function explanationView({ status, error_type, reason, backend, forwarded, steps }) {
  const outcome = error_type
    ? `${error_type}: ${reason}`
    : forwarded
      ? `forwarded to ${backend} as ${forwarded.path}`
      : "answered by the gateway";
  const headers = Object.entries(forwarded?.headers ?? {}).map(([name, value]) => `${name}: ${value}`);
  return [
    element("p", "", badge(error_type ? "bad" : "good", status), ` ${outcome}`),
    stepsTable(steps),
    element("pre", "quiet", headers.join("\n")),
  ];
}
