import { chromium } from "playwright-core";

/** Runs `use` with a page of a headless Chromium that can reach loopback only. */
export async function withPage(use, pageOptions = {}) {
  const browser = await chromium.launch({
    executablePath: process.env.CHROMIUM,
    args: [
      "--disable-quic",
      "--no-proxy-server",
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    ],
  });
  try {
    return await use(await browser.newPage(pageOptions));
  } finally {
    await browser.close();
  }
}
