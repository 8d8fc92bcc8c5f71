// Run these with `alga-host test`. Each starts on empty storage.

import { runJobs, send } from "alga-storage/testing";
import { expect, test } from "vitest";
import { handler } from "../src/main.ts";

test("a note that is not there is not found", async () => {
  expect((await send(handler, "GET", "/notes/first")).status).toBe(404);
});

test("a job counts a note's words", async () => {
  await send(handler, "PUT", "/notes/first", { json: { text: "hello there" } });
  expect(await runJobs(handler)).toBe(1);
  const note = await send(handler, "GET", "/notes/first");
  expect(await note.json()).toEqual({ text: "hello there", words: 2 });
});
