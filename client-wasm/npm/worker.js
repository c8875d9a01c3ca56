// The worker's entry. The package runs it as gpir_worker.js, which has its imports built in.
import { Engine } from "./engine.js";
import __wbg_init from "./gpir_wasm.js";
import { KeyStore } from "./key-store.js";

/**
 * @import { Call } from "./engine.js"
 * @import { Platform } from "./link.js"
 * @import { Upload, Uploaded } from "./upload.js"
 *
 * @typedef {Call | { method: "load", module?: string | Uint8Array } | { method: "close" }} Order
 */

/** @type {string | Uint8Array | undefined} */
let moduleSource;
/** @type {WebAssembly.Memory | undefined} */
let moduleMemory;

async function loadModule() {
  try {
    moduleMemory = (await __wbg_init(moduleSource && { module_or_path: moduleSource })).memory;
  } catch (error) {
    throw new Error(`the WebAssembly could not be loaded, which wasmUrl may mend: ${error}`);
  }
}

/**
 * Only a page can measure an upload safely, so this hands it over.
 *
 * @type {Platform["upload"]}
 */
function uploadByPage(url, { body, credentials, signal }, limit) {
  const { port1, port2 } = new MessageChannel();
  /** @type {Upload} */
  const upload = { url, body, cookies: credentials !== "omit", limit };
  self.postMessage({ upload }, { transfer: [port2] });
  return new Promise((resolve, reject) => {
    signal.addEventListener("abort", () => {
      port1.postMessage("abort");
      port1.close();
      reject(signal.reason);
    });
    port1.onmessage = (/** @type {MessageEvent<Uploaded>} */ { data }) => {
      if (data === "failed") reject(new TypeError("the upload failed"));
      else resolve(data && new Response(data.body?.byteLength ? data.body : null, data));
    };
  });
}

/**
 * Values are moved to the page, since copying them would take a time that shows their lengths.
 *
 * @param {import("./engine.js").Message} message
 */
function valuesIn(message) {
  const outcomes = ("fetched" in message && message.fetched?.outcomes) || [];
  return outcomes.flatMap((outcome) => ("padded" in outcome ? [outcome.padded.buffer] : []));
}

const engine = new Engine(
  { load: loadModule, Store: KeyStore, headers: {}, upload: uploadByPage },
  (message) => self.postMessage(message, { transfer: valuesIn(message) }),
);

self.onmessage = async (/** @type {MessageEvent<Order>} */ { data }) => {
  if (data.method === "load") {
    moduleSource = data.module;
  } else if (data.method === "close") {
    await engine.close();
    // A browser frees a worker's memory without clearing it.
    if (moduleMemory) new Uint8Array(moduleMemory.buffer).fill(0);
    self.close();
  } else {
    engine.enqueue(data);
  }
};
self.postMessage("started");
