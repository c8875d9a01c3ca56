// A web developer's own site, on free loopback ports. It serves the folder that it is run in, and
// plays a server: /CONDUCT/v1/… is passed on to a real one, or answered as CONDUCT says.
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer, request as forward } from "node:http";
import { extname } from "node:path";

const TYPES = { ".js": "text/javascript", ".mjs": "text/javascript", ".wasm": "application/wasm" };
const STRICT = "script-src 'self' 'wasm-unsafe-eval'";

/** @param {import("node:http").RequestListener} listener */
async function listen(listener) {
  const server = createServer(listener).listen(0, "127.0.0.1").unref();
  await once(server, "listening");
  return `http://127.0.0.1:${server.address().port}`;
}

/**
 * @param {string} upstream the real server
 * @returns {Promise<string>} the site's origin. Its /heard tells of the requests since last asked.
 */
export async function startSite(upstream) {
  const heard = [];
  /** @type {import("node:http").RequestListener} */
  const respond = async (request, response) => {
    const { method, headers, socket } = request;
    const path = new URL(request.url, upstream).pathname;
    const [, conduct, route] = path.match(/^\/([^/]+)(\/v1\/.*)/) ?? [];
    if (route) heard.push({ conduct, route, port: socket.remotePort, ...headers });
    const [, redirected, where] = conduct?.match(/^(.*)-to-(here|elsewhere)$/) ?? [];

    if (path === "/heard") {
      response.end(JSON.stringify(heard.splice(0)));
    } else if (route === `/v1/${redirected}`) {
      const location = `${where === "here" ? "" : elsewhere}/redirected${route}`;
      request.resume().on("end", () => response.writeHead(307, { location }).end());
    } else if (conduct === "silent" && route !== "/v1/manifest" && route !== "/v1/keys") {
      request.resume();
    } else if (route) {
      const passed = forward(upstream + route, { method, headers }, (reply) => {
        const marks = { "set-cookie": "id=MARK; Path=/", etag: '"MARK"' };
        reply.pipe(response.writeHead(reply.statusCode, { ...reply.headers, ...marks }));
      });
      request.pipe(passed.on("error", () => response.destroy()));
    } else {
      const body = await readFile(`.${path}`).catch(() => "<!doctype html><title>A site</title>");
      if (path.startsWith("/strict/")) response.setHeader("content-security-policy", STRICT);
      const type = typeof body === "string" ? undefined : TYPES[extname(path)];
      response.writeHead(200, { "content-type": type ?? "text/html" }).end(body);
    }
  };
  const elsewhere = await listen(respond);
  return listen(respond);
}

/** Tells the test that started this program where to go, and ends with that test. */
export function announce(/** @type {unknown} */ places) {
  console.log(JSON.stringify(places));
  process.stdin.on("end", () => process.exit()).resume();
}

if (process.argv[1].endsWith("site.mjs")) announce(await startSite(process.argv[2]));
