/**
 * Connects to the GPIR server at `url` and fetches the public description of its database.
 *
 * ```js
 * const client = await connect("https://lookup.example.org");
 * const value = await client.lookup("SNOWMAN");
 * ```
 */
export function connect(url: string | URL, options?: Options): Promise<Client>;

/**
 * - `onion`: small lookups, after one upload of 2.4 MiB of keys that ties them together.
 * - `one-shot`: each lookup is one larger request that stands alone, and is answered sooner.
 */
export type Protocol = "onion" | "one-shot";

export interface Options {
  /** Lookups use this protocol and never another. The default is the first that the server offers. */
  protocol?: Protocol;
  /**
   * Keeps the keys in IndexedDB, which saves their upload on the next visit but lets the server link
   * the visits. Off by default, and without effect in Node.
   */
  rememberKeys?: boolean;
  /** How long a call keeps trying a busy or unreachable server. The default is 30,000. */
  patienceMs?: number;
  /** Called as each step begins. */
  onProgress?: (step: Step) => void;
}

/** Calls may overlap. They run in the order they were made. */
export interface Client {
  /** The database as it was at the latest call. */
  readonly database: Database;
  /** What the latest successful lookup sent and received. */
  readonly trace: Trace | undefined;
  /** The value under `key`, or null. The server cannot tell which. */
  lookup(key: string): Promise<Value | null>;
  /** The record at `index` of a raw database, or null past its end. */
  lookupIndex(index: number): Promise<Value | null>;
  /** Changes the option `protocol` for the calls that follow. */
  setProtocol(protocol: Protocol): Promise<void>;
  /** Makes and uploads keys now, which the first lookup would otherwise do. One-shot has none. */
  prepare(): Promise<void>;
  /** Erases the keys, stored ones too. The next lookup makes new ones. */
  forgetKeys(): Promise<void>;
  /** Frees the worker and its memory. Calls under way fail with the code `closed`. */
  close(): void;
}

export interface Database {
  name: string;
  /** `raw` is looked up by index, and the others by key. */
  kind: "table" | "files" | "passwords" | "raw";
  entries: number;
  /** Keys to try, which the server chose. */
  examples: string[];
  /** What the server offers, its first choice first. */
  protocols: Protocol[];
}

/** Values come from the server: show them as text, never as markup. */
export type Value =
  | { type: "rows"; columns: string[]; rows: Partial<Record<string, string>>[] }
  | { type: "text"; text: string }
  | { type: "bytes"; bytes: Uint8Array }
  | { type: "password"; count: number };

export type Step =
  | "fetchManifest"
  | "makeKeys"
  | "sendKeys"
  | "makeQuery"
  | "sendQuery"
  | "decode"
  | "waitBusy"
  | "waitUnreachable";

export interface Trace {
  protocol: Protocol;
  /** The steps in order. `sendQuery` includes the server's time. */
  steps: { step: Step; ms: number }[];
  /** The request's body: all that the server received. */
  query: Uint8Array;
  /** The response's body. */
  answer: Uint8Array;
  /** The server's own account of the query's batch. One-shot's product counts as `rowselMs`. */
  server: { batch: number; queueMs: number; expandMs: number; rowselMs: number; coltorMs: number };
}

/**
 * - `unreachable`, `busy`: it stayed so for `patienceMs`.
 * - `refused`: the server rejected a request or does not offer the protocol. The message says why.
 * - `badAnswer`: the answer did not decrypt. Do not retry, or report it to the server: one that
 *   damages answers on purpose learns from which lookups fail.
 * - `closed`: `close` was called.
 * - `failed`: anything else, such as a server that is not GPIR.
 */
export type ErrorCode = "unreachable" | "busy" | "refused" | "badAnswer" | "closed" | "failed";

export class GpirError extends Error {
  constructor(code: ErrorCode, message: string);
  readonly code: ErrorCode;
}
