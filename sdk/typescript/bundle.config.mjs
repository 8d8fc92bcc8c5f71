// For `jco componentize --bundle-config`.
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, relative, resolve } from "node:path";
import { growSplicer } from "./bundler/grow-splicer.mjs";
import { absentModules, RESOLVE } from "./bundler/packages.mjs";
import { modulesOf, polyfillsFor, refuseAbsent } from "./bundler/polyfills.mjs";

await growSplicer();

const build = resolve("build");

/** @type {import("rolldown").Plugin} */
const finish = {
  name: "finish",
  async generateBundle(_, files) {
    for (const chunk of Object.values(files).filter((file) => file.type === "chunk")) {
      const modules = modulesOf(chunk);
      refuseAbsent(modules);
      const polyfills = await polyfillsFor(modules);
      // Run in the global scope, where none of the bundle's names hides a global.
      chunk.code = `${polyfills && `(0, eval)(${JSON.stringify(polyfills)});`}\n${chunk.code}`;

      // `alga-host dev` reads the map from build/, to show errors at the author's own lines.
      const name = `${chunk.fileName}.map`;
      const map = JSON.parse(String(/** @type {import("rolldown").OutputAsset} */ (files[name]).source));
      map.mappings = `;${map.mappings}`;
      mkdirSync(build, { recursive: true });
      writeFileSync(resolve(build, name), JSON.stringify(map));
      // jco refuses a bundle of more than one file.
      Reflect.deleteProperty(files, name);
    }
  },
};

/** @type {import("rolldown").RolldownOptions} */
export default {
  // The host supplies these modules.
  external: [/^alga:storage\//],
  resolve: RESOLVE,
  // jco's default target predates BigInt, and warns at every literal.
  transform: { target: "es2023" },
  plugins: [absentModules, finish],
  output: {
    sourcemap: "hidden",
    sourcemapExcludeSources: true,
    sourcemapPathTransform: (source, map) => relative(build, resolve(dirname(map), source)),
  },
};
