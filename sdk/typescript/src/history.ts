// Only this file imports the interface, so that an app without history needs no world that has it.

import * as past from "alga:storage/history@1.0.0";
import { call, type Entry, entry, orAbsent, u32 } from "./calls.ts";
import { checkOptions } from "./options.ts";
import type { Namespace } from "./storage.ts";

/** A record as it is or was. */
export type Revision<T> = Entry<T> & {
  /** When it was replaced, was deleted or expired. Null for the current one. */
  endedAt: string | null;
  /** Whether that left the key without a record. */
  removed: boolean;
};

export interface RevisionPage<T> {
  items: Revision<T>[];
  nextCursor: string | null;
  /** How far back the namespace's history reaches. Null if it keeps none. */
  since: string | null;
}

/** The record as it was at a time. Undefined if there was none. */
export function getAt<T>(namespace: Namespace<T>, key: string, at: Date | string): Entry<T> | undefined {
  const found = orAbsent(() => call(past.getAt, namespace.name, key, typeof at === "string" ? at : at.toISOString()));
  return found && entry(found);
}

/** One page of a key's revisions, the newest first, beginning with the current one. */
export function history<T>(namespace: Namespace<T>, key: string, options: { cursor?: string; limit?: number } = {}): RevisionPage<T> {
  checkOptions(options, ["cursor", "limit"]);
  const page = call(past.revisions, namespace.name, key, options.cursor, u32("limit", options.limit));
  const items = page.items.map((it) => ({ ...entry<T>(it.entry), endedAt: it.endedAt ?? null, removed: it.removed }));
  return { items, nextCursor: page.nextCursor ?? null, since: page.since ?? null };
}
