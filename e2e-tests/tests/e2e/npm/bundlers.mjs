// Puts a small app through each bundler, and serves the results: node bundlers.mjs URL TOOLS
import { copyFileSync, mkdirSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { promisify } from "node:util";
import { announce, startSite } from "./site.mjs";

const [upstream, tools] = process.argv.slice(2);
const [require, requireTool] = [import.meta.url, `${tools}/`].map(createRequire);
const site = await startSite(upstream);
const places = {};

writeFileSync(
  "app.js",
  `import { connect } from "gpir-client";
  const options = Object.fromEntries(new URLSearchParams(location.search));
  window.outcome = connect("${upstream}", options)
    .then((client) => client.lookup("Earth"))
    .then((value) => Object.values(value.rows[0]).join(), (error) => error.message);`,
);

/** Writes a page that runs the `app.js` beside it, and returns its address. */
function page(/** @type {string} */ folder, type = "module") {
  mkdirSync(folder, { recursive: true });
  const script = `<script type="${type}" src="./app.js"></script>`;
  writeFileSync(`${folder}/index.html`, `<!doctype html><title>An app</title>${script}`);
  return `${site}/${folder}/index.html`;
}

page(".");
for (const name of ["vite6", "vite7"]) {
  const vite = await import(`${tools}/${name}/dist/node/index.js`);
  const server = { host: "127.0.0.1", port: 0, hmr: false, watch: null };
  const cacheDir = `node_modules/.${name}`;
  const dev = await vite.createServer({ logLevel: "silent", cacheDir, server });
  // Vite's own `listen` takes port 0 for its default port.
  await new Promise((listening) => dev.httpServer.listen(0, server.host, listening));
  places[`${name} dev`] = `http://${server.host}:${dev.httpServer.address().port}/`;
  const build = { outDir: `strict/${name}` };
  await vite.build({ logLevel: "silent", base: "./", mode: "production", build });
  places[`${name} build`] = `${site}/${build.outDir}/index.html`;
}

const output = { path: resolve("strict/webpack"), filename: "app.js" };
const optimization = { minimize: false };
const config = { mode: "production", entry: "./app.js", output, optimization };
const stats = await promisify(requireTool("webpack"))(config);
if (stats.hasErrors()) throw new Error(stats.toString());
places.webpack = page("strict/webpack", "text/javascript");

for (const [outdir, format] of [
  ["esm", "esm"],
  ["iife", "iife"],
  ["strict/esm", "esm"],
]) {
  const options = { entryPoints: ["app.js"], bundle: true, logLevel: "error", format, outdir };
  await requireTool("esbuild").build(options);
  places[`esbuild ${outdir}`] = page(outdir, format === "esm" ? "module" : "text/javascript");
}
copyFileSync(require.resolve("gpir-client/gpir_worker.js"), "strict/moved.js");
copyFileSync(require.resolve("gpir-client/gpir_wasm_bg.wasm"), "strict/moved.wasm");
const named = "?workerUrl=../moved.js&wasmUrl=../moved.wasm";
places["esbuild with both files named"] = places["esbuild strict/esm"] + named;

announce(places);
