// The JavaScript package under Node. workers.rs runs this inside a built folder, with a token in TOKEN.

import assert from "node:assert/strict";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";

const { createEdge } = await import(pathToFileURL("package/index.js"));
const wasm = await readFile("package/catgate.wasm");
const bundle = await readFile("bundle", "utf8");
const secrets = await readFile("secrets.json", "utf8");
const edge = await createEdge(wasm);

function request(file = "a.m4s", token = process.env.TOKEN) {
  // Node gives a header's bytes as Latin-1 characters.
  const headers = { "user-agent": Buffer.from("Télé/1").toString("latin1") };
  return new Request(`https://cdn.example.com/cat/${token}/vod/title_12345/${file}`, { headers });
}

function host(changes) {
  const records = [];
  return {
    records,
    secrets,
    clientAddress: "203.0.113.7",
    read: (key) => (key === "bundle" ? bundle : null),
    fetch: async (url) => new Response(new URL(url).pathname),
    log: (line) => records.push(JSON.parse(line)),
    ...changes,
  };
}

test("interleaved requests each get their own verdict, body and log line", async () => {
  const slowly = (index) => async () => new Promise((done) => setTimeout(done, (index * 7) % 20, bundle));
  const checks = Array.from({ length: 40 }, async (_, index) => {
    const [platform, isGood] = [host({ read: slowly(index) }), index % 2 === 0];
    const response = await edge.serve(request(`${index}.m4s`, isGood ? undefined : "forged"), platform);
    assert.equal(response.status, isGood ? 200 : 403);
    if (isGood) assert.equal(await response.text(), `/vod/title_12345/${index}.m4s`);
    const logged = platform.records.map((record) => [record.path, record.client_ip]);
    assert.deepEqual(logged, [[`/vod/title_12345/${index}.m4s`, "203.0.113.7"]]);
  });
  await Promise.all(checks);
});

test("a body that fetch has decompressed loses the headers that describe it compressed", async (context) => {
  const body = gzipSync("#EXTM3U\n");
  const origin = createServer((_, response) => {
    response.writeHead(200, { "content-encoding": "gzip", "content-length": body.length, connection: "close" }).end(body);
  });
  await once(origin.listen(0, "127.0.0.1"), "listening");
  context.after(() => origin.close());
  const moved = bundle.replace(/127\.0\.0\.1:\d+/, `127.0.0.1:${origin.address().port}`);
  const response = await edge.serve(request("a.bin"), host({ fetch: undefined, read: () => moved }));
  assert.equal(await response.text(), "#EXTM3U\n");
  assert.deepEqual([response.headers.get("content-encoding"), response.headers.get("content-length")], [null, null]);
});

test("a host that fails is a 5xx, and a logger that fails is not", async (context) => {
  context.mock.method(console, "log", () => {});
  const fail = () => assert.fail("the host is down");
  const status = async (changes) => (await edge.serve(request(), host(changes))).status;
  assert.equal(await status({ read: fail }), 503);
  assert.equal(await status({ read: () => null }), 503);
  assert.equal(await status({ fetch: fail }), 502);
  assert.equal(await status({ log: fail }), 200);
  assert.equal(console.log.mock.callCount(), 1);
});

test("only an edge that is told to keep copies does, and it reads side by side", async () => {
  const [keeping, events] = [await createEdge(wasm, { keep: true }), []];
  const read = async (key) => {
    events.push(key);
    await new Promise((done) => setTimeout(done, 1));
    events.push("answered");
    return key === "bundle" ? bundle : null;
  };
  const status = async (which, changes) => (await which.serve(request(), host(changes))).status;
  assert.equal(await status(keeping, { read, cache: { get: () => assert.fail(), put: () => assert.fail() } }), 200);
  assert.deepEqual(events, ["bundle", "revocations", "answered", "answered"]);
  const down = { read: () => assert.fail() };
  assert.deepEqual([await status(keeping, down), await status(edge), await status(edge, down)], [200, 200, 503]);
});

test("after a trap, the next request gets a new instance", async (context) => {
  const { Instance } = WebAssembly;
  let made = 0;
  WebAssembly.Instance = function (module, imports) {
    const { exports } = new Instance(module, imports);
    const trap = () => {
      throw new WebAssembly.RuntimeError("unreachable");
    };
    return { exports: made++ === 0 ? { ...exports, exchange_resume: trap } : exports };
  };
  context.after(() => (WebAssembly.Instance = Instance));
  context.mock.method(console, "error", () => {});
  const fragile = await createEdge(wasm);
  assert.equal((await fragile.serve(request(), host())).status, 503);
  assert.equal((await fragile.serve(request(), host())).status, 200);
  assert.equal(made, 2);
});

test("Cloudflare is asked to cache a segment, and a 404 for only a second", async () => {
  const asked = [];
  await edge.serve(request(), host({ fetch: async (_, init) => (asked.push(init.cf), new Response("")) }));
  assert.deepEqual(asked, [{ cacheEverything: true, cacheTtlByStatus: { "300-403": -1, 404: 1, "405-599": -1 } }]);
});
