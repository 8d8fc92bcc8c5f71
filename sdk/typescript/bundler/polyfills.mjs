// Finds out what a bundle uses that the engine lacks or gets wrong, and makes a script that mends that.
import { existsSync, readdirSync, readFileSync, realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import process from "node:process";
import { fileURLToPath, pathToFileURL, URL } from "node:url";
import { dataFor } from "../polyfills/locales.mjs";
import { owner } from "./packages.mjs";

/** @typedef {{ id: string, code: string }} Module */

const COLLATES = /\.localeCompare\(|\bIntl\b[^;]*\bCollator\b/;

/** Each file of polyfills/, with what shows that code needs it. */
const NEEDED_BY = {
  abort: /\bAbort(Signal|Controller)\b|\.signal\b|\bfetch\b/,
  bodies: /\bfetch\b|\b(Request|Response|ReadableStream|Blob)\b/,
  fetch: /(?<!\b(app|\.\s*|["']))\bfetch\b|\b(globalThis|self|window)\b[^;]*\bfetch\b/,
  url: /\bURL\.(canParse|parse)\b/,
  console: /\bconsole\.(error|warn|log|info|debug)\b/,
  listener: /\baddEventListener\(["']fetch/,
  text: new RegExp(String.raw`\.(normalize|toLocale(Lower|Upper)Case)\(|${COLLATES.source}`),
};

/** Each package of FormatJS, likewise. */
const FORMATS = {
  pluralrules: /\bIntl\b|\.toLocale(Date|Time)?String\b/,
  numberformat: /\bIntl\b|\.toLocale(Date|Time)?String\b/,
  datetimeformat: /\bDateTimeFormat\b|\.toLocale(Date|Time)?String\b/,
  relativetimeformat: /\bRelativeTimeFormat\b/,
  listformat: /\bListFormat\b/,
};

/** A tag in quotes. Two letters alone may be any word, so they count only where a locale is expected. */
const LOCALE = /(?<=["'`])[a-z]{2,3}(-[A-Z][a-z]{3})?-([A-Z]{2}|\d{3}|[A-Z][a-z]{3})(?=-u-|["'`])|(?<=(ocale\w*|Format|Rules)\W{1,5}["'`])[a-z]{2}(?=-u-|["'`])/g;

/** What TypeScript's library describes, and a guest lacks. */
const ABSENT =
  /\bnew (WebSocket|EventSource|XMLHttpRequest|Worker|BroadcastChannel|MessageChannel|SharedArrayBuffer|FileReader|URLPattern|Text(En|De)coderStream|Intl\.(Segmenter|DisplayNames|DurationFormat))\(|(?<![.\w])(WebAssembly|Atomics|navigator|caches|indexedDB)\.\w+[(;),]|\bIntl\.supportedValuesOf\(|\bcrypto\.subtle\.(?!digest|importKey|sign|verify)\w+\(/g;

const PROJECT = process.cwd();
/** @param {string} path */
const sdk = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

/**
 * The bundler that jco has brought.
 * @returns {Promise<typeof import("rolldown")>}
 */
export function bundler() {
  const jco = realpathSync(join(PROJECT, "node_modules/@bytecodealliance/jco"));
  return import(pathToFileURL(createRequire(`${jco}/`).resolve("rolldown")).href);
}

/**
 * Those of a chunk's modules that are not jco's own, with only the code that is left of each.
 * @param {import("rolldown").OutputChunk} chunk
 * @returns {Module[]}
 */
export function modulesOf(chunk) {
  return Object.entries(chunk.modules)
    .filter(([id]) => !/^\0|\/(jco-std|unenv)\//.test(id))
    .map(([id, { code }]) => ({ id, code: (code ?? "").replace(/^\s*(\/\/|\/?\*).*$/gm, "") }));
}

/** @param {Module} module */
const isOwn = ({ id }) => !id.includes("/node_modules/") && !id.startsWith(sdk(""));

/**
 * Fails if the app's own code calls what a guest lacks. A package may well not reach such a call.
 * @param {Module[]} modules
 */
export function refuseAbsent(modules) {
  const whole = modules.map((it) => it.code).join("\n");
  for (const { id, code } of modules.filter(isOwn)) {
    for (const [call] of code.matchAll(ABSENT)) {
      const name = call.replace(/^new |\W$/g, "");
      const isProvided = new RegExp(String.raw`\b(typeof|class|function|var|let|const) ${name.split(".")[0]}\b(?!\.)|[({,] ?${name.split(".")[0]}[,) ]|\btypeof ${name}|\.${name} =`);
      if (name.match(/^(Intl|crypto)\./) ? !whole.includes(`typeof ${name}`) : !isProvided.test(whole)) {
        throw new Error(`${owner(id)} uses ${name}, which a guest does not have`);
      }
    }
  }
}

/**
 * The script, which is empty if the code needs nothing.
 * @param {Module[]} modules
 * @param {(name: string) => boolean} isWanted
 */
export async function polyfillsFor(modules, isWanted = () => true) {
  const whole = modules.map((it) => it.code).join("\n");
  const own = Object.entries(NEEDED_BY).filter(([name, sign]) => isWanted(name) && sign.test(whole));
  const lines = [...intl(whole, modules.filter(isOwn)), ...own.map(([name]) => `import "./polyfills/${name}.ts";`)];
  if (COLLATES.test(whole)) lines.push(`import { supplyCollator } from "./polyfills/collator.ts"; supplyCollator(${JSON.stringify(defaultOrder())});`);
  if (isWanted("regexp")) lines.push(...unicodeProperties(whole));
  if (lines.length === 0) return "";
  const entry = sdk("polyfills.js");
  /** @type {import("rolldown").Plugin} */
  const virtual = { name: "entry", resolveId: (id) => (id === entry ? id : null), load: (id) => (id === entry ? lines.join("\n") : null) };
  const { rolldown } = await bundler();
  const build = await rolldown({
    input: entry,
    plugins: [virtual],
    tsconfig: false,
    // The SDK's package.json says that its modules have no effects.
    treeshake: false,
    checks: { pluginTimings: false },
    onLog(_, { code, message }) {
      if (code === "UNRESOLVED_IMPORT") throw new Error(`${message}\nRun \`sh sdk/install.sh\` to install the SDK's own packages.`);
    },
  });
  return (await build.generate({ format: "iife", minify: true })).output[0].code;
}

/**
 * @param {string} whole
 * @param {Module[]} own
 */
function intl(whole, own) {
  const formats = Object.entries(FORMATS).flatMap(([name, sign]) => (FORMATS.pluralrules.test(whole) && sign.test(whole) ? [`@formatjs/intl-${name}`] : []));
  if (formats.length === 0) return [];
  const folder = (/** @type {string} */ name) => join(dirname(createRequire(import.meta.url).resolve(name)), "locale-data");
  const known = readdirSync(folder("@formatjs/intl-numberformat")).flatMap((file) => (file.endsWith(".js") ? [file.slice(0, -3)] : []));
  // English, those that the app's own code has in quotes, and those that it only learns of as it runs.
  const quoted = own.flatMap(({ code }) => code.match(LOCALE) ?? []);
  const listed = JSON.parse(readFileSync(join(PROJECT, "package.json"), "utf8")).alga?.locales ?? [];
  const bundled = [...new Set(["en", ...quoted, ...listed].flatMap((tag) => dataFor(tag, known) ?? []))];
  const dataOf = (/** @type {string} */ name) =>
    bundled.flatMap((tag) => [tag, tag.split("-")[0]].map((it) => join(folder(name), `${it}.js`)).find(existsSync) ?? []);
  const files = [
    sdk("polyfills/no-intl.ts"),
    ...["@formatjs/intl-getcanonicallocales", "@formatjs/intl-locale"].map((name) => `${name}/polyfill-force.js`),
    ...formats.flatMap((name) => [`${name}/polyfill-force.js`, ...dataOf(name)]),
    ...(FORMATS.datetimeformat.test(whole) ? ["@formatjs/intl-datetimeformat/add-all-tz.js"] : []),
  ];
  const otherCalendars = bundled.filter((tag) => new Intl.DateTimeFormat(tag).resolvedOptions().calendar !== "gregory");
  return [
    ...files.map((file) => `import ${JSON.stringify(file)};`),
    `import { guardIntl } from "./polyfills/intl.ts"; guardIntl(${JSON.stringify({ known, bundled, otherCalendars })});`,
  ];
}

/** Unicode's default order as Node.js has it, in the form that polyfills/collator.ts takes. */
function defaultOrder() {
  const by = (/** @type {Intl.CollatorOptions["sensitivity"]} */ sensitivity) => new Intl.Collator("en", { sensitivity }).compare;
  const [letter, accent] = [by("base"), by("accent")];
  const all = Array.from({ length: 0x20000 - 2 }, (_, point) => String.fromCodePoint(point + 2));
  const sorted = all.filter((it) => !/[\p{Cn}\p{Co}\p{Cs}]/u.test(it) && it === it.normalize("NFKC")).sort(by("variant"));
  return sorted.map((it, at) => (letter(sorted[at - 1] ?? "", it) ? "\0" : accent(sorted[at - 1] ?? "", it) ? "\x01" : "") + it).join("");
}

/**
 * jco rewrites `\p{…}` in literals. For one in a string, this lists the characters that it stands for.
 * @param {string} whole
 */
function unicodeProperties(whole) {
  /** @type {Record<string, string>} */
  const classes = {};
  for (const escape of new Set(whole.match(/\\[pP]\{[\w=]+\}/g))) {
    let test;
    try {
      test = new RegExp(escape, "u");
    } catch {
      continue;
    }
    classes[escape] = "";
    for (let point = 0, wasIn = false; point <= 0x110000; point++) {
      const isIn = point < 0x110000 && test.test(String.fromCodePoint(point));
      if (isIn !== wasIn) classes[escape] += isIn ? `\\u{${point.toString(16)}}-` : `\\u{${(point - 1).toString(16)}}`;
      wasIn = isIn;
    }
  }
  if (Object.keys(classes).length === 0) return [];
  return [`import { supplyProperties } from "./polyfills/regexp.ts"; supplyProperties(${JSON.stringify(classes)});`];
}
