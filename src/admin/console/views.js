// The admin API's replies as elements.

/** More rules than this are reached through the filter. */
const MAX_RULES_SHOWN = 500;

/** Strings among `children` become text, never markup. */
export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

const row = (...cells) => element("tr", "", ...cells.map((cell) => element("td", "", cell)));
const badge = (tone, text) => element("span", `badge ${tone}`, text);
const code = (text) => element("code", "wraps", text);
const whole = (number) => number.toLocaleString("en");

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

export function backendRow({ name, urls, addresses, circuit, open_circuits, in_flight }) {
  const up = addresses.filter(({ healthy, ejected }) => healthy && !ejected).length;
  const tone = up === 0 ? "bad" : up < addresses.length ? "warn" : "good";
  const health = badge(tone, addresses.length === 0 ? "no address" : `${up} of ${addresses.length} up`);
  const label = element("span", "wraps", name);
  label.title = urls.join("\n");
  const breaker = badge({ closed: "good", open: "bad", off: "quiet" }[circuit] ?? "warn", circuit.replace("_", "-"));
  const narrower = Object.entries(open_circuits)
    .filter(([, count]) => count > 0)
    .map(([scope, count]) => badge(scope === "rule" ? "bad" : "warn", `open for ${whole(count)} ${scope}${count === 1 ? "" : "s"}`));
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

export function explanationView({ status, error_type, reason, backend, forwarded, steps }) {
  const outcome = error_type
    ? `${error_type}: ${reason}`
    : forwarded
      ? `forwarded to ${backend} as ${forwarded.path}`
      : "answered by the gateway";
  const tones = { pass: "good", fail: "bad", note: "quiet" };
  const rows = steps.map(({ result, check, detail }) => row(badge(tones[result], result), check, code(detail)));
  const headers = Object.entries(forwarded?.headers ?? {}).map(([name, value]) => `${name}: ${value}`);
  return [
    element("p", "", badge(error_type ? "bad" : "good", status), ` ${outcome}`),
    element("table", "", element("tbody", "", ...rows)),
    element("pre", "quiet", headers.join("\n")),
  ];
}
