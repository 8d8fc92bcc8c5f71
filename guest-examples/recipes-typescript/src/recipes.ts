// The recipes of docs/authors/recipes.md. To try them, copy this folder over a new TypeScript project.

import { deleteRange, Index, Namespace, type QueryPage, StorageError, Transaction } from "alga-storage";

export interface Ticket {
  customer: string;
  status: "open" | "closed";
  due?: string;
}

export const tags = new Namespace<string[]>("tags");
export const leases = new Namespace<string>("leases");
export const tickets = new Namespace<Ticket>("tickets");
export const users = new Namespace<{ email: string }>("users");
export const events = new Namespace("events");
export const mirror = new Namespace<number>("mirror");
export const progress = new Namespace<string>("progress");

export function addTag(post: string, tag: string): number {
  for (;;) {
    const { value = [], revision = 0 } = tags.get(post) ?? {};
    try {
      return tags.put(post, [...value, tag], { ifRevision: revision }).revision;
    } catch (error) {
      if (!(error instanceof StorageError && error.code === "REVISION_MISMATCH")) throw error;
    }
  }
}

/** Pass 0 to take a free lease, or the last revision returned to renew it. */
export function holdLease(job: string, worker: string, revision: number): number {
  return leases.put(job, worker, { ttlSeconds: 60, ifRevision: revision }).revision;
}

const byDue = new Index(tickets, "by-due");

/** One page of a customer's open tickets, the most urgent first. */
export function openTickets(customer: string, before?: string, cursor?: string): QueryPage<Ticket> {
  return byDue.query({ equals: [customer, "open"], to: before, cursor, includeValues: true });
}

/** Says whether the address was free. */
export function setEmail(user: string, email: string): boolean {
  try {
    users.put(user, { email });
    return true;
  } catch (error) {
    if (error instanceof StorageError && error.details.reason === "unique") return false;
    throw error;
  }
}

/** Keys begin with their day, as in `2030-01-31:login`. Says whether older events remain. */
export function forgetEventsBefore(day: string): boolean {
  const started = Date.now();
  while (deleteRange(events, { endKey: day }).more) {
    if (Date.now() - started > 2000) return true;
  }
  return false;
}

/** Copies one page of changes, and says how many there were. */
export function syncUsers(): number {
  const saved = progress.get("users");
  const page = users.changes({ resumeToken: saved?.value, limit: 99 });
  const copy = new Transaction().put(progress, "users", page.resumeToken, { ifRevision: saved?.revision ?? 0 });
  // A commit changes a key once, so only each key's last change is kept.
  for (const [key, change] of new Map(page.items.map((it) => [it.key, it]))) {
    if (change.kind === "put") copy.put(mirror, key, change.revision);
    else copy.delete(mirror, key);
  }
  copy.commit();
  return page.items.length;
}
