import * as atomic from "alga:storage/atomic@1.0.0";
import * as feed from "alga:storage/feed@1.0.0";
import type * as files from "alga:storage/files@1.0.0";
import type * as jobs from "alga:storage/jobs@1.0.0";
import * as quota from "alga:storage/quota@1.0.0";
import * as snapshot from "alga:storage/snapshot@1.0.0";
import * as store from "alga:storage/store@1.0.0";
import type * as wit from "alga:storage/types@1.0.0";
import { call, type Entry, entry, integer, type Item, item, type Metadata, orAbsent, type Receipt, receipt, refused, secondsUntil, u32 } from "./calls.ts";
import { StorageError } from "./error.ts";
import { stringify } from "./json.ts";
import { checkOptions } from "./options.ts";

const UPDATE_ATTEMPTS = 32;
const MAX_BACKOFF_MS = 100;
const LIST_OPTIONS: (keyof ListOptions)[] = [
  "cursor",
  "limit",
  "keyPrefix",
  "startKey",
  "endKey",
  "metadataFilter",
  "includeValues",
  "includeMetadata",
  "reverse",
  "skipMasked",
];

export type { Entry, Item, Metadata, Receipt };

export interface Guard {
  /** Act only if the record is at this revision; 0 means "absent". */
  ifRevision?: number;
}

export interface WriteOptions extends Guard {
  metadata?: Metadata;
  /** From 60 seconds to 30 days. */
  ttlSeconds?: number;
}

export interface IncrementOptions extends Guard {
  /** From 60 seconds to 30 days, counted from the counter's creation. A counter that has an expiry keeps it. */
  ttlSeconds?: number;
}

export type Write<T> = WriteOptions & { key: string; value: T };

/** A receipt, with the value that the write left. */
export type Changed<T> = Receipt & { value: T };

/** A counter past 2^53 is rounded in `value`; `digits` is always exact. */
export type Counted = Changed<number> & { digits: string };

export type ListOptions = Partial<Omit<wit.ListOptions, "metadataFilter">> & {
  /** Only records whose metadata has each of these fields, equal. */
  metadataFilter?: Metadata;
};

export interface Page<T> {
  items: Item<T>[];
  /** Null on the last page. */
  nextCursor: string | null;
}

export interface ChangePage {
  /** Empty when the caller has caught up. */
  items: { kind: feed.ChangeKind; key: string; revision: number; at: string }[];
  resumeToken: string;
}

export interface Usage {
  keys: number;
  bytes: number;
  maxBytes: number;
  namespaces: { namespace: string; keys: number; maxKeys: number; bytes: number; maxBytes: number | null }[];
}

export interface JobOptions {
  /** Up to 30 days. */
  delaySeconds?: number;
  /** While a job of the queue with this key waits, no other is added. */
  key?: string;
  /** The jobs of one group run one at a time, in order. */
  group?: string;
}

/** A queue or a job brings a transaction the call that commits with jobs. */
export type CommitJobs = typeof jobs.commitJobs;
/** And an upload the one that commits with files too. */
export type CommitFiles = typeof files.commitFiles;

/** What one mutation of a transaction did. */
export type Outcome =
  | ({ type: "put" } & Receipt)
  | { type: "delete" }
  | ({ type: "increment" } & Counted)
  | ({ type: "patch" } & Changed<unknown>);

/** A namespace that the manifest declares. `T` is taken on trust; a schema enforces it. */
export class Namespace<T = unknown> {
  readonly name: string;

  constructor(name: string) {
    this.name = name;
  }

  /** Creates or replaces a record; metadata or an expiry left out is cleared. */
  put(key: string, value: T, options: WriteOptions = {}): Receipt {
    return receipt(call(store.put, this.name, write({ ...options, key, value })));
  }

  /** Writes 1 to 20 records, all or none. */
  bulkPut(items: Write<T>[]): Receipt[] {
    return call(store.bulkPut, this.name, items.map(write)).map(receipt);
  }

  /** Undefined when the record is absent or expired. */
  get(key: string, options: Guard = {}): Entry<T> | undefined {
    const found = this.read(key, options);
    return found && entry(found);
  }

  /** Reads up to 100 keys from one snapshot, in their order. */
  getMany(keys: string[]): (Entry<T> | undefined)[] {
    return call(snapshot.getMany, this.name, keys).map((found) => found && entry(found));
  }

  /** Without a guard, succeeds when the record is absent too. */
  delete(key: string, options: Guard = {}): void {
    call(store.delete, this.name, key, guard(options));
  }

  /** Reads one page. */
  list(options: ListOptions = {}): Page<T> {
    checkOptions(options, LIST_OPTIONS);
    const page = call(store.list, this.name, {
      ...options,
      limit: u32("limit", options.limit),
      metadataFilter: options.metadataFilter && stringify(options.metadataFilter, "metadataFilter"),
      includeValues: options.includeValues ?? false,
      includeMetadata: options.includeMetadata ?? false,
      reverse: options.reverse ?? false,
      skipMasked: options.skipMasked ?? false,
    });
    return { items: page.items.map(item<T>), nextCursor: page.nextCursor ?? null };
  }

  /** Iterates over every match, fetching each page of `limit` items when it is reached. */
  *scan(options: ListOptions = {}): Generator<Item<T>, void> {
    let { cursor } = options;
    do {
      const page = this.list({ ...options, cursor });
      yield* page.items;
      cursor = page.nextCursor ?? undefined;
    } while (cursor !== undefined);
  }

  /**
   * Replaces the value with `change(current)`, keeping metadata and expiry.
   *
   * When another writer gets in between, `change` runs again after a random pause, up to 32 times
   * in all. An expiry less than 60 seconds away becomes 60 seconds, the shortest allowed.
   */
  async update(key: string, change: (current: T | undefined) => T | Promise<T>): Promise<Changed<T>> {
    for (let attempt = 1; ; attempt++) {
      const old = this.read(key, {});
      const value = await change(old && (JSON.parse(old.value) as T));
      try {
        const written = call(store.put, this.name, {
          key,
          value: stringify(value),
          metadata: old?.metadata,
          ttlSeconds: secondsUntil(old?.ttlExpiresAt),
          ifRevision: old?.revision ?? 0n,
        });
        return { ...receipt(written), value };
      } catch (error) {
        if (!refused(error, "REVISION_MISMATCH") || attempt === UPDATE_ATTEMPTS) throw error;
      }
      // Instances start from one snapshot, so the jitter takes the host's randomness.
      const [random = 0] = crypto.getRandomValues(new Uint32Array(1));
      const pause = (random / 2 ** 32) * Math.min(2 ** attempt, MAX_BACKOFF_MS);
      await new Promise((resolve) => setTimeout(resolve, Math.ceil(pause)));
    }
  }

  /** Adds to an integer record in one step; an absent record counts as 0. */
  increment(key: string, by: number | bigint = 1, options: IncrementOptions = {}): Counted {
    const update = counterUpdate(this.name, key, by, options);
    if (update.by >= 0n) return counted(call(atomic.updateCounter, update));
    // componentize-js 0.23 traps on a negative s64 argument, but not on one inside a list.
    try {
      const [done] = call(atomic.commitSteps, [], [{ tag: "counter", val: update }]);
      return counted((done as atomic.OutcomeIncrement).val);
    } catch (error) {
      if (!(error instanceof StorageError)) throw error;
      const cause = error.details.failures?.[0];
      throw cause ? new StorageError(cause.code, cause.message, error.details) : error;
    }
  }

  /** Applies a JSON Merge Patch (RFC 7396) to an existing record in one step. */
  patch(key: string, patch: unknown, options: Guard = {}): Changed<T> {
    return patched(call(atomic.patch, this.name, key, stringify(patch, "patch"), guard(options)));
  }

  /** The mutations after `resumeToken`, or from the oldest kept, in commit order. */
  changes(options: { resumeToken?: string; limit?: number } = {}): ChangePage {
    checkOptions(options, ["resumeToken", "limit"]);
    const page = call(feed.changes, this.name, options.resumeToken, u32("limit", options.limit));
    const items = page.items.map((change) => ({ ...change, revision: Number(change.revision) }));
    return { items, resumeToken: page.resumeToken };
  }

  /** A resume token for "from now on". */
  latestToken(): string {
    return call(feed.latestToken, this.name);
  }

  private read(key: string, options: Guard): wit.Entry | undefined {
    return orAbsent(() => call(store.get, this.name, key, guard(options)));
  }
}

/** Checks and mutations across the install's namespaces, applied all or none by `commit`. */
export class Transaction {
  private readonly checks: atomic.Check[] = [];
  private readonly steps: atomic.Step[] = [];
  private readonly jobs: jobs.NewJob[] = [];
  private readonly uploads: { flush(): string; commitFiles: CommitFiles }[] = [];
  private finishes = false;
  private commitJobs: CommitJobs | undefined;
  /** After `commit`, the id of each job that was enqueued, in order. */
  jobIds: string[] = [];

  /** Commit only if the record is at this revision; 0 means "absent". */
  check<T>(namespace: Namespace<T>, key: string, ifRevision: number): this {
    this.checks.push({ namespace: namespace.name, key, ifRevision: revision(ifRevision) });
    return this;
  }

  put<T>(namespace: Namespace<T>, key: string, value: NoInfer<T>, options: WriteOptions = {}): this {
    return this.push(namespace.name, { tag: "put", val: write({ ...options, key, value }) });
  }

  delete<T>(namespace: Namespace<T>, key: string, options: Guard = {}): this {
    return this.push(namespace.name, { tag: "delete", val: { key, ifRevision: guard(options) } });
  }

  increment<T>(namespace: Namespace<T>, key: string, by: number | bigint = 1, options: IncrementOptions = {}): this {
    this.steps.push({ tag: "counter", val: counterUpdate(namespace.name, key, by, options) });
    return this;
  }

  patch<T>(namespace: Namespace<T>, key: string, patch: unknown, options: Guard = {}): this {
    const val = { key, patch: stringify(patch, "patch"), ifRevision: guard(options) };
    return this.push(namespace.name, { tag: "patch", val });
  }

  /** Makes an `Upload` appear in the same commit. Its outcome follows those of the mutations. */
  file(upload: { flush(): string; commitFiles: CommitFiles }): this {
    this.uploads.push(upload);
    return this;
  }

  /** Adds a job to a `Queue` in the same commit. */
  enqueue<P>(
    queue: { encode(payload: P, options: JobOptions): jobs.NewJob; commitJobs: CommitJobs },
    payload: NoInfer<P>,
    options: JobOptions = {},
  ): this {
    this.jobs.push(queue.encode(payload, options));
    this.commitJobs = queue.commitJobs;
    return this;
  }

  /** Ends the running `Job`. The commit is refused unless this run still owns it, so it happens exactly once. */
  finish(job: { commitJobs: CommitJobs }): this {
    this.finishes = true;
    this.commitJobs = job.commitJobs;
    return this;
  }

  /** Gives one outcome for each mutation, in order. */
  commit(): Outcome[] {
    const { checks, steps, jobs, finishes } = this;
    const done =
      this.uploads[0]?.commitFiles(checks, steps, this.uploads.map((it) => it.flush()), jobs, finishes) ?? this.commitJobs?.(checks, steps, jobs, finishes);
    this.jobIds = done?.jobIds ?? [];
    return (done?.outcomes ?? call(atomic.commitSteps, checks, steps)).map(outcome);
  }

  private push(namespace: string, action: atomic.Action): this {
    this.steps.push({ tag: "mutation", val: { namespace, action } });
    return this;
  }
}

/** How much the install stores, and how much it may. */
export function usage(): Usage {
  const install = call(quota.usage);
  return {
    keys: Number(install.keys),
    bytes: Number(install.bytes),
    maxBytes: Number(install.maxBytes),
    namespaces: install.namespaces.map((one) => ({
      namespace: one.namespace,
      keys: Number(one.keys),
      maxKeys: Number(one.maxKeys),
      bytes: Number(one.bytes),
      maxBytes: one.maxBytes === undefined ? null : Number(one.maxBytes),
    })),
  };
}

function s64(by: number | bigint): bigint {
  return integer("by", by, -(2n ** 63n), 2n ** 63n - 1n);
}

function revision(value: number): bigint {
  return integer("ifRevision", value, 0n, 2n ** 64n - 1n);
}

/** The options' guard. `others` names the rest that the call takes. */
function guard(options: Guard, others: string[] = []): bigint | undefined {
  checkOptions(options, ["ifRevision", ...others]);
  return options.ifRevision === undefined ? undefined : revision(options.ifRevision);
}

function counterUpdate(
  namespace: string,
  key: string,
  by: number | bigint,
  options: IncrementOptions,
): atomic.CounterUpdate {
  const ttlSeconds = u32("ttlSeconds", options.ttlSeconds);
  return { namespace, key, by: s64(by), ttlSeconds, ifRevision: guard(options, ["ttlSeconds"]) };
}

function write(item: Write<unknown>): wit.Write {
  return {
    key: item.key,
    value: stringify(item.value),
    metadata: item.metadata && stringify(item.metadata, "metadata"),
    ttlSeconds: u32("ttlSeconds", item.ttlSeconds),
    ifRevision: guard(item, ["key", "value", "metadata", "ttlSeconds"]),
  };
}

function counted(raw: atomic.Counted): Counted {
  return { ...receipt(raw.receipt), value: Number(raw.value), digits: raw.value.toString() };
}

function patched<T>(raw: atomic.Patched): Changed<T> {
  return { ...receipt(raw.receipt), value: JSON.parse(raw.value) as T };
}

function outcome(raw: atomic.Outcome): Outcome {
  switch (raw.tag) {
    case "put":
      return { type: "put", ...receipt(raw.val) };
    case "delete":
      return { type: "delete" };
    case "increment":
      return { type: "increment", ...counted(raw.val) };
    case "patch":
      return { type: "patch", ...patched(raw.val) };
  }
}
