// The edge for JavaScript hosts. It only moves data between the host and the WebAssembly module.

/** @import { Answer, Bindings, Exchange, Question, RespondStep } from "./bindings.js" */
/** @import { Host } from "./index.js" */
import { bind } from "./bindings.js";
import { Transfers, linesOf } from "./transfer.js";

const NO_BYTES = new Uint8Array();
// In place of a value's length.
const NO_SUCH_KEY = -1;
const FAILED = -2;
// A cache that hangs must not stop the picture either.
const CACHE_TIMEOUT_MS = 1000;

/** @type {typeof import("./index.js").createEdge} */
export async function createEdge(wasm, { keep = false } = {}) {
  const module = wasm instanceof WebAssembly.Module ? wasm : await WebAssembly.compile(wasm);
  /** @type {Bindings | undefined} */
  let bindings = instantiate(module);
  return {
    async serve(request, host) {
      const id = crypto.randomUUID().replaceAll("-", "");
      const transfers = new Transfers(host);
      let isModuleDone = false;
      try {
        bindings ??= instantiate(module);
        const { method, url } = request;
        const head = { id, now: Date.now(), peer: host.clientAddress, method, url, headers: linesOf(request.headers) };
        const exchange = new bindings.Exchange(JSON.stringify(head), host.secrets ?? undefined, keep, !!host.cache);
        const respond = await run(exchange, host, transfers);
        isModuleDone = true;
        return await respond();
      } catch (error) {
        // A trap can leave the instance's memory in any state. Any later failure must not cost it its copies.
        if (!isModuleDone) bindings = undefined;
        // Only the name is shown: a message may quote a token.
        console.error(`catgate: request ${id} failed with ${error instanceof Error ? error.name : "an exception"}`);
        const headers = { "cache-control": "no-store", "catgate-error": "unavailable", "catgate-request-id": id };
        return Response.json({ error: "unavailable", request_id: id }, { status: 503, headers });
      } finally {
        transfers.close();
      }
    },
  };
}

/** @param {WebAssembly.Module} module */
function instantiate(module) {
  const bindings = bind();
  bindings.initSync({ module });
  return bindings;
}

/** @param {Exchange} exchange @param {Host} host @param {Transfers} transfers */
async function run(exchange, host, transfers) {
  /** @type {Answer} */
  let answer = { json: null };
  for (;;) {
    /** @type {Question | RespondStep} */
    const step = JSON.parse(exchange.resume(JSON.stringify(answer.json ?? null), answer.bytes ?? NO_BYTES));
    const bytes = exchange.bytes();
    exchange.lines().forEach((line) => log(host, line));
    if (step.step === "respond") {
      exchange.free();
      return () => transfers.respond(step, bytes);
    }
    // The module takes `null` for a failure, and decides what follows from it.
    answer = await ask(step, bytes, host, transfers).catch(() => ({ json: null }));
  }
}

/**
 * @param {Question} step @param {Uint8Array} bytes @param {Host} host @param {Transfers} transfers
 * @returns {Promise<Answer>}
 */
async function ask(step, bytes, host, transfers) {
  switch (step.step) {
    case "fetch":
      return transfers.send(step);
    case "body":
      return transfers.read(step.body, step.limit);
    case "read":
      return readAll(step.keys, (key) => host.read(key), step.timeout);
    case "cached":
      return readAll(step.keys, (key) => host.cache?.get(key), CACHE_TIMEOUT_MS);
    case "cache":
      await host.cache?.put(step.key, bytes, step.seconds);
      return { json: null };
    case "deployed":
      return { json: host.deployed };
    case "remember":
      await host.remember?.(step.key, bytes);
      return { json: null };
    case "locate":
      return { json: await host.locate?.(step.address) };
  }
}

/**
 * Reads side by side. The answer is each value's length, and the values end to end.
 * @param {string[]} keys @param {Host["read"]} read @param {number | null} timeout
 * @returns {Promise<Answer>}
 */
async function readAll(keys, read, timeout) {
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  let timer;
  /** @type {Promise<number>} */
  const late = new Promise((resolve) => {
    if (timeout !== null) timer = setTimeout(() => resolve(FAILED), timeout);
  });
  /** @param {string} key */
  const one = async (key) => {
    const value = await read(key);
    if (value === null || value === undefined) return NO_SUCH_KEY;
    return typeof value === "string" ? new TextEncoder().encode(value) : new Uint8Array(value);
  };
  const values = await Promise.all(keys.map((key) => Promise.race([one(key).catch(() => FAILED), late])));
  if (timer !== undefined) clearTimeout(timer);
  const found = values.filter((value) => typeof value !== "number");
  const json = values.map((value) => (typeof value === "number" ? value : value.length));
  if (found.length < 2) return { json, bytes: found[0] };
  const bytes = new Uint8Array(found.reduce((sum, value) => sum + value.length, 0));
  found.reduce((offset, value) => (bytes.set(value, offset), offset + value.length), 0);
  return { json, bytes };
}

/** @param {Host} host @param {string} line */
function log(host, line) {
  try {
    if (host.log) return host.log(line);
  } catch {
    // A failing logger must not stop the picture, and the console still gets the line.
  }
  console.log(line);
}
