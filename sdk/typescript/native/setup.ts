// Vitest runs this before each file of tests. It gives Node.js what the SDK finds in a guest, and no more.

import { readFileSync } from "node:fs";
import { env } from "node:process";
import { runInThisContext } from "node:vm";
import { aroundEach } from "vitest";
import { CALL_BUILT, CALL_HOST } from "../src/testing.ts";
import { supplyRawJson } from "./digits.ts";
import { fetchThroughHost } from "./fetch.ts";
import { callHost, callHostLater, onEmptyStorage } from "./host.ts";

if (typeof aroundEach !== "function") throw new Error("alga-storage needs vitest 4.1 or newer");

supplyRawJson();
Object.assign(globalThis, { [CALL_HOST]: callHost, fetch: fetchThroughHost });
if (env.ALGA_TEST_BUILT) {
  const callBuilt = async (name: string, ...args: unknown[]): Promise<unknown> => ((await callHostLater(name, ...args)) as { Ok: unknown }).Ok;
  Object.assign(globalThis, { [CALL_BUILT]: callBuilt });
}
runInThisContext(readFileSync(env.ALGA_TEST_POLYFILLS ?? "", "utf8"));

// Packages look for these, and must choose as they do in a guest.
for (const name of ["BroadcastChannel", "EventSource", "navigator", "TextDecoderStream", "TextEncoderStream", "URLPattern", "WebSocket"]) {
  Reflect.deleteProperty(globalThis, name);
}
for (const name of ["decrypt", "deriveBits", "deriveKey", "encrypt", "exportKey", "generateKey", "unwrapKey", "wrapKey"]) {
  Object.defineProperty(crypto.subtle, name, { value: undefined, configurable: true });
}
aroundEach((runTest) => onEmptyStorage(runTest));
