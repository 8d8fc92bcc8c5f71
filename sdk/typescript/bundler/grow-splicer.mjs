// jco edits the JavaScript engine with a tool, the splicer, that is itself WebAssembly. Its memory
// grows to half a gigabyte in thousands of steps, and Node collects garbage over and over meanwhile.
// That is half of a build's time. Growing it in one step changes nothing in what is built.
import { existsSync, realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";

const SPLICER = "@bytecodealliance/componentize-js/lib/spidermonkey-embedding-splicer.js";
const BYTES = 512 << 20;

export async function growSplicer() {
  try {
    // The copy that the running jco will load.
    const folders = createRequire(realpathSync(process.argv[1] ?? "")).resolve.paths("jco") ?? [];
    const file = folders.map((folder) => join(folder, SPLICER)).find(existsSync);
    const { splicer } = await import(pathToFileURL(file ?? "").href);
    splicer.stubWasi(new Uint8Array(BYTES), [], "not WIT");
  } catch {
    // The splicer has copied its argument in, refused the WIT, and freed the room for its real work.
    // Or this is another version of jco, whose builds are then only slower.
  }
}
