// Keeps one server's keys in the browser. Where storage is refused or full, keys last for one visit.
//
// IndexedDB only marks a value as deleted, and its bytes stay in the profile. So it holds the keys
// XORed with a random pad. The pad is in a file of the origin, which can be overwritten in place.

/**
 * @typedef {{ bytes: Uint8Array, expires: number, lookups: number }} Keys
 * @typedef {Keys & { tag: string }} Sealed the tag says which pad its bytes are under
 */

const STORE = "keys";
const TAG_BYTES = 16;

export class KeyStore {
  #server;

  /** @param {string} server */
  constructor(server) {
    this.#server = server;
  }

  /**
   * Gives the keys, if they can still serve. So many lookups are counted against them beforehand,
   * so that neither a second tab nor a crash gets more out of them.
   *
   * @param {number} lookups
   * @returns {Promise<Keys | undefined>}
   */
  take(lookups) {
    return this.#exclusively(async (name) => {
      /** @type {Sealed | undefined} */
      const sealed = await transact((store) => store.get(name));
      if (!sealed || !isLive(sealed)) return void (await erase(name));
      await transact((store) => store.put({ ...sealed, lookups: sealed.lookups - lookups }, name));
      const file = await (await (await folder()).getFileHandle(name)).getFile();
      const pad = new Uint8Array(await file.arrayBuffer());
      const { bytes, tag } = xor(sealed.bytes, pad);
      return tag === sealed.tag ? { ...sealed, bytes } : undefined;
    }).catch(() => undefined);
  }

  /**
   * @param {Keys} keys
   * @returns {Promise<boolean>} whether they were stored
   */
  save(keys) {
    return this.#exclusively(async (name) => {
      const pad = crypto.getRandomValues(new Uint8Array(keys.bytes.length + TAG_BYTES));
      await overwrite(await (await folder()).getFileHandle(name, { create: true }), () => pad);
      const sealed = { ...keys, ...xor(keys.bytes, pad) };
      await transact((store) => store.put(sealed, name), { create: true });
      return true;
    }).catch(() => false);
  }

  /** Fails only if keys are left behind. */
  async clear() {
    let begun = false;
    const erasing = this.#exclusively((name) => {
      begun = true;
      return erase(name);
    });
    // Where no lock is to be had, nothing was ever stored.
    await erasing.catch((error) => (begun ? Promise.reject(error) : undefined));
  }

  /** Erases every server's keys that have expired, and those of release 1.0.0, which never would. */
  async sweep() {
    /** @param {string} name */
    const tidy = async (name) => {
      if (!isLive(await transact((store) => store.get(name)))) await erase(name);
    };
    try {
      for (const name of ((await transact((store) => store.getAllKeys())) ?? []).map(String)) {
        await (navigator.locks?.request(name, () => tidy(name)) ?? tidy(name));
      }
    } catch {
      // The next client tries again.
    }
  }

  /**
   * @template T
   * @param {(name: string) => Promise<T>} act gets the name of this server's entry and of its pad
   */
  async #exclusively(act) {
    const hash = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(this.#server));
    const name = `gpir-${hex(new Uint8Array(hash, 0, 16))}`;
    return await navigator.locks.request(name, () => act(name));
  }
}

/** @param {Sealed | undefined} sealed */
function isLive(sealed) {
  return sealed !== undefined && sealed.lookups > 0 && Date.now() < sealed.expires;
}

/** @param {Uint8Array} bytes */
function hex(bytes) {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/**
 * Puts bytes under a pad or takes them from under it, and wipes the pad. Its end is its tag.
 *
 * @param {Uint8Array} bytes
 * @param {Uint8Array} pad
 */
function xor(bytes, pad) {
  const tag = hex(pad.subarray(bytes.length));
  const result = { bytes: bytes.map((byte, at) => byte ^ pad[at]), tag };
  pad.fill(0);
  return result;
}

async function folder() {
  return navigator.storage.getDirectory();
}

/**
 * Writes over a file's own bytes. The other way to write, `createWritable`, makes a new file.
 *
 * @param {any} file a FileSystemFileHandle, with the method that only workers have
 * @param {(length: number) => Uint8Array} contents
 */
async function overwrite(file, contents) {
  const access = await file.createSyncAccessHandle();
  try {
    access.write(contents(await access.getSize()), { at: 0 });
    await access.flush();
  } finally {
    await access.close();
  }
}

/** @param {string} name */
async function erase(name) {
  const files = await folder().catch(() => undefined);
  const file = await files?.getFileHandle(name).catch(() => undefined);
  if (file) {
    await overwrite(file, (length) => new Uint8Array(length));
    await files?.removeEntry(name);
  }
  await transact((store) => store.delete(name));
}

/**
 * @template T
 * @param {(store: IDBObjectStore) => IDBRequest<T>} act
 * @returns {Promise<T | undefined>} once it is committed, or nothing if there is no database
 */
function transact(act, { create = false } = {}) {
  return new Promise((resolve, reject) => {
    const opening = indexedDB.open("gpir", 1);
    opening.onupgradeneeded = () => {
      if (create) opening.result.createObjectStore(STORE);
      else opening.transaction?.abort();
    };
    opening.onerror = (event) => {
      event.preventDefault();
      if (create) reject(opening.error);
      else resolve(undefined);
    };
    opening.onsuccess = () => {
      const transaction = opening.result.transaction(STORE, "readwrite");
      const request = act(transaction.objectStore(STORE));
      transaction.oncomplete = () => resolve(request.result);
      transaction.onabort = () => reject(transaction.error);
      opening.result.close();
    };
  });
}
