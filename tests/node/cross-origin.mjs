// Usage: cross-origin.mjs GATEWAY TOKEN SITE...
// Calls the gateway from a page of each site, and prints what the page could read.
import { withPage } from "./browser.mjs";

const [gateway, token, ...sites] = process.argv.slice(2);

async function callGateway({ gateway, token }) {
  const read = async (path, options) => {
    const reply = await fetch(gateway + path, { credentials: "include", ...options }).catch(() => null);
    if (!reply) return "blocked";
    return { status: reply.status, headers: Object.fromEntries(reply.headers), body: await reply.json() };
  };
  const signed = {
    method: "PATCH",
    headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
    body: "{}",
  };
  return [await read("/private", signed), await read("/private"), await read("/private", signed), await read("/spare")];
}

await withPage(async (page) => {
  const results = [];
  for (const site of sites) {
    await page.goto(site);
    results.push(await page.evaluate(callGateway, { gateway, token }));
  }
  console.log(JSON.stringify(results));
});
