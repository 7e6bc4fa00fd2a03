/**
 * Prepares the edge. It does no I/O, so a Worker may call it in global scope.
 *
 * @param wasm `catgate.wasm`, compiled or as bytes. Cloudflare takes only an imported module.
 */
export function createEdge(wasm: WebAssembly.Module | BufferSource, options?: Options): Promise<Edge>;

export interface Options {
  /**
   * Keep copies of the store's entries between requests, and go on with them while the store fails. Every request to
   * this edge must then have the same store and the same secrets. Without it, each request reads the store afresh.
   */
  keep?: boolean;
}

export interface Edge {
  /**
   * Answers one request, with a refusal or with the origin's response, and logs one line.
   * It never rejects: a failure of the host or of the module is a 5xx response.
   */
  serve(request: Request, host: Host): Promise<Response>;
}

/** What the edge asks of the platform during one request. Later releases add only optional members. */
export interface Host {
  /** The address at the other end of the connection. Never take it from anything that a client can write. */
  clientAddress?: string | null;
  /** The text of `secrets.json`, if the policy has any secrets. */
  secrets?: string;
  /**
   * An entry of the key-value store: `bundle`, then any data that the policy needs.
   * Give `null` or `undefined` where there is no such key, and throw where the store fails.
   */
  read(key: string): Awaitable<string | ArrayBuffer | Uint8Array | null | undefined>;
  /** Writes an entry that `read` may return later. It is only a cache. The edge waits for any promise. */
  remember?(key: string, value: Uint8Array): Awaitable<void>;
  /** With `keep`, a cache that this location's instances share. It takes the place of `remember`. */
  cache?: SharedCache;
  /** The text of `bundle` as it was deployed. It is used only if the store fails and that bundle allows it. */
  deployed?: string;
  /** The platform's facts about an address, or `undefined` where it has no way to look this one up. */
  locate?(address: string): Awaitable<Location | undefined>;
  /** Sends a request as the global `fetch` does, which is the default. Pass `init` on. */
  fetch?(url: string, init: RequestInit, destination: "origin" | "geo"): Promise<Response>;
  /** Takes one log record, as JSON. The default is `console.log`. */
  log?(line: string): void;
}

/** The edge trusts what it finds here, so no viewer and no other deployment may be able to read or write it. */
export interface SharedCache {
  /** A failure counts as a miss. */
  get(key: string): Awaitable<ArrayBuffer | Uint8Array | null | undefined>;
  /** Replaces an entry, which may be dropped at any time. The edge waits for any promise. */
  put(key: string, value: Uint8Array, seconds: number): Awaitable<void>;
}

/** Leave out what is unknown. Unknown is never taken for clean. */
export interface Location {
  /** ISO 3166-1 alpha-2, such as `SE`. */
  country?: string;
  /** ISO 3166-2 subdivisions without the country, such as `WA`. */
  regions?: string[];
  asn?: number;
  /** Where the network's owner registered it. */
  registered_country?: string;
  /** Each kind that applies. An empty list means that the network is known to be clean. */
  network?: ("vpn" | "tor" | "hosting" | "proxy" | "relay")[];
  /** WGS 84 degrees. Give both or neither; 0, 0 counts as unknown. */
  latitude?: number;
  longitude?: number;
}

export type Awaitable<T> = T | Promise<T>;
