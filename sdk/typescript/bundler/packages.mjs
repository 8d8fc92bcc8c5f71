// Which build of a package a guest gets, and what becomes of the modules that only Node.js has.
import { existsSync, readFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { relative } from "node:path";

/** @type {import("rolldown").InputOptions["resolve"]} */
export const RESOLVE = {
  conditionNames: ["workerd", "worker", "browser"],
  mainFields: ["browser", "module", "main"],
  aliasFields: [["browser"]],
};

/** jco has these in plain JavaScript. For any other it would add an import that no host provides. */
const PORTABLE = /^(node:)?(assert|async_hooks|buffer|crypto|diagnostics_channel|events|path|querystring|stream|string_decoder|timers|url|util)(\/|$)/;
const ABSENT = "\0absent:";
const IN_PACKAGE = /^(.*node_modules\/((?:@[^/]+\/)?[^/]+))\//;

/**
 * The package that a module is part of, or else its file.
 * @param {string} id
 */
export function owner(id) {
  const name = IN_PACKAGE.exec(id)?.[2];
  return name === undefined ? relative(".", id) : `the package ${name}`;
}

/**
 * Puts a module that throws in place of each absent one. So an import fails the build, which runs the
 * app's top level, while a `require` that is guarded or never reached does no harm.
 * @type {import("rolldown").Plugin}
 */
export const absentModules = {
  name: "absent-modules",
  async resolveId(id, importer) {
    if (!isBuiltin(id) || PORTABLE.test(id) || !importer || /^\0|\/(jco-std|unenv)\//.test(importer)) return null;
    if (/^(node:)?process$/.test(id)) return this.resolve("jco:node-process-globals", importer);
    // The package may name a stand-in for browsers, or one may be installed under this name.
    const manifest = `${IN_PACKAGE.exec(importer)?.[1]}/package.json`;
    const standIn = existsSync(manifest) ? JSON.parse(readFileSync(manifest, "utf8")).browser?.[id] : undefined;
    if (standIn !== undefined || (await this.resolve(`${id}/`, importer))) return null;
    const message = `${owner(importer)} needs node:${id.replace(/^node:/, "")}, which a guest does not have`;
    // As CommonJS, it has whatever names are imported from it.
    return { id: `${ABSENT}${encodeURIComponent(message)}.cjs`, moduleSideEffects: false };
  },
  load: (id) => (id.startsWith(ABSENT) ? `module.exports = {}; throw new Error(${JSON.stringify(absence(id))});` : null),
};

/**
 * The message of a module that stands for an absent one.
 * @param {string} id
 */
export function absence(id) {
  return id.startsWith(ABSENT) ? decodeURIComponent(id.slice(ABSENT.length, -".cjs".length)) : undefined;
}
