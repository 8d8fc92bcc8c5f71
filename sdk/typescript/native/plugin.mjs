// The plug-in for vitest. It is JavaScript because Node.js loads it without compiling it.

import { fileURLToPath, URL } from "node:url";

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

/** @param {string} path */
const file = (path) => fileURLToPath(new URL(path, import.meta.url));

/**
 * Supplies the modules that a guest gets from the host, and gives each test its own storage.
 * @returns {import("vitest/config").Plugin}
 */
export function algaStorage() {
  return {
    name: "alga-storage",
    enforce: "pre",
    config(config) {
      // First, so that the project's own set-up can replace `fetch` in its turn.
      const setupFiles = [file("setup.ts"), config.test?.setupFiles ?? []].flat();
      config.test = { ...config.test, setupFiles };
    },
    // The NUL is how Vite marks a module that has no file.
    resolveId: (id) => (id.startsWith("alga:storage/") ? `\0${id}` : undefined),
    load(id) {
      if (!id.startsWith("\0alga:storage/")) return undefined;
      const [, name = ""] = id.split(/[/@]/);
      const exports = (FUNCTIONS[name] ?? []).map(
        (it) => `const $${it} = (...args) => callHost("${name}.${it}", ...args); export { $${it} as ${it} };`,
      );
      return [`import { callHost } from ${JSON.stringify(file("../src/testing.ts"))};`, ...exports].join("\n");
    },
  };
}
