import { forward, type Job, Namespace, Queue, serve, StorageError, Transaction } from "alga-storage";
import { Hono } from "hono";

const notes = new Namespace<unknown>("notes");
const counting = new Queue<{ key: string }>("count-words");
const app = new Hono();

app.get("/", (c) => c.json({ visits: notes.increment("visits").value }));

app.put("/notes/:key", async (c) => {
  const key = c.req.param("key");
  const note: unknown = await c.req.json().catch(() => {
    throw StorageError.invalid("body", "the body is not JSON");
  });
  // Both happen, or neither.
  new Transaction().put(notes, key, note).enqueue(counting, { key }).commit();
  return c.redirect(`/notes/${encodeURIComponent(key)}`, 303);
});

app.get("/notes/:key", (c) => {
  const note = notes.get(c.req.param("key"));
  if (note === undefined) throw new StorageError("NOT_FOUND", "no such note");
  return c.json(note.value as object);
});

function countWords({ payload: { key } }: Job<{ key: string }>): void {
  const text = (notes.get(key)?.value as { text?: unknown } | null | undefined)?.text;
  if (typeof text === "string") notes.patch(key, { words: text.split(/\s+/).filter(Boolean).length });
}

export const handler = serve((request) => counting.handle(request, countWords) ?? forward(request, app));
