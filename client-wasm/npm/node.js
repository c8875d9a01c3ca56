// The entry for Node. The engine runs on the calling thread and holds nothing that keeps it alive.
import { readFile } from "node:fs/promises";
import { Client } from "./client.js";
import { Engine } from "./engine.js";
import init from "./gpir_wasm.js";

export { GpirError } from "./error.js";

const PIECE_BYTES = 16 << 10;

/** @type {Promise<unknown> | undefined} */
let loading;

/** @type {typeof import("./types.js").connect} */
export async function connect(url, options = {}) {
  /** All clients share one instance: a second `init` under way would replace the first one's memory. */
  const load = () => {
    loading ??= readFile(options.wasmUrl ?? new URL("./gpir_wasm_bg.wasm", import.meta.url)).then(
      (module) => init({ module_or_path: module }),
      (error) => {
        loading = undefined;
        throw new Error(`the WebAssembly could not be loaded, which wasmUrl may mend: ${error}`);
      },
    );
    return loading;
  };
  return Client.connect(new URL(url), options, async (receive) => {
    // A connection that stayed open would tie lookups together, and show when the program ends.
    const headers = { connection: "close" };
    const engine = new Engine(
      { load, headers, upload: (url, post) => upload(url, post, receive) },
      receive,
    );
    return { send: (call) => engine.enqueue(call), close: () => engine.close() };
  });
}

/**
 * Hands a body over in pieces, each when the connection has taken the last.
 *
 * @param {string} url
 * @param {import("./link.js").Post} post
 * @param {(progress: import("./link.js").Progress) => void} report
 */
function upload(url, post, report) {
  const total = post.body.length;
  let sent = 0;
  const body = new ReadableStream({
    pull(stream) {
      if (sent >= total) return stream.close();
      if (sent > 0) report({ sent, total });
      stream.enqueue(post.body.slice(sent, sent + PIECE_BYTES));
      sent += PIECE_BYTES;
    },
  });
  const headers = { ...post.headers, "content-length": String(total) };
  const streamed = { ...post, headers, body, duplex: "half" };
  return fetch(url, streamed);
}
