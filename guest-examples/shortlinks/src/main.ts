// A link shortener. It is an ordinary Hono app, exported as wasi:http/incoming-handler.

import { Namespace, StorageError, Transaction } from "alga-storage";
import { Hono } from "hono";

const links = new Namespace<{ url: string }>("links");
const clicks = new Namespace<number>("clicks");
const app = new Hono();

app.put("/links/:slug", async (c) => {
  const body = await c.req.json<{ url?: unknown } | null>().catch(() => null);
  const url = webAddress(body?.url);
  // A slug that is taken answers 409.
  return c.json(links.put(c.req.param("slug"), { url }, { ifRevision: 0 }), 201);
});

app.get("/go/:slug", (c) => {
  const slug = c.req.param("slug");
  const link = links.get(slug);
  if (link === undefined) throw new StorageError("NOT_FOUND", "no such link");
  // The check keeps a click from outliving a link that is being deleted.
  new Transaction().check(links, slug, link.revision).increment(clicks, slug).commit();
  return c.redirect(link.value.url);
});

app.get("/links", (c) => {
  const page = links.list({ cursor: c.req.query("cursor") || undefined, includeValues: true });
  const counts = page.items.length > 0 ? clicks.getMany(page.items.map((link) => link.key)) : [];
  const items = page.items.map((link, i) => ({ slug: link.key, ...link.value, clicks: counts[i]?.value ?? 0 }));
  return c.json({ items, nextCursor: page.nextCursor });
});

app.delete("/links/:slug", (c) => {
  const slug = c.req.param("slug");
  new Transaction().delete(links, slug).delete(clicks, slug).commit();
  return c.body(null, 204);
});

app.onError((error, c) => {
  if (error instanceof StorageError) return c.json({ error }, error.status);
  throw error;
});

addEventListener("fetch", (event) => {
  const incoming = event as FetchEvent;
  incoming.respondWith(app.fetch(incoming.request));
});

function webAddress(text: unknown): string {
  try {
    const url = new URL(String(text));
    if (url.protocol === "https:" || url.protocol === "http:") return url.href;
  } catch {
    // Refused below, like any other address that is not the web's.
  }
  throw StorageError.invalid("url", 'send {"url": "https://..."}');
}
