// The edge as a Cloudflare Worker.

/** @import { Location } from "./package/index.js" */
/** @typedef {{ CATGATE: KVNamespace, CATGATE_SECRETS?: string }} Env */
import wasm from "./package/catgate.wasm";
import { createEdge } from "./package/index.js";

// Each read is billed, so an isolate keeps the bundle for a moment. KV caches for 30 seconds at the least.
const BUNDLE_KEPT_MS = 10_000;
const KV_CACHE_SECONDS = 30;
// Only so that the store does not grow for ever. The edge judges whether an entry is still fresh.
const REMEMBERED_SECONDS = 24 * 3600;

const edge = await createEdge(wasm);
/** @type {{ value: ArrayBuffer, until: number } | undefined} */
let bundle;

/** @type {ExportedHandler<Env>} */
export default {
  fetch(request, env, context) {
    const peer = peerOf(request);
    return edge.serve(request, {
      clientAddress: peer,
      secrets: env.CATGATE_SECRETS,
      read: (key) => read(env.CATGATE, key),
      remember(key, value) {
        context.waitUntil(env.CATGATE.put(key, value, { expirationTtl: REMEMBERED_SECONDS }).catch(() => {}));
      },
      // `request.cf` describes the connection, so it says nothing of a viewer behind a proxy.
      locate: (address) => (peer && sameAddress(address, peer) ? locationOf(request.cf) : undefined),
    });
  },
};

/** @param {KVNamespace} store @param {string} key */
async function read(store, key) {
  if (key === "bundle" && bundle && Date.now() < bundle.until) return bundle.value;
  const until = Date.now() + BUNDLE_KEPT_MS;
  const value = await store.get(key, { type: "arrayBuffer", cacheTtl: KV_CACHE_SECONDS });
  if (key === "bundle" && value) bundle = { value, until };
  return value;
}

/**
 * Cloudflare overwrites `CF-Connecting-IP`. A bare workerd does not, and gives `address:port` as `cf.clientIp`.
 * @param {Request} request
 */
function peerOf({ cf, headers }) {
  if (cf && "clientIp" in cf) return String(cf.clientIp).replace(/^\[?(.*?)\]?:\d+$/, "$1");
  return cf && "colo" in cf ? headers.get("cf-connecting-ip") : null;
}

/** @param {string} one @param {string} other */
function sameAddress(one, other) {
  /** @param {string} address */
  const canonical = (address) => new URL(`http://[${address.includes(":") ? "" : "::ffff:"}${address}]`).host;
  return canonical(one) === canonical(other);
}

/**
 * @param {object | undefined} cf
 * @returns {Location}
 */
function locationOf(cf) {
  const { country, regionCode, asn, latitude, longitude } = /** @type {Record<string, unknown>} */ (cf ?? {});
  return {
    // `XX` is unknown, and `T1` is Tor. Cloudflare says nothing of any other kind of network.
    country: typeof country === "string" && /^(?!XX)[A-Z]{2}$/.test(country) ? country : undefined,
    regions: typeof regionCode === "string" && regionCode ? [regionCode] : [],
    asn: typeof asn === "number" && asn > 0 ? asn : undefined,
    network: country === "T1" ? ["tor"] : undefined,
    latitude: degrees(latitude),
    longitude: degrees(longitude),
  };
}

/**
 * Cloudflare gives a coordinate as text.
 * @param {unknown} text
 */
function degrees(text) {
  return typeof text === "string" && /^-?\d+(\.\d+)?$/.test(text) ? Number(text) : undefined;
}
