// Compiled by `make lint`, so that the package's types keep their promises.

import { createEdge, type Host } from "../../edge/workers/package/index.js";

const host: Host = {
  clientAddress: "203.0.113.7",
  read: async (key) => (key === "bundle" ? "{}" : null),
  locate: () => ({ country: "SE", network: ["vpn"] }),
  fetch: (url, init) => fetch(url, init),
};
const edge = await createEdge(new Uint8Array());
export const response: Response = await edge.serve(new Request("https://cdn.example.com/"), host);

// @ts-expect-error: there is no edge without a store.
await edge.serve(new Request("https://cdn.example.com/"), {});
// @ts-expect-error: not a kind of network.
host.locate = () => ({ network: ["clean"] });
