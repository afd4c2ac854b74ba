// Signing in, and the forms.

/** The elements that hold what the gateway has said. */
const FILLED = "status sign-in-error rules backends backends-error quota explanation refusal dependencies route-file shadow keys usage";

/** Null when signed out. The token stays out of storage, which a backend's pages on this origin could read. */
let session = null;

function showSession() {
  byId("sign-in").hidden = session !== null;
  byId("console").hidden = byId("health").hidden = byId("sign-out").hidden = session === null;
}

/** Fills the element `id` with what `make` gives, or with its error, unless a later call has begun. */
async function fill(id, make) {
  const current = session;
  const turn = (current.turns[id] = Symbol(id));
  const view = await make(current).catch((error) => [element("p", "bad", error.message)]);
  if (session === current && current.turns[id] === turn) byId(id).replaceChildren(...view);
}

const showQuota = () => fill("quota", async ({ tenant, token }) => quotaView(await data(`tenants/${segment(tenant)}`, token)));

const showKeys = (tenant, cursor = "", page = 1) =>
  fill("keys", async ({ token }) => {
    const listed = await data(`keys?${new URLSearchParams({ tenant_id: tenant, cursor })}`, token);
    return keysView(listed, page, (next) => showKeys(tenant, next, page + 1));
  });

const showUsage = (month) =>
  fill("usage", async ({ token }) => usageView(await data(`usage?${new URLSearchParams({ month })}`, token), month));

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
  // This path needs no route file, and never passes a mistyped token on to a backend.
  const { error } = await settled(call("console?metrics", token));
  byId("sign-in-error").textContent = error?.message ?? "";
  if (error || session) return;
  session = { token, rules: null, loadedAt: null, tenant: "", counters: null, points: [], turns: {}, showQuota };
  byId("token").value = "";
  showSession();
  showRules(session);
  showCharts(session);
  await Promise.all([poll(session), showKeys(""), showUsage("")]);
});

onSubmit("look-up", ({ trace_id }) => {
  byId("refusal").replaceChildren(note("Asking every instance…"));
  return fill("refusal", async ({ token }) => refusalView(await data(`refusals/${segment(trace_id.trim())}`, token)));
});

onSubmit("explain", (form) =>
  fill("explanation", async ({ token }) => explanationView(await data("explain", token, describedRequest(form)))),
);

onSubmit("tenant", ({ tenant }) => {
  session.tenant = tenant.trim();
  return showQuota();
});

onSubmit("list-keys", ({ tenant }) => showKeys(tenant.trim()));
onSubmit("read-usage", ({ month }) => showUsage(month.trim()));
byId("filter").addEventListener("input", () => showRules(session));

// Without a reload, so that it works while the gateway is down.
byId("sign-out").addEventListener("click", () => {
  session.isOver = true;
  session = null;
  for (const id of FILLED.split(" ")) byId(id).replaceChildren();
  showProblems([]);
  showSession();
});
