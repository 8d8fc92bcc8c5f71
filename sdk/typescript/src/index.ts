/** Typed access to `alga:storage` for WebAssembly extensions. */

// eslint-disable-next-line @typescript-eslint/triple-slash-reference -- ambient modules cannot be imported
/// <reference path="./bindings.d.ts" />

export * from "./error.ts";
export * from "./files.ts";
export * from "./forward.ts";
export * from "./history.ts";
export * from "./http.ts";
export * from "./indexes.ts";
export * from "./jobs.ts";
export { stringify } from "./json.ts";
export * from "./ranges.ts";
export * from "./rewrite.ts";
export * from "./storage.ts";
export * from "./totals.ts";
