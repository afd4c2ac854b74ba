// Calls to the admin API.

const PATIENCE_MS = 10_000;

/** `status` is 0 if the gateway itself gave no answer. */
const failure = (status, message) => Object.assign(new Error(message), { status });

export async function call(path, token, body) {
  const reply = await fetch(path, {
    method: body ? "POST" : "GET",
    headers: { authorization: `Bearer ${token}`, ...(body && { "content-type": "application/json" }) },
    ...(body && { body }),
    cache: "no-store",
    signal: AbortSignal.timeout(PATIENCE_MS),
  }).catch(() => {
    throw failure(0, "The gateway does not answer.");
  });
  if (reply.ok) return reply;
  if (reply.status === 401) throw failure(401, "The gateway does not accept this token.");
  const reason = (await reply.json().catch(() => null))?.error?.reason;
  throw reason ? failure(reply.status, reason) : failure(0, `The gateway does not answer: the reply is a bare ${reply.status}.`);
}

export const data = async (path, token, body) => (await (await call(path, token, body)).json()).data;

/** `{value}` or `{error}`, so that one call's failure leaves the others alone. */
export const settled = (promise) => promise.then((value) => ({ value })).catch((error) => ({ error }));

/** Without an id, or with dots for one, the path would be a backend's, which must never get the admin token. */
export function segment(typed) {
  if (/^\.{0,2}$/.test(typed)) throw new Error("That is not an id.");
  return encodeURIComponent(typed);
}
