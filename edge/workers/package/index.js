// The edge for JavaScript hosts. It only moves data between the host and the WebAssembly module.

/** @import { Answer, Bindings, Exchange, Question, RespondStep } from "./bindings.js" */
/** @import { Host } from "./index.js" */
import { bind } from "./bindings.js";
import { Transfers, linesOf } from "./transfer.js";

const NO_BYTES = new Uint8Array();

/** @type {typeof import("./index.js").createEdge} */
export async function createEdge(wasm) {
  const module = wasm instanceof WebAssembly.Module ? wasm : await WebAssembly.compile(wasm);
  /** @type {Bindings | undefined} */
  let bindings = instantiate(module);
  return {
    async serve(request, host) {
      const id = crypto.randomUUID().replaceAll("-", "");
      const transfers = new Transfers(host);
      try {
        bindings ??= instantiate(module);
        const { method, url } = request;
        const head = { id, now: Date.now(), peer: host.clientAddress, method, url, headers: linesOf(request.headers) };
        return await run(new bindings.Exchange(JSON.stringify(head), host.secrets ?? undefined), host, transfers);
      } catch (error) {
        // A trap can leave the instance's memory in any state. Only the name is shown: a message may quote a token.
        bindings = undefined;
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
      return transfers.respond(step, bytes);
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
    case "read": {
      const value = await host.read(step.key);
      if (value === null || value === undefined) return { json: false };
      return { json: true, bytes: typeof value === "string" ? new TextEncoder().encode(value) : new Uint8Array(value) };
    }
    case "remember":
      await host.remember?.(step.key, bytes);
      return { json: null };
    case "locate":
      return { json: await host.locate?.(step.address) };
  }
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
