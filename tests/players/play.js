// Plays several streams side by side, each in a tab of its own, and prints how each ended.
//
// Usage: node play.js '{"runs": [{"player", "url", "mint", "folder", "sendsHeader", "sendsCookies"}]}'
//
// A run may give a "token" in place of "mint", a "service" for keys, and a "remedy": a command to run if it fails,
// before it tries once more. With "setsCookie" the token starts in a cookie, and with "watches" the viewer leaves after
// that many seconds. With "sendsBearer", hls.js and Shaka Player send the token as `Authorization: Bearer`.

import { execFile } from "node:child_process";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";
import { promisify } from "node:util";

import { MODULES, withBrowser } from "./browser.js";

const LIBRARIES = {
  "hls.js": "hls.js/dist/hls.min.js",
  shaka: "shaka-player/dist/shaka-player.compiled.js",
  "dash.js": "dashjs/dist/modern/umd/dash.all.min.js",
};

const { runs, port, thirdPartyCookies } = JSON.parse(process.argv[2]);
const page = await readFile(new URL("page.html", import.meta.url));

const server = createServer((request, response) => {
  if (request.url !== "/cookie") {
    return response.setHeader("content-type", "text/html").end(page);
  }
  // A cookie that asks to be sent from other sites. Names under `localhost` count as secure.
  response.setHeader("set-cookie", "probe=1; Secure; SameSite=None");
  response.setHeader("access-control-allow-origin", app).setHeader("access-control-allow-credentials", "true");
  response.setHeader("content-type", "text/plain").end(request.headers.cookie ?? "");
});
await once(server.listen(port, "127.0.0.1"), "listening");
const app = `http://www.app.localhost:${server.address().port}`;

/** Whether the CDN's site gets its cookie back on a visit, and from the app's page. */
async function probeCookies(browser) {
  const [tab, probe] = [await browser.newPage(), `http://probe.cdn.localhost:${server.address().port}/cookie`];
  await tab.goto(probe);
  const send = (url) => fetch(url, { credentials: "include" }).then((response) => response.text());
  const firstParty = await tab.evaluate(send, probe);
  await tab.goto(app);
  const thirdParty = await tab.evaluate(send, probe);
  await tab.close();
  return { firstParty: firstParty !== "", thirdParty: thirdParty !== "" };
}

async function open(browser, { player }) {
  const tab = await browser.newPage();
  await tab.goto(app);
  if (player in LIBRARIES) {
    await tab.addScriptTag({ path: join(MODULES, LIBRARIES[player]) });
  }
  await tab.addScriptTag({ path: join(import.meta.dirname, "page.js") });
  return tab;
}

async function play(tab, { mint, remedy, folder, setsCookie, ...run }) {
  const command = ([program, ...options]) => promisify(execFile)(program, options, { cwd: folder });
  const token = run.token ?? (await command(mint)).stdout.trim();
  if (setsCookie) await tab.context().addCookies([{ name: "CAT", value: token, url: new URL(run.url).origin }]);
  const ending = await tab.evaluate((run) => globalThis.play(run), { ...run, token, url: run.url.replace("{token}", token) });
  if (!ending.error || !remedy) return ending;
  await command(remedy);
  return { ...(await play(await open(tab.context(), run), { ...run, token })), before: ending };
}

try {
  await withBrowser({ thirdPartyCookies }, async (browser) => {
    const cookies = await probeCookies(browser);
    // Every tab is ready before any token is minted, so that a slow start uses up no lifetime.
    const tabs = await Promise.all(runs.map((run) => open(browser, run)));
    return { cookies, endings: await Promise.all(runs.map((run, index) => play(tabs[index], run))) };
  });
} finally {
  server.close();
}
