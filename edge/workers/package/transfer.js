// Requests to the origin, and the response to the viewer. Bodies stay here unless the module asks to read one.

/** @import { Answer, FetchStep, Lines, RespondStep } from "./bindings.js" */
/** @import { Host } from "./index.js" */

// Only workerd can hand over a body still compressed, and it reads header values as UTF-8, not byte by byte.
const IS_WORKERD = globalThis.navigator?.userAgent === "Cloudflare-Workers";
const DECODED_BY_FETCH = /^(gzip|x-gzip|deflate|br)$/i;
const TIMEOUT = Symbol("timeout");

/** The outbound requests made for one viewer's request. */
export class Transfers {
  #host;
  /** @type {({ response: Response, abort: AbortController, timeout: number } | undefined)[]} */
  #open = [];

  /** @param {Host} host */
  constructor(host) {
    this.#host = host;
  }

  /** @param {FetchStep} step @returns {Promise<Answer>} */
  async send({ destination, method, url, headers: lines, timeout, body_timeout, bypass, key, brief }) {
    const abort = new AbortController();
    const headers = headersOf(lines);
    if (!IS_WORKERD) headers.set("accept-encoding", "identity");
    /** @type {RequestInit & { encodeResponseBody: string, cf?: object }} */
    const init = { method, headers, redirect: "manual", signal: abort.signal, encodeResponseBody: "manual" };
    if (bypass) init.cache = "no-store";
    else init.cf = cacheSettings(key, brief);

    const response = await within(timeout, this.#host.fetch ? this.#host.fetch(url, init, destination) : fetch(url, init));
    if (response === TIMEOUT) {
      abort.abort();
      return { json: "timeout" };
    }
    const isDecoded = !IS_WORKERD && DECODED_BY_FETCH.test(response.headers.get("content-encoding") ?? "");
    const kept = linesOf(response.headers).filter(([name]) => !isDecoded || !/^content-(encoding|length)$/.test(name));
    const body = this.#open.push({ response, abort, timeout: body_timeout }) - 1;
    return { json: { head: { status: response.status, headers: kept, body } } };
  }

  /** @param {number} body @param {number} limit @returns {Promise<Answer>} */
  async read(body, limit) {
    const transfer = this.#open[body];
    if (!transfer) return { json: null };
    const reader = transfer.response.body?.getReader();
    const chunks = [];
    let length = 0;
    while (reader) {
      const chunk = await within(transfer.timeout, reader.read());
      if (chunk === TIMEOUT) return { json: "timeout" };
      if (chunk.done) break;
      length += chunk.value.length;
      if (length > limit) return { json: "too_large" };
      chunks.push(chunk.value);
    }
    this.#open[body] = undefined;
    return { json: "whole", bytes: new Uint8Array(await new Blob(chunks).arrayBuffer()) };
  }

  /** @param {RespondStep} step @param {Uint8Array<ArrayBuffer>} bytes */
  respond({ status, headers, stream, gzip }, bytes) {
    const whole = () => (gzip ? new Response(bytes).body?.pipeThrough(new CompressionStream("gzip")) : bytes);
    const body = stream === null ? (bytes.length > 0 ? whole() : null) : this.#open[stream]?.response.body;
    /** @type {ResponseInit & { encodeBody: string }} */
    const init = { status, headers: headersOf(headers), encodeBody: "manual" };
    const response = new Response(status === 205 ? null : body, init);
    if (stream !== null) this.#open[stream] = undefined;
    return response;
  }

  /** Hangs up on each response that was neither read to its end nor passed on. */
  close() {
    this.#open.forEach((transfer) => transfer?.abort.abort());
  }
}

/**
 * Cloudflare caches by extension, and would keep a 404 for a live segment that is a moment late. A success keeps the
 * origin's lifetime, and the module asks again if that has made a manifest too old.
 * @param {string | null} key @param {number} brief
 */
function cacheSettings(key, brief) {
  const cacheTtlByStatus = { "300-403": -1, 404: brief, "405-599": -1 };
  return { cacheEverything: true, cacheTtlByStatus, ...(key === null ? {} : { cacheKey: key }) };
}

/** @param {Headers} headers @returns {Lines} */
export function linesOf(headers) {
  /** @param {string} value */
  const decode = (value) => new TextDecoder().decode(Uint8Array.from(value, (byte) => byte.charCodeAt(0)));
  return [...headers].map(([name, value]) => [name, IS_WORKERD ? value : decode(value)]);
}

/** @param {Lines} lines */
function headersOf(lines) {
  /** @param {string} value */
  const encode = (value) => Array.from(new TextEncoder().encode(value), (byte) => String.fromCharCode(byte)).join("");
  return new Headers(IS_WORKERD ? lines : lines.map(([name, value]) => [name, encode(value)]));
}

/**
 * @template T
 * @param {number} milliseconds @param {Promise<T>} promise
 * @returns {Promise<T | typeof TIMEOUT>}
 */
function within(milliseconds, promise) {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => resolve(TIMEOUT), milliseconds);
    Promise.resolve(promise).then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
