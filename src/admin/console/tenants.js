// API keys, and what the tenants have used.

const MAX_TENANTS_SHOWN = 500;

/** Another service may have stored a number that is no date. */
const day = (seconds) => new Date(seconds * 1000).toJSON()?.split("T")[0] ?? String(seconds);

function keyRow({ key_hash, tenant_id, tier, name, created_at, expires_at }) {
  const hasExpired = expires_at > 0 && expires_at * 1000 <= Date.now();
  const expiry = hasExpired ? badge("bad", `expired ${day(expires_at)}`) : expires_at > 0 ? day(expires_at) : "never";
  const [label, plan] = [name ?? "–", tier].map((text) => element("span", "wraps", text));
  // The cell shows the start of the hash, and a click selects all of it.
  return row(code(tenant_id), label, plan, element("code", "hash", key_hash), created_at ? day(created_at) : "–", expiry);
}

/** `turn` is called with the next page's cursor. */
export function keysView({ keys, next_cursor }, page, turn) {
  const isOnly = page === 1 && !next_cursor;
  const caption = element("p", "quiet", `${counted(keys.length, "key")}${isOnly ? "" : ` on page ${page}`}. `);
  if (next_cursor) {
    const next = Object.assign(element("button", "plain", "Next page"), { type: "button" });
    next.addEventListener("click", () => turn(next_cursor));
    caption.append(next);
  }
  return [caption, ...(keys.length > 0 ? [table(["Tenant", "Name", "Tier", "Hash", "Created", "Expires"], keys.map(keyRow))] : [])];
}

export function usageView(usage, month) {
  const total = usage.reduce((sum, { used }) => sum + used, 0);
  const largest = usage.toSorted((a, b) => b.used - a.used).slice(0, MAX_TENANTS_SHOWN);
  const cut = largest.length < usage.length ? `; the largest ${largest.length} are shown` : "";
  const caption = note(`${counted(total, "unit")} by ${counted(usage.length, "tenant")} ${month ? `in ${month}` : "this month"}${cut}.`);
  const rows = largest.map(({ tenant_id, used }) => row(code(tenant_id), whole(used)));
  return [caption, ...(rows.length > 0 ? [table(["Tenant", "Used"], rows)] : [])];
}
