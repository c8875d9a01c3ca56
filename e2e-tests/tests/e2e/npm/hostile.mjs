// The package in Node, against a server that watches and misbehaves: node hostile.mjs URL PROTOCOL
// Its key "heavy" has 2,000 rows, and the file big-manifest is a manifest of 16 MiB.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { inspect } from "node:util";
import { connect } from "gpir-client";
import { settle } from "./node_modules/gpir-client/value.js";
import { startSite } from "./site.mjs";

const [upstream, protocol] = process.argv.slice(2);
const site = await startSite(upstream);
const realFetch = fetch;
const heard = async () => (await realFetch(`${site}/heard`)).json();
const routes = async () => (await heard()).map(({ route }) => route.slice("/v1/".length));
const query = protocol === "onion" ? "query" : "one-shot";
const setUp = protocol === "onion" ? ["keys"] : [];

/** Notes the outcome of each call of a method. */
function spyOn(/** @type {object} */ owner, /** @type {string} */ name, note = (result) => result) {
  const [real, notes] = [owner[name], []];
  owner[name] = function (...args) {
    const result = real.apply(this, args);
    notes.push(note(result, ...args));
    return result;
  };
  return notes;
}

const instances = spyOn(WebAssembly, "instantiate");
const seeds = spyOn(crypto, "getRandomValues", (array) => Buffer.from(array));
const uploads = [];
const client = await connect(`${site}/plain`, { protocol, onUpload: (up) => uploads.push(up) });
const { memory } = (await instances[0]).instance.exports;
const timers = spyOn(globalThis, "setTimeout", (_timer, _callback, ms) => ms);
await client.lookup("absent");
if (protocol === "onion") {
  const sent = uploads.map((upload) => upload.sent);
  assert(sent.length > 100 && sent.every((bytes, at) => at === 0 || bytes > sent[at - 1]));
  const total = 2_488_357;
  assert.deepEqual(uploads.at(-1), { step: "sendKeys", sent: total, total, remainingMs: 0 });
  // At 64 kbit/s the keys take 311 seconds.
  assert(Math.max(...timers) > 400_000);
}

// Each cell is decoded as text, so a count of those calls shows unpacking as a stopwatch would.
const decoded = spyOn(TextDecoder.prototype, "decode");
const heavy = await client.lookup("heavy");
const forHeavy = decoded.splice(0).length;
assert.equal(await client.lookup("light"), null);
assert.equal(decoded.splice(0).length, forHeavy);
assert(heavy.rows.length === 2000 && decoded.length > 2000 && forHeavy < 200);
assert.match(inspect(await client.lookup("key1")), /value-1/);

// A malformed value is an error when it is read, and never a wrong value.
for (const [kind, field, stored] of [
  ["table", "rows", [0xc3]],
  ["table", "rows", [0x61, 0xff, 0x62]],
  ["table", "rows", Array(16_000).fill(0xfe)],
  ["table", "text", [0xfa, 0xfc]],
  ["passwords", "count", []],
  ["passwords", "count", [1, 1]],
  ["passwords", "count", [...Array(10).fill(0xff), 1]],
]) {
  const schema = { kind, columns: ["c".repeat(5000)] };
  const found = { key: Uint8Array.of(), padded: Uint8Array.from(stored), length: stored.length };
  const { value } = settle({ schema, ...found, text: field === "text", found: true, sound: true });
  assert.throws(() => value[field], { code: "badAnswer" });
}

// No connection is used twice, and nothing that the server handed out comes back.
const requests = await heard();
assert(requests.every((request) => request.connection === "close"));
assert(!JSON.stringify(requests).includes("MARK"));

let [abreast, most] = [0, 0];
globalThis.fetch = (url, options) => {
  most = Math.max(most, ++abreast);
  return realFetch(url, options).finally(() => abreast--);
};
const keys = Array.from({ length: 34 }, (_, number) => `key${number}`);
const results = await client.lookupMany(keys.values());
const expected = keys.map((_, number) => (number < 20 ? `value-${number}` : undefined));
assert.deepEqual([results.map(({ value }) => value?.rows[0].value), most], [expected, 32]);
assert.deepEqual([await client.lookupMany([]), (await routes()).length], [[], 34]);
await assert.rejects(client.lookupMany("key1"), TypeError);
assert.match((await client.lookupManyIndices([0]))[0].reason.message, /by key/);
await heard();

await client.forgetKeys();
assert.deepEqual([await routes(), client.database.kind], [[], "table"]);
await client.lookup("key1");
assert.deepEqual(await routes(), ["manifest", ...setUp, query]);
const tomorrow = Date.now() + 86_400_000;
Date.now = () => tomorrow;
await client.lookup("key1");
assert.deepEqual(await routes(), [...setUp, query]);

const { manifestHash } = client.database;
(await connect(upstream, { manifestHash })).close();
await assert.rejects(connect(upstream, { manifestHash: "0".repeat(64) }), /not the pinned one/);
await assert.rejects(connect(upstream, { manifestHash: "" }), TypeError);

for (const route of ["manifest", ...setUp, query]) {
  const options = { protocol, onUpload: () => {} };
  const asking = connect(`${site}/${route}-to-here`, options).then((other) =>
    other.lookup("key1").finally(() => other.close()),
  );
  await assert.rejects(asking, { code: "refused", message: /redirect/ });
}
assert(!(await heard()).some(({ conduct }) => conduct === "redirected"));

// Closing wipes the secret at once, even while the server holds back its answer.
const held = await connect(`${site}/silent`, { protocol, patienceMs: Infinity });
seeds.length = 0;
const unanswered = assert.rejects(held.lookup("key1"), { code: "closed" });
while (!(await routes()).includes(query));
const holdsSecret = () => Buffer.from(memory.buffer).includes(seeds[0]);
// A one-shot secret's seed is gone as soon as the question is made.
if (protocol === "onion") assert(holdsSecret());
held.close();
await unanswered;
for (let turns = 0; holdsSecret(); turns++) {
  assert(turns < 100, "the secret is still in memory");
  await new Promise((resolve) => setTimeout(resolve, 10));
}

const big = readFileSync("big-manifest");
const before = memory.buffer.byteLength;
globalThis.fetch = async () => new Response(big);
await assert.rejects(connect(site, { maxManifestBytes: 1 << 20 }), /limit of 1048576 bytes/);
assert.equal(memory.buffer.byteLength, before);
await connect(site);
assert(memory.buffer.byteLength - before < 1.1 * big.length);
console.log("done");
