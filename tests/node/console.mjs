// Uses the console as an operator does. tests/gateway/policy/console.rs starts the gateway.

import assert from "node:assert/strict";

import { between, readCounters } from "../../src/admin/console/metrics.js";
import { press, shows, signIn, withConsole } from "./console-page.mjs";

const [address, token, gateway, markup] = process.argv.slice(2);

function checkArithmetic() {
  const scrape = (time, ok, failed, buckets) => {
    const lines = [
      `api_gateway_request_total{path="/a,status_code=\\"500\\" b",status_code="200"} ${ok}`,
      `api_gateway_request_total{path="/a",status_code="503"} ${failed}`,
      ...["0.001", "0.002", "+Inf"].map((bound, at) => `gateway_overhead_seconds_bucket{le="${bound}"} ${buckets[at]}`),
    ];
    return readCounters(lines.join("\n"), time);
  };
  const [before, after] = [scrape(0, 10, 0, [10, 10, 10]), scrape(2000, 100, 10, [30, 90, 110])];
  assert.deepEqual(between(before, after), { all: 50, refused: 0, failed: 5, median: 1.5, tail: 2 });
  assert.equal(between(before, { ...before, time: 1 }).median, null);
  assert.equal(between(after, before), null);
}

async function enter(page) {
  await signIn(page, "wrong");
  await shows(page, "#sign-in-error", "does not accept this token");
  assert.ok(await page.locator("#console").isHidden());
  await signIn(page, token);
  await shows(page, "#rule-count", "6 of 6");
}

async function filterRules(page) {
  await shows(page, "#rules tr", /\/partner.*api_key.*600\/min per caller/);
  await shows(page, "#rules tr", "900/s per caller, 5/h per caller (shadow), cost 0");
  await page.getByLabel("Filter the rules").fill("patch USERS");
  assert.deepEqual(await page.locator("#rules td:nth-child(2)").allTextContents(), ["/users/{id}"]);
  await page.getByLabel("Filter the rules").fill("<img");
  assert.deepEqual(await page.locator("#rules code").allTextContents(), [`/${markup}`, `jwt + ${markup}`]);
}

async function watchTraffic(page) {
  await shows(page, "#backends tr", /<b>failing<\/b>.*closed/);
  const send = (path) => fetch(gateway + path).then((reply) => reply.arrayBuffer());
  const traffic = setInterval(() => ["/open", "/failing", "/nowhere"].forEach(send), 100);
  try {
    await shows(page, "#backends tr", /<b>failing<\/b>.*closed open for 1 caller/);
    await shows(page, "#backends tr", /app.*1 of 1 up.*closed/);
    const aboveZero = /[1-9]/;
    const figures = ["#traffic b", "#errors b.warn", "#errors b.bad", "#overhead b.accent", "#overhead b.warn"];
    await Promise.all(figures.map((figure) => shows(page, figure, aboveZero)));
    await page.locator('#traffic path[d*="L"]').waitFor({ state: "attached" });
  } finally {
    clearInterval(traffic);
  }
}

async function lookUpTenants(page) {
  await page.getByLabel("Tenant").fill("acme");
  await press(page, "Show");
  await shows(page, "#quota", /acme has used 3 of 10,000.*tier free.*3 this month/);
  assert.equal(await page.locator("#quota meter").evaluate((meter) => meter.value), 3);
  await page.getByLabel("Tenant").fill("../routes");
  await press(page, "Show");
  await shows(page, "#quota", "a tenant id is");
}

async function explain(page, fields, expected) {
  const form = page.locator("#explain");
  await Object.entries(fields).reduce(
    (earlier, [name, value]) => earlier.then(() => form.locator(`[name=${name}]`).fill(value)),
    Promise.resolve(),
  );
  await press(page, "Explain");
  await shows(page, "#explanation", expected);
}

async function explainRequests(page) {
  const claims = '{"sub": 9007199254740993}';
  await explain(page, { method: "PATCH", path: "/users/2", claims }, /403.*condition_failed.*found "2" in the path/);
  await explain(page, { path: "/users/9007199254740993", headers: `X-Note: ${markup}` }, `x-note: ${markup}`);
  await explain(page, { body: "{" }, "request.invalid_payload");
  await page.locator("#explain [name=authorize]").selectOption("deny");
  await explain(page, { path: "/asked" }, "access.denied");
  await explain(page, { path: "users" }, "starts with `/`");
  await explain(page, { claims: "{sub}" }, "The claims are not JSON");
  await explain(page, { headers: "no colon" }, "Name: value");
}

async function loseTheGateway(page) {
  await page.context().setOffline(true);
  await shows(page, "#status", "Not live");
  await page.context().setOffline(false);
  await shows(page, "#status", "This instance, live");
}

checkArithmetic();
await withConsole(address, token, async (page) => {
  await enter(page);
  await filterRules(page);
  await watchTraffic(page);
  await lookUpTenants(page);
  await explainRequests(page);
  await loseTheGateway(page);

  assert.equal(await page.locator("img, td b").count(), 0);
  assert.equal(await page.evaluate(() => localStorage.length + sessionStorage.length + document.cookie.length), 0);
  await page.setViewportSize({ width: 400, height: 800 });
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), "it fits a phone");
  await press(page, "Sign out");
  assert.equal(await page.getByLabel("Admin token").inputValue(), "");
  assert.equal(await page.locator("#rules tr, #backends tr").count(), 0);
});
