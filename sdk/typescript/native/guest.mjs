// Bundles the app as a build does, to learn what a guest would be made of.

import { existsSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { resolve } from "node:path";
import process from "node:process";
import { absentModules, RESOLVE } from "../bundler/packages.mjs";
import { bundler, modulesOf, polyfillsFor, refuseAbsent } from "../bundler/polyfills.mjs";

const ENTRY = "src/main.ts";

/**
 * @returns {Promise<{ imports: Map<string, string>, inlined: RegExp[], polyfills: string }>} Where each
 * import leads, by `importKey`; the packages' modules whose own imports must follow that; and a file.
 */
export async function inspectGuest() {
  /** @type {Map<string, string>} */
  const imports = new Map();
  /** @type {RegExp[]} */
  const inlined = [];
  /** @type {import("rolldown").Plugin} */
  const recorder = {
    name: "recorder",
    async resolveId(id, importer, { kind }) {
      const found = importer && (await this.resolve(id, importer, { kind }));
      if (found && !found.external) imports.set(importKey(id, importer), found.id);
      return found || null;
    },
    moduleParsed({ id, inputFormat }) {
      if (inputFormat === "es" && id.includes("/node_modules/")) inlined.push(new RegExp(`${id.replace(/\W/g, "\\$&")}$`));
    },
  };
  /** @type {import("rolldown").Plugin} */
  const fromNode = { name: "from-node", resolveId: (id) => (isBuiltin(id) || id.startsWith("jco:") ? { id, external: true } : null) };
  const { rolldown } = await bundler();
  const options = { platform: /** @type {const} */ ("neutral"), external: [/^alga:/], resolve: RESOLVE, logLevel: /** @type {const} */ ("silent") };
  const build = existsSync(ENTRY) && (await rolldown({ ...options, input: ENTRY, plugins: [recorder, absentModules, fromNode] }));
  const modules = build ? modulesOf((await build.generate({ codeSplitting: false })).output[0]) : [];
  refuseAbsent(modules);

  // Node.js needs only those that would behave otherwise. A test may call `fetch` itself.
  const script = await polyfillsFor([...modules, { id: "/node_modules/", code: "fetch" }], (name) => name === "fetch" || name === "text");
  const polyfills = resolve("node_modules/.cache/alga/polyfills.js");
  mkdirSync(resolve(polyfills, ".."), { recursive: true });
  writeFileSync(`${polyfills}.${process.pid}`, script);
  renameSync(`${polyfills}.${process.pid}`, polyfills);
  return { imports, inlined, polyfills };
}

/**
 * The project's own files share a key for each package, so that a test gets the app's copy of it.
 * @param {string} id
 * @param {string} importer
 */
export function importKey(id, importer) {
  return id.startsWith(".") || isBuiltin(id) || importer.includes("/node_modules/") ? `${importer}\n${id}` : id;
}
