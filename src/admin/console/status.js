// The details behind the status line: issuers, events and the route file's history.

const STATE_TONES = {
  valid: "good", up: "good", loaded: "good", restored: "good", connected: "good",
  loading: "warn", stale: "warn", starting: "warn",
  unused: "quiet", embedded: "quiet",
};

const stateBadge = (state) => badge(STATE_TONES[state] ?? "bad", state.replace("_", " "));

function issuerRow({ name, state, keys, last_fetch, introspection_error }) {
  const fetched = last_fetch ? `last fetched ${moment(last_fetch)}` : "no fetch has succeeded";
  const facts = state === "unused" ? "no keys needed" : `${counted(keys, "key")}, ${fetched}`;
  const label = element("span", "wraps", "Issuer ", code(name));
  return row(label, stateBadge(introspection_error ? "failing" : state), element("span", "wraps quiet", facts));
}

function serviceRow({ name, error }) {
  return row(element("span", "wraps", "Service ", code(name)), error ? stateBadge("failing") : badge("quiet", "no failure"), "");
}

function sourceRow({ name, state, counts }) {
  const facts = Object.entries(counts).filter(([, count]) => count > 0).map(([result, count]) => `${whole(count)} ${result}`);
  return row(`Events by ${name}`, stateBadge(state), element("span", "wraps quiet", facts.join(", ") || "none yet"));
}

export function dependenciesView({ instance, version, redis, issuers, services, events: { sources, last_event: last } }) {
  const asked = [...issuers.map(issuerRow), ...services.map(serviceRow)];
  const rows = [row("Redis", stateBadge(redis), ""), ...asked, ...sources.map(sourceRow)];
  const latest = last ? ` The last event was ${last.event}, ${last.result} at ${moment(last.time)}.` : "";
  return [table(["Part", "State", "Details"], rows), note(`Instance ${instance}, version ${version}.${latest}`)];
}

export function routeFileView({ route_config: { source, hash, loaded_at, changes } }) {
  const rows = changes.map((change) => {
    const from = change.source === source ? "" : `, from ${change.source}`;
    const outcome = change.error ? element("pre", "wraps", change.error) : `${counted(change.rules, "rule")}${from}`;
    return row(moment(change.time), stateBadge(change.result), shortHash(change.hash), outcome);
  });
  const inForce = hash ? ["; ", shortHash(hash), ` is in force since ${moment(loaded_at)}`] : ["; none is in force"];
  return [element("p", "", code(source), ...inForce), table(["Time (UTC)", "Result", "Hash", "Details"], rows)];
}
