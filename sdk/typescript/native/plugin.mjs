// The plug-in for vitest. It is JavaScript because Node.js loads it without compiling it.

import { isBuiltin } from "node:module";
import { fileURLToPath, URL } from "node:url";
import { absence } from "../bundler/packages.mjs";
import { importKey, inspectGuest } from "./guest.mjs";

/** @type {Record<string, string[]>} */
const FUNCTIONS = {
  store: ["put", "get", "list", "delete", "bulkPut"],
  atomic: ["commit", "commitSteps", "increment", "updateCounter", "patch"],
  snapshot: ["getMany"],
  quota: ["usage"],
  feed: ["changes", "latestToken"],
  indexes: ["query"],
  ranges: ["deleteRange"],
  jobs: ["enqueue", "getJob", "cancelJob", "commitJobs"],
  history: ["getAt", "revisions"],
  totals: ["groups"],
  files: ["beginUpload", "writeUpload", "finishUpload", "abortUpload", "commitFiles", "readFile"],
};

const GUESTS = "as-a-guest:";

/** @param {string} path */
const file = (path) => fileURLToPath(new URL(path, import.meta.url));

/**
 * Gives the app the modules that it has as a guest, and each test its own storage.
 * @returns {import("vitest/config").Plugin}
 */
export function algaStorage() {
  /** @type {Map<string, string>} */
  let imports;
  return {
    name: "alga-storage",
    enforce: "pre",
    async config(config) {
      const guest = await inspectGuest();
      imports = guest.imports;
      // First, so that the project's own set-up can replace `fetch` in its turn.
      const setupFiles = [file("setup.ts"), config.test?.setupFiles ?? []].flat();
      config.test = { ...config.test, setupFiles };
      return { test: { env: { ALGA_TEST_POLYFILLS: guest.polyfills }, server: { deps: { inline: guest.inlined } } } };
    },
    // Vite asks no plug-in about a module of Node.js, so it has to go by another name.
    transform(code, importer) {
      const renamed = code.replace(/(?<=\b(?:from|import)\s?\(?["'])[\w:/]+(?=["'])/g, (id) =>
        isBuiltin(id) && imports.has(importKey(id, importer)) ? GUESTS + id : id,
      );
      return renamed === code ? null : { code: renamed, map: null };
    },
    // The NUL is how Vite marks a module that has no file.
    resolveId: (id, importer = "") => (id.startsWith("alga:storage/") ? `\0${id}` : imports.get(importKey(id.replace(GUESTS, ""), importer))),
    load(id) {
      if (absence(id) !== undefined) return `throw new Error(${JSON.stringify(absence(id))});`;
      // What a package leaves out of its build for browsers.
      if (id.startsWith("\0rolldown/empty")) return "export default {};";
      if (!id.startsWith("\0alga:storage/")) return undefined;
      const [, name = ""] = id.split(/[/@]/);
      const exports = (FUNCTIONS[name] ?? []).map(
        (it) => `const $${it} = (...args) => callHost("${name}.${it}", ...args); export { $${it} as ${it} };`,
      );
      return [`import { callHost } from ${JSON.stringify(file("../src/testing.ts"))};`, ...exports].join("\n");
    },
  };
}
