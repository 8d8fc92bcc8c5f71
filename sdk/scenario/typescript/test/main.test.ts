// Under `alga-host test`, the scenario must answer as it does in a guest.

import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { env } from "node:process";
import { setTimeout as pause } from "node:timers/promises";
import { cancelJob, Files, getAt, getJob, history, json, Namespace, serve, totals, Transaction } from "alga-storage";
import { advanceClock, allowOrigin, runJobs, send } from "alga-storage/testing";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { additions, handler, migrations } from "../src/main.ts";

const notes = new Namespace<number>("notes");

test("the scenario answers as in a guest", async () => {
  const response = await send(handler, "POST", "/scenario");
  expect(await response.json()).toEqual(JSON.parse(readFileSync("expected.json", "utf8")));
});

describe.concurrent("tests that run at once", () => {
  beforeAll(() => {
    expect(() => notes.get("count")).toThrow("not in beforeAll");
  });
  beforeEach(() => {
    notes.increment("count");
  });
  test.for([2, 3, 4])("keep their own count to %i", async (last, { expect }) => {
    for (let count = 2; count <= last; count++) {
      await pause(1);
      expect(notes.increment("count").value).toBe(count);
    }
  });
});

test("a handler gets the headers that a guest would", async () => {
  const echo = serve((request) => json(request.headers));
  const response = await send(echo, "GET", "/", { headers: { "X-Kept": "1", Authorization: "hidden" } });
  expect(await response.json()).toEqual([["x-kept", "1"]]);
});

test("a test gets the headers that a client would", async () => {
  const headers: [string, string][] = [["x-kept", "1"], ["set-cookie", "a=b"], ["access-control-allow-origin", "*"], ["content-length", "7"]];
  const response = await send(serve(() => ({ status: 200, headers, body: new Uint8Array() })), "HEAD", "/");
  expect([...response.headers]).toEqual([["content-length", "7"], ["x-kept", "1"]]);
});

test("a service is called under the host's rules", async () => {
  const origin = env.SERVICE ?? "";
  await expect(fetch(origin)).rejects.toThrow("NetworkError");

  allowOrigin(origin);
  new Namespace("secrets").put("api-key", "sk-hunter2");
  const quote = await send(handler, "POST", "/quote", { json: `${origin}/echo` });
  expect(await quote.json()).toMatchObject({ body: { symbol: "ALGA" } });
});

test.runIf(env.FAIL)("made_to_fail", () => {
  expect(notes.increment("count").value, "on purpose").toBe(2);
});

test("jobs run when the clock has moved", async () => {
  const numbers = new Namespace<number>("numbers");
  const transaction = new Transaction().put(numbers, "brief", 1, { ttlSeconds: 60 });
  expect(transaction.enqueue(additions, 1, { delaySeconds: 600 }).enqueue(additions, -1).commit()).toMatchObject([{ type: "put" }]);
  cancelJob(additions.enqueue(10));
  expect(await runJobs(handler)).toBe(1);
  advanceClock(366 * 86_400);
  expect(await runJobs(handler)).toBe(3);
  expect([numbers.get("sum")?.value, numbers.get("brief")]).toEqual([101, undefined]);
  expect(transaction.jobIds.map(getJob)).toMatchObject([undefined, { state: "failed", attempts: 2, payload: -1 }]);
});

test("a rewrite goes in pieces, and history has what it replaced", async () => {
  const numbers = new Namespace<unknown>("numbers");
  for (let n = 100; n < 170; n++) numbers.put(String(n), n, { metadata: { n }, ttlSeconds: 3600 });
  const { updatedAt } = numbers.put("text", "as it is");
  await pause(5);
  migrations.enqueue({ from: "1", to: "2" });
  expect(await runJobs(handler)).toBe(3);
  expect(numbers.get("169")).toMatchObject({ value: 338, revision: 2, metadata: { n: 169 }, ttlExpiresAt: expect.any(String) as string });
  expect(history(numbers, "100").items.map((it) => [it.value, it.endedAt === null])).toEqual([[200, true], [100, false]]);
  expect([getAt(numbers, "164", new Date(updatedAt))?.value, getAt(numbers, "none", updatedAt)]).toEqual([164, undefined]);
  expect(numbers.get("text")?.revision).toBe(1);
});

test("a file is a stream, and appears with the records of its commit", async () => {
  const reports = new Files("reports");
  const upload = reports.create("a.csv", { contentType: "text/csv" }).write("é,");
  await new Blob([new Uint8Array(70_000).fill(65)]).stream().pipeTo(upload.writable);
  expect(reports.open("a.csv")).toBeUndefined();
  expect(new Transaction().put(notes, "report", 1).file(upload.write("z")).commit()).toMatchObject([{ key: "report" }, { key: "a.csv" }]);
  const file = reports.open("a.csv");
  expect(await new Response(file?.stream()).text()).toBe(`é,${"A".repeat(70_000)}z`);
  expect(await new Response(file?.stream(2, 5)).text()).toBe(",AA");
  expect(totals(reports, "sizes").items).toEqual([{ group: ["text/csv"], count: 1, sums: [70_004], digits: ["70004"] }]);
  expect(await (await send(serve(() => reports.response("a.csv")), "GET", "/")).text()).toHaveLength(70_003);
  reports.create("a.csv").commit();
  await expect(new Response(file?.stream()).text()).rejects.toThrow("revision 2");
});

test("what JSON cannot hold is refused at any depth", () => {
  class Point {
    x = 1;
  }
  const anything = new Namespace<unknown>("notes");
  const collections = [new Map([["x", 1]]), new Set([1]), new Uint8Array(2), new URLSearchParams("a=1"), new ArrayBuffer(1), Buffer.from("ab"), [undefined]];
  const others = [Promise.resolve(1), /x/, Object.assign(new Error("x"), { code: 1 }), new Date(NaN), () => 1, Symbol("s")];
  for (const lossy of [...collections, ...others]) {
    expect(() => anything.put("k", lossy)).toThrow("which is not JSON");
    expect(() => anything.put("k", { deep: [lossy] })).toThrow("which is not JSON");
  }
  expect(() => json(Promise.resolve(1))).toThrow("Promise");
  expect(anything.get("k")).toBeUndefined();

  anything.put("k", { at: new Date(0), point: new Point(), none: undefined, empty: {}, bare: Object.create(null) as object });
  expect(anything.get("k")?.value).toEqual({ at: "1970-01-01T00:00:00.000Z", point: { x: 1 }, empty: {}, bare: {} });
});
