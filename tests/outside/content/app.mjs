// Drives the documented client, which the test saves beside this as client.mjs, and prints the keys that it got.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";

import { connect, hpke, playOffline, unwrap } from "./client.mjs";

const [vectors, service, token, kid] = process.argv.slice(2);
const bytes = (text) => Buffer.from(text, "base64url");

const { device, answers, opened } = JSON.parse(await readFile(vectors));
const known = await hpke.kem.deserializePrivateKey(new Uint8Array(bytes(device.private_key)));
const { expires, plays } = opened.lease;
assert.deepEqual(await unwrap(known, answers.epoch, answers.wrapped), [bytes(opened.content_key)]);
assert.deepEqual(await playOffline(known, answers.lease, plays - 1, expires - 1), [bytes(opened.content_key)]);
await assert.rejects(playOffline(known, answers.lease, 0, expires), /lease_expired/);
await assert.rejects(playOffline(known, answers.lease, plays, expires - 1), /lease_spent/);

const [own, other] = [await hpke.kem.generateKeyPair(), await hpke.kem.generateKeyPair()];
const app = await connect(service, token, own);
const [wrapped] = await app.keys([kid]);
const lease = await app.lease([kid]);
const [leased] = await playOffline(own, lease, 0);
await assert.rejects(playOffline(other, lease, 0));
await assert.rejects((await connect(service, token, other)).keys([kid]), /wrong_device/);
console.log(JSON.stringify({ wrapped: wrapped.toString("hex"), leased: leased.toString("hex") }));
