// Watches the console while tests/gateway/diagnosis/console.rs breaks one thing after another.

import assert from "node:assert/strict";

import { press, seen, shows, signIn, withConsole } from "./console-page.mjs";

const [address, token, scenario, markup, traceId] = process.argv.slice(2);

const names = (page, text) => shows(page, "#problems li", text);

async function allIsWell(page, name) {
  await names(page, "No problems");
  assert.equal(await page.locator("#problem-count").textContent(), "");
  assert.equal(await page.title(), "api-gateway console");
  await seen(page, name);
}

async function routeFile(page) {
  await allIsWell(page, "healthy");
  await names(page, /The route file was rejected.*still in force.*routes.json:1:/);
  await names(page, markup);
  await shows(page, "#route-file tr:first-child", /rejected.*<img/);
  await shows(page, "#route-file tr:last-child", /loaded.*2 rules/);
  assert.equal(await page.title(), "(1) api-gateway console");
  await seen(page, "rejected");
  await names(page, "The route file cannot be read");
  await seen(page, "unreadable");
  await shows(page, "#rules tr", "/added");
  await allIsWell(page, "mended");
}

async function invariants(page) {
  await names(page, /The route file in force would be rejected now.*<img.*GET \/open gets in/s);
  await seen(page, "invariants");
}

async function noRoutes(page) {
  await names(page, /No route file has loaded.*cannot read http/);
  await shows(page, "#keys", "0 keys");
  await seen(page, "no-routes");
  await shows(page, "#rules tr", "/open");
  await allIsWell(page, "first-routes");
}

async function redis(page) {
  await allIsWell(page, "redis-up");
  await names(page, "Redis is refusing writes");
  await seen(page, "redis-full");
  await names(page, "Redis is down");
  await names(page, "Events from redis are not arriving");
  await press(page, "List");
  await page.locator("#keys .bad").waitFor();
  await page.getByLabel("Trace id").fill("unknown");
  await press(page, "Look up");
  await shows(page, "#refusal .bad", "cannot be asked");
  await shows(page, "#backends tr", "1 of 1 up");
  await seen(page, "redis-down");
  await allIsWell(page, "redis-back");
  await names(page, /The gateway does not answer.*This page shows the state at/);
  await seen(page, "gateway-down");
}

async function dependencies(page) {
  await names(page, /The issuer absent has no keys.*connect/i);
  await names(page, /The issuer impostor has no keys.*<img/);
  await names(page, /The issuer lapsed cannot be fetched from/);
  await names(page, "The issuer opaque failed its last introspection");
  await names(page, `The backend ${markup.replaceAll(" ", "/")} is down: its last requests failed`);
  await names(page, "The backend checked is down: its health check fails");
  await names(page, "The backend broken has an open circuit");
  await names(page, /The last call to authorizer pdp failed.*connect/i);
  await names(page, "Events from push are not arriving");
  await page.evaluate(() => scrollTo(0, document.body.scrollHeight));
  assert.ok((await page.locator("#problem-count").boundingBox()).y >= 0, "the count stays in view");
  await seen(page, "dependencies");
}

async function lookUps(page) {
  const lookUp = async (id, expected) => {
    await page.getByLabel("Trace id").fill(id);
    await press(page, "Look up");
    await shows(page, "#refusal", expected);
  };
  await lookUp("..", "That is not an id");
  await lookUp(" ", "That is not an id");
  await lookUp(markup, "No kept refusal has this trace id");
  await lookUp(` ${traceId} `, "2 refusals have this trace id");
  await shows(page, "#refusal > table tr", `found "${markup}"`);
  await shows(page, "#refusal > p", `user ${markup}`);
  await page.locator("#refusal summary").click();
  await shows(page, "#refusal details tr", /fail.*authentication/);

  await shows(page, "#keys", "on page 1");
  const firstPage = await page.locator("#keys .hash").allTextContents();
  await press(page, "Next page");
  await shows(page, "#keys", "on page 2");
  assert.ok(!firstPage.includes(await page.locator("#keys .hash").first().textContent()));
  await page.getByLabel("Keys of").fill("acme");
  await press(page, "List");
  await shows(page, "#keys p", "1 key.");
  await shows(page, "#keys tr", `acme${markup}free`);

  await page.getByLabel("Month").fill("soon");
  await press(page, "Read");
  await shows(page, "#usage .bad", "YYYY-MM");
  await page.getByLabel("Month").fill("2020-01");
  await press(page, "Read");
  await shows(page, "#usage tr:first-child", `${markup}1,200`);
  await shows(page, "#usage", "1,207 units by 2 tenants in 2020-01");
  await seen(page, "look-ups");

  await page.route("**/admin/status", (route) => route.abort());
  await names(page, "The console cannot read the status");
  await shows(page, "#backends tr", "1 of 1 up");
  await page.unroute("**/admin/status");
  await page.route("**/admin/backends", (route) => route.abort());
  await names(page, "The console cannot read the backends");
  await shows(page, "#route-file tr", "loaded");

  await press(page, "Sign out");
  assert.ok(!(await page.locator("body").textContent()).includes("onerror"), "nothing stays after signing out");
}

async function shadow(page) {
  await shows(page, "#shadow tr", /would admit.*\/guarded.*now 401 auth.missing_api_key; candidate: admitted/);
  await shows(page, "#shadow tr", /would refuse.*\/open.*now admitted; candidate: 401/);
  await shows(page, "#shadow tr", markup);
  await allIsWell(page, "shadow");
  await names(page, /The shadow route file cannot be used.*<img/);
  await seen(page, "bad-shadow");
}

await withConsole(address, token, async (page) => {
  await signIn(page, "mistyped");
  await shows(page, "#sign-in-error", "does not accept this token");
  await signIn(page, token);
  await { routeFile, invariants, noRoutes, redis, dependencies, lookUps, shadow }[scenario](page);
});
