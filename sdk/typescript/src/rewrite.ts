// Changing the shape of a namespace's records, after an upgrade.

import type * as atomic from "alga:storage/atomic@1.0.0";
import * as store from "alga:storage/store@1.0.0";
import { call, refused, secondsUntil } from "./calls.ts";
import type { Job, Queue } from "./jobs.ts";
import { stringify } from "./json.ts";
import type { Namespace } from "./storage.ts";

const PIECE = 64;
/** With one more record, that is still within a commit's 1 MiB. */
const PIECE_CHARS = 256 * 1024;
const ATTEMPTS = 32;

/** The payload of the job that `onUpgrade` asks for. */
export interface Upgrade {
  from: string;
  to: string;
  /** For `rewrite`: by namespace, the key that is next, or null when none is left. */
  next?: Record<string, string | null>;
}

/**
 * Replaces each record's value with `change(value)`, unless that is undefined. Metadata and expiry stay.
 *
 * Each call commits one piece together with a job for the next, and so ends the running job. It
 * gives true, and does nothing, once the whole namespace is done. Masked records are left out.
 */
export function rewrite<T>(
  queue: Queue<Upgrade>,
  job: Job<Upgrade>,
  namespace: Namespace<T>,
  change: (value: unknown, key: string) => NoInfer<T> | undefined,
): boolean {
  const places = new Map(Object.entries(job.payload.next ?? {}));
  const startKey = places.get(namespace.name);
  if (startKey === null) return true;
  for (let attempt = 1; ; attempt++) {
    const options = { startKey, limit: PIECE + 1, includeValues: true, includeMetadata: true, reverse: false, skipMasked: true };
    const { items } = call(store.list, namespace.name, options);
    const steps: atomic.Step[] = [];
    let [done, chars] = [0, 0];
    for (const { key, value, metadata, revision, ttlExpiresAt } of items) {
      if (done === PIECE || chars > PIECE_CHARS) break;
      done++;
      const changed = change(JSON.parse(value ?? "null"), key);
      if (changed === undefined) continue;
      const val = { key, value: stringify(changed), metadata, ttlSeconds: secondsUntil(ttlExpiresAt), ifRevision: revision };
      steps.push({ tag: "mutation", val: { namespace: namespace.name, action: { tag: "put", val } } });
      chars += val.value.length + (metadata?.length ?? 0);
    }
    const next = Object.fromEntries(places.set(namespace.name, items[done]?.key ?? null));
    try {
      job.commitJobs([], steps, [queue.encode({ ...job.payload, next }, {})], true);
      return false;
    } catch (error) {
      if (!refused(error, "REVISION_MISMATCH") || attempt === ATTEMPTS) throw error;
    }
  }
}
