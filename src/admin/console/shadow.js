// What the candidate route file would decide otherwise.

const MAX_FINDINGS_SHOWN = 100;
const SHADOW_COUNTS = {
  same: ["same", "good"],
  would_admit: ["would admit", "bad"],
  would_refuse: ["would refuse", "warn"],
  unknown: ["unknown", "accent"],
  dropped: ["dropped", "quiet"],
};

const decided = ({ status, error_type }) => (error_type ? `${status} ${error_type}` : "admitted");

function shadowRequest({ time, trace_id, method, path, user_id, tenant_id, live, candidate, needs }) {
  const who = [user_id && [" by ", code(user_id)], tenant_id && [" in ", code(tenant_id)]].filter(Boolean).flat();
  const instead = candidate
    ? [decided(candidate), ...(candidate.denied_by ? [" for ", code(candidate.denied_by)] : [])]
    : [`cannot be told without the ${needs?.replaceAll("_", " ")}`];
  return element(
    "div",
    "wraps request",
    element("p", "", code(`${method} ${path}`), ...who),
    element("p", "quiet", `now ${decided(live)}; candidate: `, ...instead, ` · ${moment(time)} · `, code(trace_id)),
  );
}

function findingRow({ route, method, change, count, requests }) {
  const [label, tone] = SHADOW_COUNTS[change];
  const rule = code(`${method} ${route ?? "(no rule)"}`);
  return row(badge(tone, label), rule, whole(count), element("div", "", ...requests.map(shadowRequest)));
}

export function shadowView(shadow) {
  const { enabled, source, hash, since, error, examples, unlisted } = shadow;
  if (!enabled) return [note("Off. Set SHADOW_ROUTE_CONFIG_PATH to try a route file on live requests, with no effect on them.")];
  const counts = Object.entries(SHADOW_COUNTS).map(([name, [label, tone]]) =>
    element("span", "quiet", element("b", shadow[name] > 0 ? tone : "", whole(shadow[name])), ` ${label}`),
  );
  const findings = examples.slice(0, MAX_FINDINGS_SHOWN).map(findingRow);
  const more = examples.length - findings.length;
  return [
    element("p", "", code(source), ...(hash ? ["; ", shortHash(hash), `, counted since ${moment(since)} UTC`] : ["; none has loaded"])),
    ...(error ? [element("pre", "bad", error)] : []),
    element("p", "legend", ...counts),
    findings.length > 0 ? table(["Change", "Rule", "Requests", "Examples"], findings) : note("No difference so far."),
    ...(more > 0 ? [note(`${whole(more)} more are in GET /admin/shadow.`)] : []),
    ...(unlisted > 0 ? [note(`Counted but not listed: ${counted(unlisted, "request")} to further rules.`)] : []),
  ];
}
