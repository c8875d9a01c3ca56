// Drives the WebAssembly session: one call at a time, timed, with the keys kept if that was asked.
import { Session } from "./gpir_wasm.js";

/**
 * @import { Database, ErrorCode, Protocol, Step, Trace, Value } from "./types.js"
 * @import { KeyStore } from "./key-store.js"
 *
 * @typedef {{ method: "connect", url: string, rememberKeys: boolean, patienceMs: number }
 *   | { method: "lookup", key: string }
 *   | { method: "lookupIndex", index: number }
 *   | { method: "setProtocol", protocol: Protocol }
 *   | { method: "prepare" | "forgetKeys" }} Call
 * @typedef {{ database: Database, value?: Value, trace?: Trace }} Reply
 * @typedef {{ step: Step } | { reply: Reply } | { code: ErrorCode, message: string }} Message
 */

export class Engine {
  #load;
  #post;
  #Store;
  /** @type {Session | undefined} */
  #session;
  /** @type {KeyStore | undefined} */
  #store;
  /**
   * The store even if this client does not use it: an earlier one may have left keys there.
   *
   * @type {KeyStore | undefined}
   */
  #anyStore;
  /** Whether the session's keys are also in the store. */
  #stored = false;
  /** @type {{ step: Step, at: number }[]} */
  #begun = [];
  #queue = Promise.resolve();
  #closed = false;

  /**
   * @param {() => Promise<unknown>} load loads the WebAssembly
   * @param {(message: Message) => void} post gets each step, and one reply or error per call
   * @param {typeof KeyStore} [Store]
   */
  constructor(load, post, Store) {
    this.#load = load;
    this.#post = post;
    this.#Store = Store;
  }

  /** @param {Call} call */
  enqueue(call) {
    this.#queue = this.#queue.then(async () => {
      if (this.#closed) return;
      this.#post(
        await this.#run(call).then(
          (reply) => ({ reply }),
          (error) => ({ code: codeOf(error), message: String(error?.message ?? error) }),
        ),
      );
    });
  }

  /** Wipes the secret key, once the call under way has ended. */
  close() {
    this.#closed = true;
    this.#queue = this.#queue.then(() => this.#session?.free());
  }

  /**
   * @param {Call} call
   * @returns {Promise<Reply>}
   */
  async #run(call) {
    this.#begun = [];
    if (call.method === "connect") {
      await this.#load();
      this.#session = new Session(call.url, call.patienceMs, (/** @type {Step} */ step) => {
        this.#begun.push({ step, at: performance.now() });
        this.#post({ step });
      });
      this.#anyStore = this.#Store && new this.#Store(call.url);
      if (call.rememberKeys) this.#store = this.#anyStore;
    }
    const session = this.#session;
    if (!session) throw new Error("the client is not connected");

    let found;
    switch (call.method) {
      case "connect":
        await session.connect();
        break;
      case "setProtocol":
        session.setProtocol(call.protocol);
        break;
      case "forgetKeys":
        session.forgetKeys();
        await this.#anyStore?.clear();
        break;
      case "prepare":
        await this.#withKeys(session, () => session.prepare());
        break;
      case "lookup":
        found = await this.#withKeys(session, () => this.#traced(session.lookup(call.key)));
        break;
      case "lookupIndex":
        found = await this.#withKeys(session, () => this.#traced(session.lookupIndex(call.index)));
    }
    return { database: session.database(), ...found };
  }

  /**
   * Runs `act` with the stored keys, which another tab may have replaced or forgotten, and stores
   * any that it makes.
   *
   * @template T
   * @param {Session} session
   * @param {() => Promise<T>} act
   */
  async #withKeys(session, act) {
    const saved = await this.#store?.load();
    if (saved) this.#stored = session.restoreKeys(saved);
    else if (this.#stored) session.forgetKeys();
    saved?.fill(0);
    try {
      return await act();
    } finally {
      const made = this.#begun.some(({ step }) => step === "sendKeys");
      const keys = made && this.#store ? session.saveKeys() : undefined;
      if (keys) this.#stored = (await this.#store?.save(keys)) ?? false;
      keys?.fill(0);
    }
  }

  /**
   * @param {Promise<{ value?: Value } & Omit<Trace, "steps">>} lookup
   * @returns {Promise<{ value?: Value, trace: Trace }>}
   */
  async #traced(lookup) {
    const { value, ...seen } = await lookup;
    const end = performance.now();
    const steps = this.#begun.map(({ step, at }, number, all) => ({
      step,
      ms: (all[number + 1]?.at ?? end) - at,
    }));
    return { value, trace: { steps, ...seen } };
  }
}

/**
 * @param {{ code?: unknown } | undefined} error
 * @returns {ErrorCode}
 */
function codeOf(error) {
  // The session's errors have a named code. A DOMException's is a number.
  return typeof error?.code === "string" ? /** @type {ErrorCode} */ (error.code) : "failed";
}
