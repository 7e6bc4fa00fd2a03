// The edge as a Cloudflare Worker.

/* global caches */
/** @import { Location, SharedCache } from "./package/index.js" */
/** @typedef {{ CATGATE: KVNamespace, CATGATE_SECRETS?: string, CATGATE_VERSION?: { id: string } }} Env */
import deployed from "./deployed.js";
import wasm from "./package/catgate.wasm";
import { createEdge } from "./package/index.js";

// The least that KV allows.
const KV_CACHE_SECONDS = 30;
// Only so that the store does not grow for ever. The edge judges whether an entry is still fresh.
const REMEMBERED_SECONDS = 24 * 3600;

const edge = await createEdge(wasm, { keep: true });

/** @type {ExportedHandler<Env>} */
export default {
  fetch(request, env, context) {
    const peer = peerOf(request);
    return edge.serve(request, {
      clientAddress: peer,
      secrets: env.CATGATE_SECRETS,
      deployed,
      read: (key) => env.CATGATE.get(key, { type: "arrayBuffer", cacheTtl: KV_CACHE_SECONDS }),
      cache: cacheOf(request, env, context),
      remember(key, value) {
        context.waitUntil(env.CATGATE.put(key, value, { expirationTtl: REMEMBERED_SECONDS }).catch(() => {}));
      },
      // `request.cf` describes the connection, so it says nothing of a viewer behind a proxy.
      locate: (address) => (peer && sameAddress(address, peer) ? locationOf(request.cf) : undefined),
    });
  },
};

/**
 * The location's cache. A named cache is apart from the one that viewers' requests and `fetch` use, so no viewer can
 * reach it. A zone's Workers all share it, so each key holds this version's id.
 * @param {Request} request @param {Env} env @param {ExecutionContext} context
 * @returns {SharedCache | undefined}
 */
function cacheOf(request, env, context) {
  const [version, site] = [env.CATGATE_VERSION?.id, /^https?:\/\/([^/:]+)/.exec(request.url)?.[1]];
  // On workers.dev the cache takes everything and keeps nothing.
  if (!version || !site || site.endsWith(".workers.dev")) return undefined;
  /** @param {string} key */
  const url = (key) => `https://${site}/${version}/${encodeURIComponent(key)}`;
  return {
    get: async (key) => (await (await caches.open("catgate")).match(url(key)))?.arrayBuffer(),
    put(key, value, seconds) {
      const entry = new Response(value, { headers: { "cache-control": `max-age=${seconds}` } });
      context.waitUntil(caches.open("catgate").then((cache) => cache.put(url(key), entry)).catch(() => {}));
    },
  };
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
