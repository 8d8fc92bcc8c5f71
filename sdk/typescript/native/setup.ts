// Vitest runs this before each file of tests. It gives Node.js what the SDK finds in a guest.

import { aroundEach } from "vitest";
import { CALL_HOST } from "../src/testing.ts";
import { supplyRawJson } from "./digits.ts";
import { fetchThroughHost } from "./fetch.ts";
import { callHost, onEmptyStorage } from "./host.ts";

if (typeof aroundEach !== "function") throw new Error("alga-storage needs vitest 4.1 or newer");

supplyRawJson();
Object.assign(globalThis, { [CALL_HOST]: callHost, fetch: fetchThroughHost });
aroundEach((runTest) => onEmptyStorage(runTest));
