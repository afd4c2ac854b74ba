// What is wrong with the instance, for the status line.

/** Of one kind, such as backends. The rest are counted. */
const MAX_PROBLEMS_OF_A_KIND = 8;

/** Each of `words` is text or an element, and `detail` is an error's own text. */
export const problem = (tone, words, detail) => ({ tone, words, detail });

function redisProblems({ redis }) {
  if (redis === "disconnected") return [problem("bad", ["Redis is down: this instance cannot reach it, or one of its masters."])];
  if (redis === "refusing_writes") return [problem("bad", ["Redis is refusing writes, so limits and revocations are not shared."])];
  return [];
}

function routeProblems({ route_config: { hash, loaded_at, error, changes } }) {
  if (!hash) return [problem("bad", ["No route file has loaded, so every request gets 503."], error)];
  if (!error) return [];
  const failed = changes.find((change) => change.error);
  // The invariants or a variable have changed under it.
  if (failed?.hash === hash) return [problem("bad", ["The route file in force would be rejected now. It still serves."], error)];
  const what = failed?.result === "unreadable" ? "cannot be read" : "was rejected";
  return [problem("bad", [`The route file ${what}. The one loaded at ${moment(loaded_at)} UTC is still in force.`], error)];
}

function issuerProblems({ name, state, error, introspection_error }) {
  const about = (tone, words, detail) => problem(tone, ["The issuer ", code(name), words], detail);
  return [
    state === "invalid" && about("bad", " has no keys, so its tokens cannot be checked.", error),
    state === "stale" && about("warn", " cannot be fetched from. Its last keys still serve.", error),
    state === "loading" && about("warn", " has not given its keys yet."),
    introspection_error && about("bad", " failed its last introspection.", introspection_error),
  ];
}

const serviceProblem = ({ name, error }) => error && problem("bad", ["The last call to ", code(name), " failed."], error);

function eventProblems({ events: { sources, unwritten_withdrawals } }) {
  const down = sources.filter(({ state }) => state === "down");
  return [
    ...down.map(({ name, error }) => problem("bad", ["Events from ", code(name), " are not arriving."], error)),
    unwritten_withdrawals > 0 && problem("warn", [`Redis has yet to accept ${counted(unwritten_withdrawals, "withdrawal")}.`]),
  ];
}

export const addressesUp = (addresses) => addresses.filter(({ healthy, failing }) => healthy && !failing).length;

function backendProblems({ name, addresses, circuit, open_circuits }) {
  const about = (tone, words) => problem(tone, ["The backend ", code(name), words]);
  const down = addresses.length - addressesUp(addresses);
  const cause = addresses.some(({ healthy }) => !healthy) ? "its health check fails" : "its last requests failed";
  const scopes = Object.entries(open_circuits).filter(([, count]) => count > 0);
  const narrower = scopes.map(([scope, count]) => counted(count, scope)).join(", ");
  return [
    addresses.length === 0 && about("bad", " has no address."),
    down > 0 && down === addresses.length && about("bad", ` is down: ${cause}.`),
    down > 0 && down < addresses.length && about("warn", ` has ${down} of its ${addresses.length} addresses down.`),
    circuit === "open" && about("bad", " has an open circuit."),
    circuit === "half_open" && about("warn", " has an open circuit, which the next request will probe."),
    narrower && about(open_circuits.rule > 0 ? "bad" : "warn", ` has an open circuit for ${narrower}.`),
  ];
}

const worstFirst = (problems) => problems.filter(Boolean).toSorted((a, b) => (b.tone === "bad") - (a.tone === "bad"));

function bounded(problems, kind) {
  const all = worstFirst(problems);
  const more = all.length - MAX_PROBLEMS_OF_A_KIND;
  if (more <= 0) return all;
  return [...all.slice(0, MAX_PROBLEMS_OF_A_KIND), problem(all.at(-more).tone, [`${whole(more)} more about ${kind}, below.`])];
}

/** Each argument is null if its call failed. */
export function problemsOf(status, backends, shadow) {
  return worstFirst([
    ...(status ? [...routeProblems(status), ...redisProblems(status), ...eventProblems(status)] : []),
    ...bounded(status?.issuers.flatMap(issuerProblems) ?? [], "issuers"),
    ...bounded(status?.services.map(serviceProblem) ?? [], "services"),
    ...bounded(backends?.flatMap(backendProblems) ?? [], "backends"),
    status?.readiness === "draining" && problem("warn", ["This instance is shutting down."]),
    shadow?.error && problem("warn", ["The shadow route file cannot be used."], shadow.error),
  ]);
}

export function problemItem({ tone, words, detail }) {
  return element("li", tone, element("p", "", ...words), ...(detail ? [element("pre", "", detail)] : []));
}

export function allWellItem({ redis, issuers, route_config }) {
  const facts = [redis === "embedded" ? "in-process store" : "Redis connected", counted(issuers.length, "issuer")];
  const loaded = `route file loaded ${moment(route_config.loaded_at)} UTC`;
  return element("li", "", badge("good", "No problems"), element("span", "quiet", ` ${[...facts, loaded].join(" · ")}`));
}
