// Keeps the live parts of the page current. Each part fails by itself.

const POLL_MS = 2000;
const TITLE = document.title;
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

export function showCharts({ points }) {
  for (const [id, series] of Object.entries(CHARTS)) drawChart(byId(id), series, points);
}

export function showRules({ rules }) {
  const { rows, caption } = ruleRows(rules ?? [], byId("filter").value);
  byId("rules").replaceChildren(...rows);
  byId("rule-count").textContent = rules ? caption : "none yet";
}

/** With no problem, `status` gives the quiet line. */
export function showProblems(problems, status) {
  const tone = problems[0]?.tone ?? "";
  show("problems", problems.length > 0 ? problems.map(problemItem) : status ? [allWellItem(status)] : []);
  byId("health").className = tone;
  show("problem-count", tone ? [badge(tone, counted(problems.length, "problem"))] : []);
  document.title = tone ? `(${problems.length}) ${TITLE}` : TITLE;
}

/** Throws if the gateway does not answer, or does not take the token. */
async function load(current) {
  const { token } = current;
  const [counters, backends] = await Promise.all([
    settled(call("console?metrics", token).then(async (reply) => readCounters(await reply.text(), Date.now()))),
    settled(data("backends", token)),
  ]);
  // With any other token the paths below are routed, so they wait until one of these has taken it.
  const refused = [counters, backends].find(({ error }) => error?.status === 401);
  if (refused || (counters.error?.status === 0 && backends.error?.status === 0)) throw (refused ?? counters).error;
  const [status, shadow] = await Promise.all([settled(data("status", token)), settled(data("shadow", token))]);
  // A large route file is costly to send, so the rules are fetched only when another has loaded.
  const loadedAt = status.value ? status.value.route_config.loaded_at : (current.loadedAt ?? "unknown");
  const rules = loadedAt && loadedAt !== current.loadedAt ? await settled(data("routes", token)) : {};
  return { counters, backends, status, shadow, rules, loadedAt };
}

function draw(current, { counters, backends, status, shadow, rules, loadedAt }) {
  current.points.push({ time: Date.now(), ...(counters.value && between(current.counters, counters.value)) });
  current.counters = counters.value;
  if (rules.value) {
    Object.assign(current, { rules: rules.value, loadedAt });
    showRules(current);
  }
  const view = ({ value, error }, make) => (error ? [element("p", "bad", error.message)] : make(value));
  show("dependencies", view(status, dependenciesView));
  show("route-file", view(status, routeFileView));
  show("shadow", view(shadow, shadowView));
  show("backends", backends.error ? [] : backends.value.map(backendRow));
  byId("backends-error").textContent = backends.error?.message ?? "";
  // Without a route file there are no backends, and that has its own line.
  const parts = { status, metrics: counters, rules, shadow, ...(loadedAt && { backends }) };
  const unread = Object.entries(parts).filter(([, { error }]) => error);
  const blind = unread.map(([name, { error }]) => problem("warn", [`The console cannot read the ${name}.`], error.message));
  showProblems([...problemsOf(status.value, backends.value, shadow.value), ...blind], status.value);
}

/** Runs until `current.isOver`. */
export async function poll(current) {
  if (current.isOver) return;
  // A hidden page asks for nothing, but the first view is made in any case.
  if (!document.hidden || !current.seenAt) {
    const loaded = await settled(load(current));
    if (current.isOver) return;
    let { error } = loaded;
    try {
      if (!error) draw(current, loaded.value);
    } catch (fault) {
      error = fault;
    }
    if (error) {
      current.counters = null;
      current.points.push({ time: Date.now() });
      const since = current.seenAt ? ` This page shows the state at ${moment(current.seenAt)} UTC.` : "";
      showProblems([problem("bad", [error.message + since])]);
    } else {
      current.seenAt = new Date().toISOString();
    }
    show("status", [error ? element("span", "bad", "Not live") : element("span", "quiet", "This instance, live")]);
    byId("console").classList.toggle("outdated", Boolean(error));
    current.points = current.points.filter(({ time }) => time >= Date.now() - CHART_SPAN_MS);
    showCharts(current);
    if (current.tenant) current.showQuota();
  }
  setTimeout(poll, POLL_MS, current);
}
