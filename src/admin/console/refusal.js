// A kept refusal, and the earlier ones with its trace id.

function oneRefusal(refusal) {
  const { status, error_type, reason, method, path, steps } = refusal;
  const facts = [
    ["user", refusal.user_id],
    ["tenant", refusal.tenant_id],
    ["key", refusal.key_hash?.slice(0, 12)],
    ["client", refusal.client_ip],
    ["instance", refusal.instance],
  ];
  const known = facts.filter(([, value]) => value).flatMap(([name, value]) => [` · ${name} `, code(value)]);
  return [
    element("p", "", badge("bad", status), ` ${error_type}: `, element("bdi", "", reason)),
    element("p", "", code(`${method} ${path}`)),
    element("p", "quiet", `${moment(refusal.time)} UTC`, ...known),
    stepsTable(steps),
  ];
}

export function refusalView(newest) {
  const { others, count, partial } = newest;
  const earlier = others.map((other) => {
    const summary = element("summary", "", `${moment(other.time)} · ${other.status} ${other.error_type}`);
    return element("details", "", summary, ...oneRefusal(other));
  });
  const unlisted = count > others.length + 1 ? `; the newest ${others.length + 1} are shown` : "";
  return [
    ...oneRefusal(newest),
    ...(partial ? [element("p", "warn", "Not every instance has answered, so a newer one may exist.")] : []),
    ...(count > 1 ? [element("p", "warn", `${whole(count)} refusals have this trace id${unlisted}.`)] : []),
    ...earlier,
  ];
}
