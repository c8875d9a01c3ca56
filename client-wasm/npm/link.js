// A session's way to its server: `fetch`, which windows, workers and Node all have.

/**
 * @import { Step } from "./types.js"
 *
 * @typedef {Uint8Array<ArrayBuffer>} Bytes
 * @typedef {{ path: string, body?: Bytes, accept: string, limit: number, abreast: number }} Outgoing
 * @typedef {{ step: Step } | { sent: number, total: number }} Progress
 * @typedef {RequestInit & { body: Bytes, headers: Record<string, string>, signal: AbortSignal }} Post
 *
 * @typedef {object} Platform
 * @property {Record<string, string>} headers added to every request
 * @property {(url: string, post: Post, limit: number) => Promise<Response | undefined>} upload
 *   makes a request and reports its progress, or gives nothing if it has no way to
 */

/** The time for a request, besides that of its bytes on the line. */
const REQUEST_MS = 180_000;
/** The slowest line that is waited for: 64 kbit/s. */
const BYTES_PER_MS = 8;
/** A shorter body is gone too soon for its progress to matter. */
const LARGE_BODY_BYTES = 100 << 10;

export class Link {
  #settings;
  #platform;
  #report;
  /** @type {Set<AbortController>} */
  #underWay = new Set();
  #wake = () => {};
  #reached = false;
  closed = false;

  /**
   * @param {{ url: string, cookies: boolean, measureUploads: boolean }} settings
   * @param {Platform} platform
   * @param {(progress: Progress) => void} report
   */
  constructor(settings, platform, report) {
    this.#settings = settings;
    this.#platform = platform;
    this.#report = report;
  }

  /** @param {Outgoing} outgoing */
  async send(outgoing) {
    if (this.closed) throw new Error("the client was closed");
    const control = new AbortController();
    this.#underWay.add(control);
    let deadline = performance.now() + REQUEST_MS;
    /** @type {ReturnType<typeof setTimeout> | undefined} */
    let timer;
    const allow = (bytes = 0) => {
      deadline += (bytes * outgoing.abreast) / BYTES_PER_MS;
      clearTimeout(timer);
      const late = () => control.abort(new Error("the request timed out"));
      timer = setTimeout(late, deadline - performance.now());
    };
    const end = () => {
      clearTimeout(timer);
      this.#underWay.delete(control);
      control.abort();
    };

    allow(outgoing.body?.length);
    const response = await this.#request(outgoing, control.signal).catch((error) => {
      end();
      throw this.#explained(error);
    });
    this.#reached = true;
    const reader = response.body?.getReader();
    return {
      status: response.type === "opaqueredirect" ? 300 : response.status,
      retryAfter: response.headers.get("retry-after"),
      async read() {
        const piece = (await reader?.read())?.value;
        allow(piece?.length);
        return piece;
      },
      end,
    };
  }

  /**
   * @param {Outgoing} outgoing
   * @param {AbortSignal} signal
   */
  async #request({ path, body, accept, limit, abreast }, signal) {
    const url = this.#settings.url + path;
    /** @satisfies {RequestInit} */
    const common = {
      signal,
      redirect: "manual",
      // A cache's validators and a referrer would bring back what a server once handed out.
      cache: "no-store",
      referrerPolicy: "no-referrer",
      credentials: this.#settings.cookies ? "same-origin" : "omit",
    };
    const { headers } = this.#platform;
    if (!body) return fetch(url, { ...common, headers: { ...headers, accept } });

    const type = { "content-type": "application/octet-stream" };
    const post = { ...common, method: "POST", headers: { ...headers, ...type }, body };
    const total = body.length;
    if (!this.#settings.measureUploads || abreast > 1 || total < LARGE_BODY_BYTES) {
      return fetch(url, post);
    }
    this.#report({ sent: 0, total });
    const response = (await this.#platform.upload(url, post, limit)) ?? (await fetch(url, post));
    if (response.ok) this.#report({ sent: total, total });
    return response;
  }

  /**
   * A browser fails a request that the server does not allow just as one that does not arrive.
   *
   * @param {unknown} error
   */
  #explained(error) {
    const origin = globalThis.location?.origin;
    const foreign = origin && origin !== new URL(this.#settings.url).origin;
    if (this.#reached || !foreign || !(error instanceof TypeError)) return error;
    return `${error.message}. If it is running, start it with --allow-origin ${origin}`;
  }

  /**
   * @param {number} ms
   * @returns {Promise<void>}
   */
  sleep(ms) {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms);
      this.#wake = () => resolve(clearTimeout(timer));
      if (this.closed) this.#wake();
    });
  }

  /** @param {Step} step */
  begin(step) {
    this.#report({ step });
  }

  /** Ends whatever is under way. */
  close() {
    this.closed = true;
    for (const control of this.#underWay) control.abort();
    this.#wake();
  }
}
