import { json, Namespace, serve, StorageError } from "alga-storage";

const notes = new Namespace<unknown>("notes");

export const handler = serve((request) => {
  const { method, segments } = request;
  if (method === "GET" && segments.length === 0) {
    return json({ visits: notes.increment("visits").value });
  }
  const [collection, key] = segments;
  if (collection === "notes" && key !== undefined && segments.length === 2) {
    if (method === "PUT") return json(notes.put(key, request.json()));
    if (method === "GET") {
      const note = notes.get(key);
      if (note === undefined) throw new StorageError("NOT_FOUND", "no such note");
      return json(note.value);
    }
  }
  throw new StorageError("NOT_FOUND", "no such route");
});
