// From what a lookup found to its value, in the format of docs/specification.md.
//
// A server can plant a value that takes long to unpack, and time the next request. So a value is
// unpacked only when the program first reads it.
import { GpirError } from "./error.js";

/**
 * @import { Database, Trace, Value } from "./types.js"
 *
 * @typedef {object} Answered
 * @property {{ kind: Database["kind"], columns: string[], keyColumn?: number }} schema
 * @property {Uint8Array} key as it is stored
 * @property {Uint8Array} padded the stored value, and bytes that hide its length
 * @property {number} length
 * @property {boolean} found
 * @property {boolean} text whether a table's value is one text
 * @property {boolean} sound whether the answer decrypted, to a run of whole entries
 * @property {Trace["server"]} server
 */

const [BARE, LITERAL, ABSENT, KEY_END, NEXT_ROW, NEXT_CELL] = [0xfa, 0xfb, 0xfc, 0xfd, 0xfe, 0xff];
/** Bounds what a small hostile value can grow to, once every cell has its column's name. */
const MAX_EXPANDED_BYTES = 64 << 20;
const CELL_OVERHEAD = 24;

/** The types of value that each kind of database has: as a rule, and for a text. */
const TYPES = {
  table: ["rows", "text"],
  files: ["bytes", "bytes"],
  raw: ["bytes", "bytes"],
  passwords: ["password", "password"],
  list: ["listed", "listed"],
};

/** @type {Record<string, Record<string, (stored: Uint8Array, answered: Answered) => unknown>>} */
const FIELDS = {
  rows: { columns: (_, { schema }) => [...schema.columns], rows },
  text: { text: (stored, answered) => Object.values(rows(stored, answered)[0])[0] ?? bad("text") },
  bytes: { bytes: (stored) => stored.slice() },
  password: { count },
  listed: {},
};

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/**
 * Makes a value and an error whatever was found, so that a hit, a miss and damage take one time.
 *
 * @param {Answered} answered
 * @returns {PromiseSettledResult<Value | null>}
 */
export function settle(answered) {
  const value = lazyValue(answered);
  const reason = new GpirError("badAnswer", "the answer is damaged, or was made for other keys");
  const sound = answered.sound && (answered.schema.kind !== "list" || answered.length === 0);
  if (!sound) return { status: "rejected", reason };
  return { status: "fulfilled", value: answered.found ? value : null };
}

/** @param {Answered} answered */
function lazyValue(answered) {
  const type = TYPES[answered.schema.kind][Number(answered.text)];
  const value = { type };
  for (const [name, unpack] of Object.entries(FIELDS[type])) {
    /** @type {{ field: unknown } | undefined} */
    let known;
    Object.defineProperty(value, name, {
      enumerable: true,
      configurable: true,
      get() {
        known ??= { field: unpack(answered.padded.subarray(0, answered.length), answered) };
        return known.field;
      },
      set(field) {
        known = { field };
      },
    });
  }
  // Node's console would show the getters in place of their values.
  Object.defineProperty(value, Symbol.for("nodejs.util.inspect.custom"), {
    value: () => ({ ...value }),
  });
  return /** @type {Value} */ (value);
}

/**
 * @param {Uint8Array} stored
 * @param {Answered} answered
 */
function rows(stored, { schema: { columns, keyColumn }, key }) {
  const names = new TextEncoder().encode(columns.join("")).length;
  const rowBytes = names + key.length + CELL_OVERHEAD * (columns.length + 1);
  const count = stored.reduce((count, byte) => count + Number(byte === NEXT_ROW), 1);
  if (count * rowBytes > MAX_EXPANDED_BYTES) bad("count of rows");

  return split(stored, NEXT_ROW).map((marked) => {
    const row = without(BARE, marked);
    const keyEnd = row.indexOf(KEY_END);
    /** @type {(string | undefined)[]} */
    const cells = split(row.subarray(keyEnd + 1), NEXT_CELL).map((cell) =>
      cell.length === 1 && cell[0] === ABSENT ? undefined : text(cell),
    );
    const written = text(row.subarray(0, Math.max(keyEnd, 0))) || text(key);
    if (keyColumn !== undefined) {
      cells.length = Math.max(cells.length, keyColumn);
      cells.splice(keyColumn, 0, written);
    }
    if (cells.slice(columns.length).some((cell) => cell !== undefined)) bad("count of cells");
    // Unlike assignment, this treats a column named `__proto__` as any other.
    const fields = columns.map((column, at) => [column, cells[at]]);
    return Object.fromEntries(fields.filter(([, cell]) => cell !== undefined));
  });
}

/** @param {Uint8Array} stored */
function count(stored) {
  let number = 0n;
  for (const [at, byte] of stored.entries()) {
    number = (number << 7n) | BigInt(byte & 0x7f);
    if (number >> 64n || byte < 0x80 !== (at === stored.length - 1)) bad("count");
  }
  return stored.length > 0 ? Number(number) : bad("count");
}

/** @param {Uint8Array} cell */
function text(cell) {
  try {
    return utf8.decode(without(LITERAL, cell));
  } catch {
    return bad("cell");
  }
}

/**
 * @param {number} mark
 * @param {Uint8Array} bytes
 */
function without(mark, bytes) {
  return bytes[0] === mark ? bytes.subarray(1) : bytes;
}

/**
 * @param {Uint8Array} bytes
 * @param {number} mark
 */
function split(bytes, mark) {
  const parts = [];
  let start = 0;
  for (let end = bytes.indexOf(mark); end >= 0; end = bytes.indexOf(mark, start)) {
    parts.push(bytes.subarray(start, end));
    start = end + 1;
  }
  return [...parts, bytes.subarray(start)];
}

/**
 * @param {string} what
 * @returns {never}
 */
function bad(what) {
  throw new GpirError("badAnswer", `malformed record: a bad ${what}`);
}
