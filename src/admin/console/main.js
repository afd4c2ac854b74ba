// Signing in, polling, and the forms.

const POLL_MS = 2000;
const PATIENCE_MS = 10_000;
/** A large route file is costly to send, so the rules are fetched at every fifth poll. */
const POLLS_PER_RULES = 5;
const CHARTS = {
  traffic: [{ key: "all", label: "all", tone: "accent" }],
  errors: [
    { key: "refused", label: "4xx", tone: "warn" },
    { key: "failed", label: "5xx", tone: "bad" },
  ],
  overhead: [
    { key: "median", label: "median", tone: "accent" },
    { key: "tail", label: "99th percentile", tone: "warn" },
  ],
};

const byId = (id) => document.getElementById(id);

/** Null when signed out. The token stays out of storage, which a backend's pages on this origin could read. */
let session = null;

async function call(path, token, body) {
  const reply = await fetch(path, {
    method: body ? "POST" : "GET",
    headers: { authorization: `Bearer ${token}`, ...(body && { "content-type": "application/json" }) },
    ...(body && { body }),
    cache: "no-store",
    signal: AbortSignal.timeout(PATIENCE_MS),
  }).catch(() => {
    throw new Error("The gateway does not answer.");
  });
  if (reply.ok) return reply;
  if (reply.status === 401) throw new Error("The gateway does not accept this token.");
  const envelope = await reply.json().catch(() => null);
  throw new Error(envelope?.error?.reason ?? `The gateway answered ${reply.status}.`);
}

const data = async (path, token, body) => (await (await call(path, token, body)).json()).data;

function showSession() {
  byId("sign-in").hidden = session !== null;
  byId("console").hidden = byId("sign-out").hidden = session === null;
}

function showRules() {
  const { rows, caption } = ruleRows(session.rules, byId("filter").value);
  byId("rules").replaceChildren(...rows);
  byId("rule-count").textContent = caption;
}

function showCharts() {
  for (const [id, series] of Object.entries(CHARTS)) drawChart(byId(id), series, session.points);
}

/** Fills the element `id` with what `load` gives, or with its error, unless a later load has begun. */
async function fill(id, load) {
  const current = session;
  const turn = (current.turns[id] = Symbol(id));
  const view = await load(current).catch((error) => [element("p", "bad", error.message)]);
  if (session === current && current.turns[id] === turn) byId(id).replaceChildren(...view);
}

const showQuota = () =>
  fill("quota", async ({ tenant, token }) => quotaView(await data(`tenants/${encodeURIComponent(tenant)}`, token)));

async function refresh(current) {
  const { token } = current;
  const [counters, backends, rules] = await Promise.all([
    call("console?metrics", token).then(async (reply) => readCounters(await reply.text(), Date.now())),
    data("backends", token),
    ++current.polls % POLLS_PER_RULES === 0 ? data("routes", token) : current.rules,
  ]);
  if (session !== current) return;
  current.points.push({ time: counters.time, ...between(current.counters, counters) });
  current.counters = counters;
  byId("backends").replaceChildren(...backends.map(backendRow));
  // Drawing unchanged rules again would drop the reader's selection.
  if (rules !== current.rules && JSON.stringify(rules) !== JSON.stringify(current.rules)) {
    current.rules = rules;
    showRules();
  }
  if (current.tenant) void showQuota();
}

async function poll(current) {
  if (session !== current) return;
  let status = element("span", "quiet", "This instance, live");
  try {
    if (!document.hidden) await refresh(current);
  } catch (error) {
    status = element("span", "bad", `Not live. ${error.message}`);
    current.counters = null;
    current.points.push({ time: Date.now() });
  }
  if (session !== current) return;
  current.points = current.points.filter(({ time }) => time >= Date.now() - CHART_SPAN_MS);
  if (byId("status").textContent !== status.textContent) byId("status").replaceChildren(status);
  showCharts();
  setTimeout(poll, POLL_MS, current);
}

/** The claims go as typed, because parsing them here would round a long numeric id. */
function describedRequest({ method, path, claims, headers, body, authorize }) {
  const fields = Object.create(null);
  for (const line of headers.split("\n").filter((text) => text.trim())) {
    const [, name, value] = /^([^:]+):(.*)$/s.exec(line) ?? [];
    if (!name) throw new Error("Write each header on a line of its own, as Name: value.");
    (fields[name.trim()] ??= []).push(value);
  }
  const typedClaims = claims.trim() || "null";
  try {
    JSON.parse(typedClaims);
  } catch (error) {
    throw new Error(`The claims are not JSON: ${error.message}`, { cause: error });
  }
  const rest = JSON.stringify({
    method: method.trim(),
    path: path.trim(),
    headers: fields,
    body: body || null,
    authorize: authorize || null,
  });
  return `{"claims":${typedClaims},${rest.slice(1)}`;
}

function onSubmit(id, handle) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    handle(Object.fromEntries(new FormData(event.target)));
  });
}

onSubmit("sign-in", async () => {
  const token = byId("token").value.trim();
  try {
    const rules = await data("routes", token);
    session = { token, rules, tenant: "", counters: null, points: [], polls: 0, turns: {} };
  } catch (error) {
    byId("sign-in-error").textContent = error.message;
    return;
  }
  byId("token").value = "";
  showSession();
  showRules();
  showCharts();
  await poll(session);
});

onSubmit("explain", (form) =>
  fill("explanation", async ({ token }) => explanationView(await data("explain", token, describedRequest(form)))),
);

onSubmit("tenant", ({ tenant }) => {
  session.tenant = tenant.trim();
  return showQuota();
});

byId("filter").addEventListener("input", showRules);

// Without a reload, so that it works while the gateway is down.
byId("sign-out").addEventListener("click", () => {
  session = null;
  for (const id of ["status", "sign-in-error", "rules", "backends", "quota", "explanation"]) byId(id).replaceChildren();
  showSession();
});
