// Drives the WebAssembly session: one call at a time, timed, with the keys kept if that was asked.
// No work here depends on what a lookup found, so a call that waits its turn gives nothing away.
import { Session, wipeStack } from "./gpir_wasm.js";
import { Link } from "./link.js";

/**
 * @import { Database, ErrorCode, Protocol, Step, Trace } from "./types.js"
 * @import { KeyStore } from "./key-store.js"
 * @import { Platform, Progress } from "./link.js"
 * @import { Answered } from "./value.js"
 *
 * @typedef {object} Settings
 * @property {string} url
 * @property {boolean} rememberKeys
 * @property {boolean} cookies
 * @property {boolean} measureUploads
 * @property {number} patienceMs
 * @property {number} maxManifestBytes
 * @property {string | undefined} manifestHash
 *
 * @typedef {{ method: "connect", settings: Settings }
 *   | { method: "fetch", keys: string[], indices: number[] }
 *   | { method: "setProtocol", protocol: Protocol }
 *   | { method: "setRememberKeys", remember: boolean }
 *   | { method: "prepare" | "forgetKeys" }} Call
 * @typedef {{ code: ErrorCode, message: string }} Failure
 * @typedef {{ outcomes: (Answered | Failure)[] } & Omit<Trace, "server">} Fetched
 * @typedef {{ database?: Database, rememberedUntil?: number }} State
 * @typedef {Progress | ({ state: State } & ({ fetched?: Fetched } | Failure))} Message
 */

export class Engine {
  #host;
  #post;
  /** @type {{ session: Session, link: Link, store?: KeyStore } | undefined} */
  #parts;
  #remember = false;
  /**
   * Set while the session's keys are also in the store.
   *
   * @type {number | undefined}
   */
  #rememberedUntil;
  /** @type {{ step: Step, at: number }[]} */
  #begun = [];
  #queue = Promise.resolve();
  #closed = false;

  /**
   * @param {Platform & { load(): Promise<unknown>, Store?: typeof KeyStore }} host
   * @param {(message: Message) => void} post gets all progress, and one outcome per call
   */
  constructor(host, post) {
    this.#host = host;
    this.#post = post;
  }

  /** @param {Call} call */
  enqueue(call) {
    this.#queue = this.#queue.then(async () => {
      if (this.#closed) return;
      const outcome = await this.#run(call).then(
        (fetched) => ({ fetched }),
        (error) => ({ code: codeOf(error), message: String(error?.message ?? error) }),
      );
      const state = { database: this.#tidyUp(), rememberedUntil: this.#rememberedUntil };
      this.#post({ state, ...outcome });
    });
  }

  /** @returns {Database | undefined} the one in use, once the last call's traces are wiped */
  #tidyUp() {
    try {
      wipeStack();
      return this.#parts?.session.database();
    } catch {
      // The module did not load, or has trapped. The call has failed for that already.
      return undefined;
    }
  }

  /** Ends the call under way, and wipes the secret. */
  close() {
    this.#closed = true;
    this.#parts?.link.close();
    return this.#queue.then(() => this.#parts?.session.free()).catch(() => {});
  }

  /** @param {Settings} settings */
  async #connect(settings) {
    await this.#host.load();
    if (this.#closed) return;
    const link = new Link(settings, this.#host, (progress) => {
      if ("step" in progress) this.#begun.push({ step: progress.step, at: performance.now() });
      this.#post(progress);
    });
    const { url, patienceMs, maxManifestBytes, manifestHash } = settings;
    const session = new Session(link, patienceMs, maxManifestBytes, manifestHash);
    // The store is tidied even if this client does not use it: an earlier one may have.
    const store = this.#host.Store && new this.#host.Store(url);
    this.#parts = { session, link, store };
    this.#remember = settings.rememberKeys;
    await store?.sweep();
    await this.#withKeys(0, () => session.connect());
  }

  /**
   * @param {Call} call
   * @returns {Promise<Fetched | undefined>}
   */
  async #run(call) {
    this.#begun = [];
    if (call.method === "connect") return void (await this.#connect(call.settings));
    if (!this.#parts) throw new Error("the client is not connected");
    const { session, store } = this.#parts;

    switch (call.method) {
      case "setProtocol":
        session.setProtocol(call.protocol);
        break;
      case "setRememberKeys":
        if (call.remember && this.#remember) break;
        // The stored count of lookups is the one that holds, since other tabs add to it.
        await this.#recall(0);
        this.#remember = call.remember;
        this.#rememberedUntil = undefined;
        await (call.remember ? this.#keep() : store?.clear());
        break;
      case "forgetKeys":
        session.forgetKeys();
        this.#rememberedUntil = undefined;
        await store?.clear();
        break;
      case "prepare":
        await this.#withKeys(0, () => session.prepare());
        break;
      case "fetch": {
        const count = call.keys.length + call.indices.length;
        // They count in either protocol, since a server can change that during the call.
        return this.#withKeys(count, async () => {
          const fetched = await session.fetch(call.keys, Float64Array.from(call.indices));
          return { ...fetched, protocol: session.protocol(), steps: this.#steps() };
        });
      }
    }
  }

  /**
   * Runs `act` with the stored keys, and stores any that it makes.
   *
   * @template T
   * @param {number} lookups how many it makes
   * @param {() => Promise<T>} act
   */
  async #withKeys(lookups, act) {
    await this.#recall(lookups);
    try {
      return await act();
    } finally {
      if (this.#begun.some(({ step }) => step === "makeKeys")) await this.#keep();
    }
  }

  /**
   * Takes up the stored keys, which another tab may have used, replaced or forgotten.
   *
   * @param {number} lookups
   */
  async #recall(lookups) {
    if (!this.#remember || !this.#parts) return;
    const { session, store } = this.#parts;
    const keys = await store?.take(lookups);
    const restored = keys && session.restoreKeys(keys.bytes, keys.expires, keys.lookups);
    keys?.bytes.fill(0);
    if (!restored && this.#rememberedUntil) session.forgetKeys();
    this.#rememberedUntil = restored ? keys.expires : undefined;
  }

  /** Stores the session's keys in place of any others. */
  async #keep() {
    const keys = this.#remember ? this.#parts?.session.saveKeys() : undefined;
    if (!keys) return;
    this.#rememberedUntil = (await this.#parts?.store?.save(keys)) ? keys.expires : undefined;
    keys.bytes.fill(0);
  }

  #steps() {
    const end = performance.now();
    return this.#begun.map(({ step, at }, number, all) => ({
      step,
      ms: (all[number + 1]?.at ?? end) - at,
    }));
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
