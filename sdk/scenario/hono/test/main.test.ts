import { allowOrigin, send } from "alga-storage/testing";
import { env } from "node:process";
import { expect, test, vi } from "vitest";
import { handler } from "../src/main.ts";

// A busy machine is no failure.
vi.setConfig({ testTimeout: 120_000 });

const get = async (path: string) => (await send(handler, "GET", path)).json();
const service = env.SERVICE ?? "";

test("dates and numbers follow their zone and locale, or name what is missing", async () => {
  expect(await get("/intl")).toEqual(["7/1/2026, 06:00:00", "1. Juli 2026", "1.234,5", 10]);
  expect(await get("/locale/de-DE")).toEqual(["1.7.2026"]);
  expect(await get("/locale/de-CH")).toEqual([expect.stringContaining("no data for the locale de-CH")]);
  expect(await get("/locale/en-u-ca-japanese")).toEqual([expect.stringContaining("not the calendar japanese")]);
});

test("text is Unicode", async () => {
  expect(await get("/text")).toEqual([2, ["😀", "A", "a2", "a10", "b", "e", "É", "Yılmaz", "Yuksel", "ї", "к", "เกม", "ขนม"], true, false]);
  const { headers } = await send(handler, "GET", "/echo", { headers: { "x-name": "Zoë" } });
  expect([headers.get("x-own"), headers.get("x-echo")]).toEqual(["Zoë", "Zoë"]);
});

test("a signal aborts with its reason", async () => {
  expect(await get("/abort")).toEqual(["enough", "enough"]);
});

test("fetch follows the standard", async () => {
  allowOrigin(service);
  const fetched = async (path: string, redirect?: string) =>
    ((await (await send(handler, "POST", "/fetch", { json: { url: service + path, redirect } })).json()) as unknown[])[0];
  expect(await fetched("/redirect?/gzip?3")).toEqual([200, true, `${service}/gzip?3`, "xxx", ""]);
  expect(await fetched("/marked")).toEqual([200, false, `${service}/marked`, "[1]", "application/json"]);
  expect(await fetched("/redirect?/", "manual")).toContain(307);
  expect(await fetched("/status?999")).toContain(999);
  expect(await fetched("/redirect?/", "error")).toMatch(/^TypeError/);
  expect(await fetched(`/?${"x".repeat(9000)}`)).toContain(200);
  expect(await fetched(`/?${"x".repeat(70_000)}`)).toMatch(/^TypeError.*64 KiB/);
});

test("the app has a worker's packages and globals", async () => {
  expect(await get("/absent")).toEqual(["worker", "undefined", "undefined", "undefined"]);
});
