// An upload that tells its progress, in a browser.
//
// Only XMLHttpRequest can tell it, and that follows redirects. So it is taken from a blank frame whose
// content security policy admits the server's origin alone: a redirect to any other is blocked.

/**
 * @typedef {{ url: string, body: Uint8Array<ArrayBuffer>, cookies: boolean, limit: number }} Upload
 * @typedef {{ status: number, headers?: Record<string, string>, body?: ArrayBuffer }
 *   | "failed" | undefined} Uploaded nothing if it was not tried
 */

/** Room for the text of a refusal. */
const LEAST_LIMIT = 16 << 10;

/**
 * @param {Upload} upload
 * @param {MessagePort} port gets what became of it, and ends it by any message
 * @param {(sent: number) => void} report
 */
export async function upload({ url, body, cookies, limit }, port, report) {
  const { origin } = new URL(url);
  const nameable = /^https?:\/\/[a-z\d.-]+(:\d+)?$/.test(origin);
  // It cannot be kept from sending cookies to the page's own origin.
  if (!globalThis.document || !nameable || (!cookies && origin === location.origin)) {
    return port.postMessage(undefined);
  }
  const frame = document.createElement("iframe");
  /** @param {Uploaded} outcome */
  const end = (outcome) => {
    port.postMessage(outcome);
    port.close();
    frame.remove();
  };
  const request = await fencedRequest(frame, origin).catch(() => undefined);
  if (!request) return end(undefined);

  port.onmessage = () => request.abort();
  request.upload.onprogress = ({ loaded }) => loaded < body.length && report(loaded);
  request.onprogress = ({ loaded }) => loaded > Math.max(limit, LEAST_LIMIT) && request.abort();
  request.onloadend = () => {
    const { status, response, responseURL } = request;
    if (status < 200 || status > 599) return end("failed");
    if (responseURL !== url) return end({ status: 300 });
    const headers = { "retry-after": request.getResponseHeader("retry-after") ?? "" };
    end({ status, headers, body: response });
  };
  request.open("POST", url);
  request.responseType = "arraybuffer";
  request.setRequestHeader("content-type", "application/octet-stream");
  request.send(body);
}

/**
 * @param {HTMLIFrameElement} frame
 * @param {string} origin
 */
async function fencedRequest(frame, origin) {
  frame.style.display = "none";
  await new Promise((loaded) => {
    frame.onload = loaded;
    document.documentElement.append(frame);
  });
  const inside = /** @type {typeof window} */ (frame.contentWindow);
  const policies = [
    { httpEquiv: "content-security-policy", content: `connect-src ${origin}` },
    { name: "referrer", content: "no-referrer" },
  ];
  for (const policy of policies) {
    inside.document.head.append(Object.assign(inside.document.createElement("meta"), policy));
  }
  return new inside.XMLHttpRequest();
}
