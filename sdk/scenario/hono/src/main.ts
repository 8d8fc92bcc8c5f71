// Each route uses something that the engine lacks by itself. The tests run both natively and on the component.

import { forward, serve } from "alga-storage";
import { Hono } from "hono";
import { build } from "several-builds";

const app = new Hono();
const instant = new Date("2026-07-01T10:00:00Z");

const attempt = async (action: () => unknown): Promise<unknown> => {
  try {
    return await action();
  } catch (error) {
    return String(error);
  }
};

const lookUp = (caches: Map<string, number>) => caches.get("a");

app.get("/intl", (c) =>
  c.json([
    instant.toLocaleString("en-US", { timeZone: "America/New_York", hourCycle: "h23" }),
    new Intl.DateTimeFormat("de", { dateStyle: "long", timeZone: "Pacific/Auckland" }).format(instant),
    [1234.5].toLocaleString("de-DE"),
    instant.getHours(),
  ]),
);

app.get("/locale/:tag", async (c) => c.json([await attempt(() => instant.toLocaleDateString(c.req.param("tag")))]));

app.get("/text", (c) =>
  c.json([
    "é".normalize("NFD").length,
    ["b", "É", "a10", "A", "a2", "e", "Yuksel", "Yılmaz", "к", "ї", "😀", "ขนม", "เกม"].sort((one, other) => one.localeCompare(other, "en", { numeric: true })),
    new RegExp(String.raw`^[\p{Lu}\d]\P{Lu}$`, "u").test("Éé"),
    URL.canParse("no URL"),
  ]),
);

app.get("/abort", async (c) => {
  const controller = new AbortController();
  const either = AbortSignal.any([new AbortController().signal, controller.signal]);
  either.throwIfAborted();
  controller.abort("enough");
  return c.json([await attempt(() => either.throwIfAborted()), await attempt(() => fetch("http://127.0.0.1/", { signal: either }))]);
});

app.post("/fetch", async (c) => {
  const { url, redirect } = await c.req.json<{ url: string; redirect?: RequestRedirect }>();
  const said = await attempt(async () => {
    const answer = await fetch(new Request(url, { redirect }).clone());
    return [answer.status, answer.redirected, answer.url.slice(0, 60), await answer.clone().text(), (await answer.blob()).type];
  });
  return c.json([said]);
});

app.get("/absent", (c) => c.json([build, typeof WebSocket, typeof navigator, typeof crypto.subtle.encrypt]));
app.get("/away", (c) => c.redirect(c.req.query("to") ?? ""));
app.get("/echo", (c) => c.json([lookUp(new Map([["a", 1]]))], 200, { "x-own": "Zoë", "x-echo": c.req.header("x-name") ?? "" }));
app.get("/prefix", (c) => c.text(c.req.header("x-forwarded-prefix") ?? ""));
app.get("/throw", () => {
  throw new RangeError("on purpose");
});

export const handler = serve((request) => forward(request, app));
