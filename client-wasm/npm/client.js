// The public client. It passes calls to an engine, which may be on another thread.
import { GpirError } from "./error.js";
import { settle } from "./value.js";

/**
 * @import * as Api from "./types.js"
 * @import { Call, Fetched, Message, Settings, State } from "./engine.js"
 *
 * @typedef {{ send(call: Call): void, close(): void }} Port
 * @typedef {(receive: (message: Message) => void, fail: (why: string) => void) => Promise<Port>} Start
 */

/** What an upload sends within this time has filled a buffer, and says nothing of the line. */
const SETTLING_MS = 500;

/** @param {unknown} protocol */
function checkProtocol(protocol) {
  if (protocol !== "onion" && protocol !== "one-shot") {
    throw new TypeError('a protocol must be "onion" or "one-shot"');
  }
}

/** @param {unknown} key */
function checkedKey(key) {
  if (typeof key !== "string") throw new TypeError("a key must be a string");
  return key;
}

/** @param {unknown} index */
function checkedIndex(index) {
  if (typeof index !== "number" || !Number.isSafeInteger(index) || index < 0) {
    throw new RangeError("an index must be a whole number from 0 up");
  }
  return index;
}

/**
 * @param {URL} server
 * @param {Api.Options} options
 * @returns {Settings}
 */
function checkedSettings(server, options) {
  const { protocol, rememberKeys = false, cookies = true, patienceMs = 30_000 } = options;
  const { maxManifestBytes = Infinity, manifestHash } = options;
  if (protocol !== undefined) checkProtocol(protocol);
  if (!/^https?:$/.test(server.protocol)) throw new TypeError("the URL must be http or https");
  if (typeof cookies !== "boolean") throw new TypeError("cookies must be true or false");
  if (!(patienceMs >= 0)) throw new RangeError("patienceMs must be a number from 0 up");
  if (!(maxManifestBytes >= 0)) throw new RangeError("maxManifestBytes must be a number from 0 up");
  if (manifestHash !== undefined && !/^[\da-f]{64}$/i.test(manifestHash)) {
    throw new TypeError("manifestHash must be 64 hexadecimal digits");
  }
  const url = server.origin + server.pathname.replace(/\/+$/, "");
  const measureUploads = Boolean(options.onUpload);
  return { url, rememberKeys, cookies, measureUploads, patienceMs, maxManifestBytes, manifestHash };
}

/** @implements {Api.Client} */
export class Client {
  /** @type {Port | undefined} */
  #port;
  #listeners;
  /** @type {{ resolve(fetched?: Fetched): void, reject(error: Error): void }[]} oldest first */
  #pending = [];
  /** @type {GpirError | undefined} */
  #ended;
  /** @type {State} */
  #state = {};
  /** @type {Api.Trace | undefined} */
  #trace;
  /** @type {{ step?: Api.Step, at: number, buffered: number }} */
  #latest = { at: 0, buffered: 0 };

  /**
   * @param {URL} server
   * @param {Api.Options} options
   * @param {Start} start
   */
  static async connect(server, options, start) {
    const settings = checkedSettings(server, options);
    const client = new Client(options);
    client.#port = await start(
      (message) => client.#receive(message),
      (why) => client.#end(new GpirError("failed", why)),
    );
    try {
      await client.#call({ method: "connect", settings });
      if (options.protocol) await client.setProtocol(options.protocol);
    } catch (error) {
      client.close();
      throw error;
    }
    return client;
  }

  /** @param {Api.Options} options */
  constructor({ onProgress, onUpload }) {
    this.#listeners = { onProgress, onUpload };
  }

  get database() {
    return /** @type {Api.Database} */ (this.#state.database);
  }

  get rememberedUntil() {
    return this.#state.rememberedUntil;
  }

  get trace() {
    return this.#trace;
  }

  /** @param {string} key */
  async lookup(key) {
    return this.#lookUpOne([checkedKey(key)], []);
  }

  /** @param {number} index */
  async lookupIndex(index) {
    return this.#lookUpOne([], [checkedIndex(index)]);
  }

  /** @param {Iterable<string>} keys */
  async lookupMany(keys) {
    if (typeof keys === "string") throw new TypeError("lookupMany takes a list of keys");
    return (await this.#fetch([...keys].map(checkedKey), [])).results;
  }

  /** @param {Iterable<number>} indices */
  async lookupManyIndices(indices) {
    return (await this.#fetch([], [...indices].map(checkedIndex))).results;
  }

  /** @param {Api.Protocol} protocol */
  async setProtocol(protocol) {
    checkProtocol(protocol);
    await this.#call({ method: "setProtocol", protocol });
  }

  /** @param {boolean} remember */
  async setRememberKeys(remember) {
    await this.#call({ method: "setRememberKeys", remember: Boolean(remember) });
  }

  async prepare() {
    await this.#call({ method: "prepare" });
  }

  async forgetKeys() {
    await this.#call({ method: "forgetKeys" });
  }

  close() {
    this.#end(new GpirError("closed", "the client was closed"));
  }

  /**
   * @param {string[]} keys
   * @param {number[]} indices
   */
  async #lookUpOne(keys, indices) {
    const { results, outcomes, ...seen } = await this.#fetch(keys, indices);
    const [[result], [outcome]] = [results, outcomes];
    if (result.status === "rejected") throw result.reason;
    if ("server" in outcome) this.#trace = { ...seen, server: outcome.server };
    return result.value;
  }

  /**
   * @param {string[]} keys
   * @param {number[]} indices
   */
  async #fetch(keys, indices) {
    const fetched = /** @type {Fetched} */ (await this.#call({ method: "fetch", keys, indices }));
    /** @type {PromiseSettledResult<Api.Value | null>[]} */
    const results = fetched.outcomes.map((outcome) =>
      "code" in outcome
        ? { status: "rejected", reason: new GpirError(outcome.code, outcome.message) }
        : settle(outcome),
    );
    return { ...fetched, results };
  }

  /**
   * @param {Call} call
   * @returns {Promise<Fetched | undefined>}
   */
  #call(call) {
    return new Promise((resolve, reject) => {
      if (this.#ended) throw this.#ended;
      this.#pending.push({ resolve, reject });
      this.#port?.send(call);
    });
  }

  /** @param {Message} message */
  #receive(message) {
    if (this.#ended) return;
    if ("step" in message) {
      this.#latest = { step: message.step, at: performance.now(), buffered: 0 };
      this.#listeners.onProgress?.(message.step);
    } else if ("sent" in message) {
      this.#reportUpload(message);
    } else {
      this.#state = { ...message.state, database: message.state.database ?? this.database };
      const call = this.#pending.shift();
      if ("code" in message) call?.reject(new GpirError(message.code, message.message));
      else call?.resolve(message.fetched);
    }
  }

  /** @param {{ sent: number, total: number }} progress */
  #reportUpload({ sent, total }) {
    const step = this.#latest.step === "sendKeys" ? "sendKeys" : "sendQuery";
    const elapsed = performance.now() - this.#latest.at;
    if (elapsed < SETTLING_MS) this.#latest.buffered = sent;
    const moved = sent === total ? total : sent - this.#latest.buffered;
    const remainingMs = moved > 0 ? (elapsed * (total - moved)) / moved : undefined;
    try {
      this.#listeners.onUpload?.({ step, sent, total, remainingMs });
    } catch (error) {
      // A listener that throws must not change what is sent.
      globalThis.reportError?.(error);
    }
  }

  /** @param {GpirError} error */
  #end(error) {
    if (this.#ended) return;
    this.#ended = error;
    this.#port?.close();
    for (const { reject } of this.#pending.splice(0)) reject(error);
  }
}
