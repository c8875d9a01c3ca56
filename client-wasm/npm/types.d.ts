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
   * Keeps the keys in the browser, which saves their upload on the next visit but lets the server link
   * the visits. They expire a day after they were made, or after 256 lookups in either protocol.
   * Off by default, and without effect in Node or on a page that is neither HTTPS nor localhost.
   */
  rememberKeys?: boolean;
  /**
   * Whether requests to the page's own origin carry its cookies, as a server behind a login needs.
   * A cookie can tie lookups together. On by default; other origins get none either way.
   */
  cookies?: boolean;
  /** A manifest whose `database.manifestHash` would differ from this is refused. */
  manifestHash?: string;
  /**
   * A longer manifest is refused. It takes about as much memory as it is long, which is 256 KiB for
   * each GiB of a database with keys. The default admits the largest database, with 261 MiB.
   */
  maxManifestBytes?: number;
  /** How long a call keeps trying a busy or unreachable server. The default is 30,000. */
  patienceMs?: number;
  /** Called as each step begins. */
  onProgress?: (step: Step) => void;
  /**
   * Called as the keys go up, or a lone query of over 100 KiB. With `cookies: false` and a server on
   * the page's own origin, a browser tells only of the start and the end.
   */
  onUpload?: (upload: Upload) => void;
  /** Where the package's `gpir_worker.js` is served. It must be on the page's own origin. */
  workerUrl?: string | URL;
  /** Where its `gpir_wasm_bg.wasm` is, if not beside the worker. In Node, this names a file. */
  wasmUrl?: string | URL;
}

export interface Upload {
  step: "sendKeys" | "sendQuery";
  /** Bytes that the network has taken. It starts from 0 again if the request is repeated. */
  sent: number;
  total: number;
  /** At the rate so far. It is unknown while only the socket's buffer has been filled. */
  remainingMs: number | undefined;
}

/** Calls may overlap. They run in the order they were made. */
export interface Client {
  /** The database as it was at the latest call. */
  readonly database: Database;
  /** When the stored keys expire, in milliseconds since 1970. Undefined if this client has none. */
  readonly rememberedUntil: number | undefined;
  /** What the latest successful `lookup` or `lookupIndex` sent and received. */
  readonly trace: Trace | undefined;
  /** The value under `key`, or null. The server cannot tell which. */
  lookup(key: string): Promise<Value | null>;
  /** The record at `index` of a raw database, or null past its end. */
  lookupIndex(index: number): Promise<Value | null>;
  /**
   * Looks up any number of keys, up to 32 side by side, and gives a result for each, in order. An
   * error other than `badAnswer` ends the call, and is the reason of each key that has no answer by then.
   */
  lookupMany(keys: Iterable<string>): Promise<PromiseSettledResult<Value | null>[]>;
  /** The same for indices. */
  lookupManyIndices(indices: Iterable<number>): Promise<PromiseSettledResult<Value | null>[]>;
  /** Changes the option `rememberKeys`: stores the present keys, or erases the stored copy. */
  setRememberKeys(remember: boolean): Promise<void>;
  /** Changes the option `protocol` for the calls that follow. */
  setProtocol(protocol: Protocol): Promise<void>;
  /** Makes and uploads keys now, which the first lookup would otherwise do. One-shot has none. */
  prepare(): Promise<void>;
  /** Erases the keys, stored ones too, and drops the manifest. The next lookup starts afresh. */
  forgetKeys(): Promise<void>;
  /** Wipes the secret and ends the worker. Calls under way fail with the code `closed`. */
  close(): void;
}

export interface Database {
  name: string;
  /** `raw` is looked up by index, and the others by key. */
  kind: "table" | "files" | "passwords" | "raw" | "list";
  entries: number;
  /** Keys to try, which the server chose. */
  examples: string[];
  /** What the server offers, its first choice first. */
  protocols: Protocol[];
  /** The columns that make up a table's key. Give several as a line of CSV, or with tabs between. */
  keyColumns: string[];
  /** Whether keys match in any letter case. */
  ignoreCase: boolean;
  /** What a database of passwords holds. The client does the hashing. */
  passwordHash: "sha1" | "ntlm" | undefined;
  /** The hash of all that can shape a request, as 64 hexadecimal digits. */
  manifestHash: string;
}

/**
 * Values come from the server: show them as text, never as markup.
 *
 * Each field but `type` is unpacked when it is first read, and throws `badAnswer` if it is malformed.
 * That takes a time which depends on the value, so read values after the last lookup of a series.
 */
export type Value =
  | { type: "rows"; columns: string[]; rows: Partial<Record<string, string>>[] }
  | { type: "text"; text: string }
  | { type: "bytes"; bytes: Uint8Array }
  | { type: "password"; count: number }
  | { type: "listed" };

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
 * - `refused`: the server rejected or redirected a request, or does not offer the protocol.
 * - `badAnswer`: the answer did not decrypt. Do not retry, or report it to the server: one that
 *   damages answers on purpose learns from which lookups fail.
 * - `closed`: `close` was called.
 * - `failed`: anything else, such as a server that is not GPIR, or a manifest that the options refuse.
 */
export type ErrorCode = "unreachable" | "busy" | "refused" | "badAnswer" | "closed" | "failed";

export class GpirError extends Error {
  constructor(code: ErrorCode, message: string);
  readonly code: ErrorCode;
}
