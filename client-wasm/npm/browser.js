// The entry for browsers. The engine runs in a worker, so the page never freezes.
import { Client } from "./client.js";
import { GpirError } from "./error.js";
import { upload } from "./upload.js";

export { GpirError };

/** @type {typeof import("./types.js").connect} */
export async function connect(url, options = {}) {
  return Client.connect(new URL(url, location.href), options, async (receive, fail) => {
    const { worker, module } = await startWorker(options);
    worker.onerror = (event) => fail(event.message || "the worker failed");
    worker.onmessage = ({ data, ports }) => {
      if (!data.upload) return receive(data);
      upload(data.upload, ports[0], (sent) => receive({ sent, total: data.upload.body.length }));
    };
    worker.postMessage({ method: "load", module });
    // The worker ends itself, once it has wiped its memory.
    const close = () => worker.postMessage({ method: "close" });
    return { send: (call) => worker.postMessage(call), close };
  });
}

/** @param {import("./types.js").Options} options */
async function startWorker({ workerUrl, wasmUrl }) {
  const module = wasmUrl && new URL(wasmUrl, location.href).href;
  let worker = await started(() =>
    workerUrl
      ? new Worker(workerUrl, { type: "module" })
      : // Bundlers look for these very words.
        new Worker(new URL("./gpir_worker.js", import.meta.url), { type: "module" }),
  );
  if (worker) return { worker, module };

  // Some bundlers move this code and leave both files behind. All of them follow an import.
  const copy = workerUrl ? undefined : await import("./gpir_embedded.js").catch(() => undefined);
  if (copy) {
    const source = URL.createObjectURL(
      new Blob([decode(copy.worker)], { type: "text/javascript" }),
    );
    worker = await started(() => new Worker(source, { type: "module" }));
    URL.revokeObjectURL(source);
    if (worker) return { worker, module: module || decode(copy.wasm) };
  }
  const advice = "serve gpir_worker.js from the page's own origin, and name it in workerUrl";
  throw new GpirError("failed", `the worker could not be loaded: ${advice}`);
}

/**
 * @param {() => Worker} start
 * @returns {Promise<Worker | undefined>} the worker once it runs, or nothing if it never will
 */
function started(start) {
  return new Promise((resolve, reject) => {
    const worker = start();
    worker.onmessage = () => resolve(worker);
    worker.onerror = (event) => {
      event.preventDefault();
      worker.terminate();
      reject();
    };
  }).catch(() => undefined);
}

/** @param {string} base64 */
function decode(base64) {
  return Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
}
