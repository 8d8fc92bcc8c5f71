// For `jco componentize --bundle-config`.
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, relative, resolve } from "node:path";
import { growSplicer } from "./grow-splicer.mjs";

await growSplicer();

const build = resolve("build");

// `alga-host dev` reads the map from build/, to show errors at the author's own lines.
const keepSourceMap = {
  name: "keep-source-map",
  generateBundle(_, files) {
    for (const name of Object.keys(files).filter((name) => name.endsWith(".js.map"))) {
      mkdirSync(build, { recursive: true });
      writeFileSync(resolve(build, name), files[name].source);
      // jco refuses a bundle of more than one file.
      Reflect.deleteProperty(files, name);
    }
  },
};

export default {
  // The host supplies these modules.
  external: [/^alga:storage\//],
  // jco's default target predates BigInt, and warns at every literal.
  transform: { target: "es2023" },
  plugins: [keepSourceMap],
  output: {
    sourcemap: "hidden",
    sourcemapExcludeSources: true,
    sourcemapPathTransform: (source, map) => relative(build, resolve(dirname(map), source)),
  },
};
