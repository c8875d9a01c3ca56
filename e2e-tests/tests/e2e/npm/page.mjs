// What the tests do in a page of site.mjs. Each export gives back what it saw.
import { connect } from "./node_modules/gpir-client/browser.js";

const heard = async () => (await fetch("/heard")).json();
const routes = async () => (await heard()).map(({ route }) => route.slice("/v1/".length)).join();

/** @param {string} url */
export async function lookUp(url, options = {}) {
  try {
    const client = await connect(url, { patienceMs: 0, ...options });
    return Object.values((await client.lookup("Earth").finally(() => client.close())).rows[0]);
  } catch ({ code, message }) {
    return { code, message };
  }
}

/** How many requests bring back the server's cookie, its validator, or a referrer. */
export async function marks(/** @type {object} */ options) {
  await heard();
  await lookUp("/plain", { ...options, onUpload: () => {} });
  const requests = await heard();
  const count = (header) => requests.filter((request) => request[header]).length;
  return [requests.length, ...["cookie", "if-none-match", "referer"].map(count)];
}

/** The error's code, and whether the redirect was followed. */
export async function redirected(/** @type {string} */ conduct, /** @type {object} */ options) {
  const { code } = await lookUp(`/${conduct}`, options);
  return [code, (await heard()).some((request) => request.conduct === "redirected")];
}

/** @param {(store: IDBObjectStore) => IDBRequest} act */
function inStore(act) {
  return new Promise((resolve) => {
    indexedDB.open("gpir").onsuccess = ({ target: { result } }) => {
      const request = act(result.transaction("keys", "readwrite").objectStore("keys"));
      request.transaction.oncomplete = () => resolve(request.result);
      result.close();
    };
  });
}

/** Stores keys, and returns their secret's seed and the pad that covers it. */
export async function remember() {
  const client = await connect("/plain");
  await client.prepare();
  await client.setRememberKeys(true);
  const [[name], [{ bytes }]] = [
    await inStore((store) => store.getAllKeys()),
    await inStore((store) => store.getAll()),
  ];
  const file = await (await (await navigator.storage.getDirectory()).getFileHandle(name)).getFile();
  const pad = [...new Uint8Array(await file.arrayBuffer())].slice(1, 33);
  const hours = Math.round((client.rememberedUntil - Date.now()) / 3_600_000);
  return { hours, pad, seed: pad.map((byte, at) => byte ^ bytes[1 + at]) };
}

/** The requests of later visits, as the stored keys wear out, expire and are forgotten. */
export async function visits() {
  const [name] = await inStore((store) => store.getAllKeys());
  const stored = () => inStore((store) => store.get(name));
  const visit = async ({ protocol, ...change }) => {
    const changed = { ...(await stored()), ...change };
    await inStore((store) => store.put(changed, name));
    await heard();
    await lookUp("/plain", { rememberKeys: true, protocol });
    return `${await routes()} ${(await stored()).lookups}`;
  };
  const seen = [];
  for (const change of [
    {},
    { protocol: "one-shot" },
    { lookups: 1 },
    {},
    { expires: Date.now() },
  ]) {
    seen.push(await visit(change));
  }
  return seen;
}

/** What is left once one client has forgotten, and what another that had the keys then sends. */
export async function forget() {
  await inStore((store) => store.put(new Uint8Array(65), "as release 1.0.0 stored them"));
  const other = await connect("/plain", { rememberKeys: true });
  await (await connect("/plain")).forgetKeys();
  const left = await inStore((store) => store.count());
  await other.setRememberKeys(false);
  await heard();
  await other.lookup("Earth");
  return [left, await routes(), await inStore((store) => store.count())];
}

/** Whether the worker's memory held anything before a client was closed, and after. */
export async function close() {
  const client = await connect("/plain", {
    workerUrl: "/spy.mjs",
    wasmUrl: "/node_modules/gpir-client/gpir_wasm_bg.wasm",
  });
  await client.prepare();
  const spy = new BroadcastChannel("spy");
  const told = () => new Promise((resolve) => spy.addEventListener("message", resolve));
  spy.postMessage("look");
  const before = await told();
  client.close();
  return [before.data, (await told()).data];
}
