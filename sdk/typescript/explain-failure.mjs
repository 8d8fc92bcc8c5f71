// Prints why jco failed, given its output on standard input. jco runs the app's top level as it
// builds, and an exception there is shown at the author's own lines, as `alga-host dev` shows others.
import { readFileSync } from "node:fs";
import { SourceMap } from "node:module";
import process from "node:process";

const output = readFileSync(0, "utf8");
const thrown = /top-level script\n(\S+\.js):(\d+):(\d+) ([^]*?)\n(?:Additionally, | +at )/.exec(output);

function explain([, bundle, line, column, message]) {
  const map = new SourceMap(JSON.parse(readFileSync(`build/${bundle}.map`, "utf8")));
  const frames = [...output.matchAll(/@\S+\.js:(\d+):(\d+)$/gm)].map((frame) => frame.slice(1));
  const entries = (frames.length > 0 ? frames : [[line, column]]).map(([line, column]) => map.findEntry(line - 1, column - 1));
  // The innermost place also counts if it is in a package, which is then the one at fault.
  const places = entries
    .filter(({ originalSource }) => originalSource && !/^\.\.\/sdk\/|absent:|\/jco-std\//.test(originalSource))
    .filter(({ originalSource }, index) => index === 0 || !originalSource.includes("node_modules/"))
    .map(({ originalSource, originalLine }) => `    at ${originalSource.replace("../", "")}:${originalLine + 1}\n`);
  return `${message.trim()}\n${[...new Set(places)].join("")}`;
}

const refused = /^.*, which a guest does not have$/m.exec(output)?.[0].replace(/.*Error: /, "");
process.stderr.write(thrown ? explain(thrown) : refused ? `Error: ${refused}\n` : output);
