// The public client. It passes calls to an engine, which may be on another thread.

/**
 * @import * as Api from "./types.js"
 * @import { Call, Message, Reply } from "./engine.js"
 *
 * @typedef {{ send(call: Call): void, close(): void }} Port
 * @typedef {(receive: (message: Message) => void, fail: (why: string) => void) => Port} Start
 */

/** @implements {Api.GpirError} */
export class GpirError extends Error {
  /**
   * @param {Api.ErrorCode} code
   * @param {string} message
   */
  constructor(code, message) {
    super(message);
    this.name = "GpirError";
    this.code = code;
  }
}

/** @param {unknown} protocol */
function checkProtocol(protocol) {
  if (protocol !== "onion" && protocol !== "one-shot") {
    throw new TypeError('a protocol must be "onion" or "one-shot"');
  }
}

/** @implements {Api.Client} */
export class Client {
  #port;
  #onProgress;
  /** @type {{ resolve(reply: Reply): void, reject(error: Error): void }[]} oldest first */
  #pending = [];
  /** @type {GpirError | undefined} */
  #ended;
  /** @type {Api.Database | undefined} */
  #database;
  /** @type {Api.Trace | undefined} */
  #trace;

  /**
   * @param {URL} server
   * @param {Api.Options} options
   * @param {Start} start
   */
  static async connect(server, options, start) {
    const { protocol, rememberKeys = false, patienceMs = 30_000, onProgress } = options;
    if (protocol !== undefined) checkProtocol(protocol);
    if (!/^https?:$/.test(server.protocol)) throw new TypeError("the URL must be http or https");
    if (!(patienceMs >= 0)) throw new RangeError("patienceMs must be a number from 0 up");
    const url = server.origin + server.pathname.replace(/\/+$/, "");
    const client = new Client(start, onProgress);
    try {
      await client.#call({ method: "connect", url, rememberKeys, patienceMs });
      if (protocol) await client.setProtocol(protocol);
    } catch (error) {
      client.close();
      throw error;
    }
    return client;
  }

  /**
   * @param {Start} start
   * @param {Api.Options["onProgress"]} onProgress
   */
  constructor(start, onProgress) {
    this.#onProgress = onProgress;
    this.#port = start(
      (message) => this.#receive(message),
      (why) => this.#end(new GpirError("failed", why)),
    );
  }

  get database() {
    return /** @type {Api.Database} */ (this.#database);
  }

  get trace() {
    return this.#trace;
  }

  /** @param {string} key */
  async lookup(key) {
    if (typeof key !== "string") throw new TypeError("a key must be a string");
    return (await this.#call({ method: "lookup", key })).value ?? null;
  }

  /** @param {number} index */
  async lookupIndex(index) {
    if (!Number.isSafeInteger(index) || index < 0) {
      throw new RangeError("an index must be a whole number from 0 up");
    }
    return (await this.#call({ method: "lookupIndex", index })).value ?? null;
  }

  /** @param {Api.Protocol} protocol */
  async setProtocol(protocol) {
    checkProtocol(protocol);
    await this.#call({ method: "setProtocol", protocol });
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
   * @param {Call} call
   * @returns {Promise<Reply>}
   */
  #call(call) {
    return new Promise((resolve, reject) => {
      if (this.#ended) throw this.#ended;
      this.#pending.push({ resolve, reject });
      this.#port.send(call);
    });
  }

  /** @param {Message} message */
  #receive(message) {
    if (this.#ended) return;
    if ("step" in message) {
      this.#onProgress?.(message.step);
    } else if ("reply" in message) {
      this.#database = message.reply.database;
      this.#trace = message.reply.trace ?? this.#trace;
      this.#pending.shift()?.resolve(message.reply);
    } else {
      this.#pending.shift()?.reject(new GpirError(message.code, message.message));
    }
  }

  /** @param {GpirError} error */
  #end(error) {
    if (this.#ended) return;
    this.#ended = error;
    this.#port.close();
    for (const { reject } of this.#pending.splice(0)) reject(error);
  }
}
