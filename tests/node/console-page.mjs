// What the console's tests share. With CONSOLE_SCREENSHOTS set to a directory, each state is also saved there.

import assert from "node:assert/strict";

import { withPage } from "./browser.mjs";

export const shows = (page, selector, text) => page.locator(selector).filter({ hasText: text }).first().waitFor();
export const press = (page, name) => page.getByRole("button", { name }).click();

/** Fails if the page throws, breaks its policy, calls another origin or puts the token in a URL. */
export function withConsole(address, token, use) {
  return withPage(async (page) => {
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("dialog", (dialog) => faults.push(dialog.message()));
    page.on("console", (message) => /Content Security|Trusted/.test(message.text()) && faults.push(message.text()));
    page.on("request", (request) => {
      const url = new URL(request.url());
      if (url.origin !== new URL(address).origin || url.href.includes(token)) faults.push(url.href);
    });
    page.setDefaultTimeout(25_000);
    await page.goto(address);
    await use(page).catch(async (error) => {
      console.error(await page.locator("body").innerText(), faults);
      throw error;
    });
    assert.deepEqual(faults, []);
  });
}

export async function signIn(page, token) {
  await page.getByLabel("Admin token").fill(token);
  await press(page, "Sign in");
}

async function lookAt(page, name, width, colorScheme) {
  await page.setViewportSize({ width, height: 800 });
  await page.emulateMedia({ colorScheme });
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${name} fits ${width} pixels`);
  const directory = process.env.CONSOLE_SCREENSHOTS;
  if (directory) await page.screenshot({ path: `${directory}/${name}-${width}.png`, fullPage: true });
}

/** Checks that text has stayed text and that the page fits, and tells the Rust test to go on. */
export async function seen(page, name) {
  assert.equal(await page.locator("img, body script:not([type=module]), td b, li b").count(), 0);
  await page.evaluate(() => scrollTo(0, 0));
  await lookAt(page, name, 400, "dark");
  await lookAt(page, name, 1280, "light");
  console.log(`seen ${name};`);
}
