// Headless Chromium that can reach only loopback.

import { execFileSync } from "node:child_process";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";

export const MODULES = join(process.env.CATGATE_TOOLS, "players", "node_modules");

const { chromium } = createRequire(join(MODULES, "/"))("playwright-core");

/** Runs `use` with a new profile, and prints what it returns as JSON. */
export async function withBrowser({ thirdPartyCookies = false }, use) {
  const profile = await mkdtemp(join(tmpdir(), "catgate-chromium-"));
  await mkdir(join(profile, "Default"));
  // What "Block third-party cookies" sets.
  const preferences = { profile: { cookie_controls_mode: thirdPartyCookies ? 0 : 1 } };
  await writeFile(join(profile, "Default", "Preferences"), JSON.stringify(preferences));

  const name = process.env.CHROMIUM || "chromium";
  const browser = await chromium.launchPersistentContext(profile, {
    executablePath: execFileSync("sh", ["-c", 'command -v "$0"', name], { encoding: "utf8" }).trim(),
    args: [
      "--host-resolver-rules=MAP *.localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
      "--no-proxy-server",
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-gpu",
      "--disable-quic",
      "--disable-sync",
    ],
  });
  // Only a bound on a test that has already failed.
  browser.setDefaultTimeout(60_000);
  try {
    console.log(JSON.stringify(await use(browser)));
  } finally {
    await browser.close();
    await rm(profile, { recursive: true, force: true, maxRetries: 5 });
  }
}
