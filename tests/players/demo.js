// Presses buttons on the demo page, and prints what the page showed after each.
//
// Usage: node demo.js '{"url", "steps": [{"press", "verdict", "plays"}], "screenshot"}'

import { withBrowser } from "./browser.js";

const { url, steps, screenshot } = JSON.parse(process.argv[2]);

function read() {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const video = document.querySelector("video");
  return {
    text: document.body.innerText,
    source: video.currentSrc,
    time: video.currentTime,
    refusal: all("#refusal:not([hidden]) strong")[0]?.textContent,
    rows: all("#records tr").map((row) => [...row.cells].map((cell) => cell.textContent)),
    strip: all("#strip li[title]").map((cell) => [cell.title, cell.textContent]),
  };
}

await withBrowser({}, async (browser) => {
  const tab = await browser.newPage();
  const errors = [];
  tab.on("pageerror", (error) => errors.push(error.message));
  await tab.setViewportSize({ width: 1200, height: 640 });
  await tab.goto(url);

  /** The page's policy forbids the `eval` that Playwright's own waiting needs. */
  async function until(holds) {
    for (const deadline = Date.now() + 60_000; ; await tab.waitForTimeout(200)) {
      const seen = await tab.evaluate(read);
      if (holds(seen)) return seen;
      if (Date.now() > deadline) throw new Error(`waited in vain for ${holds}: ${JSON.stringify(seen)}`);
    }
  }

  const seen = [];
  for (const { press, verdict, plays } of steps) {
    if (press) {
      await Promise.all([tab.waitForResponse(/actions/), tab.getByRole("button", { name: press }).click()]);
    }
    await tab.locator("#verdict").getByText(new RegExp(`\\b${verdict}$`)).waitFor();
    const { time } = await tab.evaluate(read);
    seen.push(await until((now) => now.time >= time + plays));
  }
  if (screenshot) await tab.screenshot({ path: screenshot });
  return { seen, errors };
});
