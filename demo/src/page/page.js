// Shows what the page's server reports. Anyone can put a path in the log, so all of it goes in as text.

/**
 * @typedef {object} LogRecord
 * @property {string} ts
 * @property {"allow" | "deny"} decision
 * @property {string} reason
 * @property {number} status
 * @property {string} path
 * @property {string} [sub]
 * @property {string} [kid]
 * @property {string} [country]
 * @property {string} [network]
 */

/**
 * @typedef {object} State
 * @property {string} stream
 * @property {string} session
 * @property {string} expires
 * @property {boolean} isClockMoved
 * @property {string} country
 * @property {string} licensed
 * @property {boolean} hasVpn
 * @property {boolean} hasBadges
 * @property {{kid: string, status: string}[]} keys Newest first.
 * @property {{position: number, variant: "A" | "B"}[]} strip
 * @property {LogRecord[]} records Newest first.
 */

const POLL_MS = 300;
const RETRY_MS = 3000;
const STRIP_CELLS = 32;

/** @type {Record<string, string>} */
const ADVICE = {
  expired: "The token has run out. Get a new one.",
  geo: "The channel has no rights in this country. Change back.",
  vpn: "This route refuses VPNs. Turn it off.",
};

const video = /** @type {HTMLVideoElement} */ (find("video"));
const canPlay = video.canPlayType("application/vnd.apple.mpegurl") !== "";
let shown = "";
let loaded = { stream: "", at: 0 };
// One request at a time, so that a slow poll cannot undo what a button did.
let queue = Promise.resolve();

/** @param {string} selector */
function find(selector) {
  return /** @type {HTMLElement} */ (document.querySelector(selector));
}

/**
 * @param {string} tag
 * @param {object} properties
 */
function make(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

/**
 * @param {string} selector
 * @param {string} textContent
 */
function say(selector, textContent, isUpset = false) {
  Object.assign(find(selector), { textContent, className: isUpset ? "upset" : "" });
}

/** @param {string} message */
function complain(message) {
  Object.assign(find("#trouble"), { textContent: message, hidden: message === "" });
}

/** @param {LogRecord} record */
function row({ ts, decision, status, reason, path, country, network, kid }) {
  const from = [country, network === "clean" ? "" : network].join(" ");
  const cells = [ts.slice(11, 19), `${status} ${reason}`, path.split("/").pop(), from, kid];
  const line = make("tr", { className: decision, title: path });
  line.append(...cells.map((textContent) => make("td", { textContent })));
  return line;
}

/** @param {State} state */
function renderControls({ expires, isClockMoved, keys, country, licensed, hasVpn }) {
  const time = `${expires.slice(11, 19)} UTC`;
  say("#token", isClockMoved ? `The edge's clock is moved to ${time}` : `Good until ${time}`, isClockMoved);
  const older = keys.filter(({ status }) => status === "previous").length;
  const signer = keys.find(({ status }) => status === "current")?.kid;
  say("#keys", `${signer} signs${older ? `; ${older} older still ${older === 1 ? "works" : "work"}` : ""}`);
  say("#country", `In ${country}; the rights cover ${licensed}`, country !== licensed);
  say("#network", hasVpn ? "Through a VPN" : "Home broadband", hasVpn);
  say("[data-action=vpn]", hasVpn ? "Turn off the VPN" : "Turn on a VPN");
}

/** @param {State} state */
function renderStrip({ session, strip, hasBadges }) {
  say("#session", session);
  const cells = strip.map(({ position, variant }) =>
    make("li", { className: variant, textContent: variant, title: `seg_${position}.m4s` }),
  );
  while (cells.length < STRIP_CELLS) cells.push(make("li", {}));
  find("#strip").replaceChildren(...cells);
  find("#badged").hidden = !hasBadges;
  find("#unbadged").hidden = hasBadges;
}

/** @param {State} state */
function renderLog({ records, session }) {
  find("#records").replaceChildren(...records.map(row));
  const latest = records.find(({ sub }) => sub === session);
  if (!latest) return;
  const verdict = `${latest.status} ${latest.reason}`;
  Object.assign(find("#verdict"), { textContent: verdict, className: latest.decision });
  say("#refusal-reason", verdict);
  say("#refusal-advice", ADVICE[latest.reason] ?? "Get a new token.");
  find("#refusal").hidden = latest.decision === "allow";
}

/** @param {string} stream */
function load(stream) {
  loaded = { stream, at: Date.now() };
  // A URL that the browser has no copy of.
  video.src = `${stream}?at=${loaded.at}`;
}

/** @param {string} [action] */
async function exchange(action) {
  const response = await (action ? fetch(`actions/${action}`, { method: "POST" }) : fetch("state"));
  const text = await response.text();
  if (!response.ok) throw new Error(text);
  const state = /** @type {State} */ (JSON.parse(text));
  complain(canPlay ? "" : "This browser cannot play HLS by itself. Try Chrome or Safari.");
  if (text !== shown) {
    shown = text;
    renderControls(state);
    renderStrip(state);
    renderLog(state);
  }
  // Starting again drops what the player has buffered, so that a verdict shows at once. A rotation is left to play
  // on, which is its point.
  const hasFailed = video.error !== null && find("#refusal").hidden && Date.now() - loaded.at > RETRY_MS;
  if (canPlay && (state.stream !== loaded.stream || (action && action !== "rotate") || hasFailed)) load(state.stream);
}

/** @param {string} [action] */
function send(action) {
  queue = queue.then(() => exchange(action)).catch((error) => complain(`The demo is not answering: ${error.message}`));
  return queue;
}

async function poll() {
  await send();
  setTimeout(poll, POLL_MS);
}

for (const button of document.querySelectorAll("button")) {
  button.addEventListener("click", () => send(button.dataset.action));
}
poll();
