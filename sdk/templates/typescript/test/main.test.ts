// Run these with `alga-host test`. Each starts on empty storage.

import { Namespace } from "alga-storage";
import { send } from "alga-storage/testing";
import { expect, test } from "vitest";
import { handler } from "../src/main.ts";

const notes = new Namespace("notes");

test("visits are counted", async () => {
  notes.put("visits", 41);
  const response = await send(handler, "GET", "/");
  expect(await response.json()).toEqual({ visits: 42 });
});

test("a note is kept", async () => {
  expect((await send(handler, "GET", "/notes/first")).status).toBe(404);
  await send(handler, "PUT", "/notes/first", { json: { text: "hello" } });
  expect(notes.get("first")?.value).toEqual({ text: "hello" });
});
