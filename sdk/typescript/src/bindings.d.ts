// Generated from storage.wit by `jco guest-types`. Do not edit.
declare module 'alga:storage/atomic@1.0.0' {
  /**
   * Applies every mutation if every check holds, or none, across the install's namespaces.
   * 
   * Up to 100 checks and 100 mutations, 1 MiB in all, each key mutated at most once. Checks see
   * the state before the mutations. A failed check or guard is `revision-mismatch`; any other
   * refused mutation is `bulk-partial-failure`. Outcomes come in the order of `mutations`.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function commit(checks: Array<Check>, mutations: Array<Mutation>): Array<Outcome>;
  /**
   * Adds to a record whose value is a signed 64-bit integer; an absent record counts as 0.
   * Keeps metadata and expiry. Needs read and write access.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function increment(namespace: string, key: string, by: bigint): Counted;
  /**
   * Applies a JSON Merge Patch (RFC 7396) to an existing record. Untouched members, metadata
   * and expiry stay exactly as they are. Needs read and write access.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function patch(namespace: string, key: string, patch: Json, ifRevision: bigint | undefined): Patched;
  /**
   * As `increment`, with an expiry or a guard.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function updateCounter(update: CounterUpdate): Counted;
  /**
   * As `commit`, where an increment may have an expiry or a guard.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function commitSteps(checks: Array<Check>, steps: Array<Step>): Array<Outcome>;
  export type Json = import('alga:storage/types@1.0.0').Json;
  export type Receipt = import('alga:storage/types@1.0.0').Receipt;
  export type StorageError = import('alga:storage/types@1.0.0').StorageError;
  export type Write = import('alga:storage/types@1.0.0').Write;
  /**
   * Holds when the record is at `if-revision`; 0 means "absent". Needs read access.
   */
  export interface Check {
    namespace: string,
    key: string,
    ifRevision: bigint,
  }
  export interface Deletion {
    key: string,
    ifRevision?: bigint,
  }
  export interface Addition {
    key: string,
    by: bigint,
  }
  export interface Merge {
    key: string,
    /**
     * A JSON Merge Patch (RFC 7396).
     */
    patch: Json,
    ifRevision?: bigint,
  }
  /**
   * Each case behaves as the function of the same name.
   */
  export type Action = ActionPut | ActionDelete | ActionIncrement | ActionPatch;
  export interface ActionPut {
    tag: 'put',
    val: Write,
  }
  export interface ActionDelete {
    tag: 'delete',
    val: Deletion,
  }
  export interface ActionIncrement {
    tag: 'increment',
    val: Addition,
  }
  export interface ActionPatch {
    tag: 'patch',
    val: Merge,
  }
  export interface Mutation {
    namespace: string,
    action: Action,
  }
  /**
   * An increment that may have an expiry and a guard.
   */
  export interface CounterUpdate {
    namespace: string,
    key: string,
    by: bigint,
    /**
     * From 60 seconds to 30 days, counted from the counter's creation, or from now if it is
     * older than that. A counter that has an expiry keeps it.
     */
    ttlSeconds?: number,
    /**
     * Add only if the stored revision is this one; 0 means "only if absent".
     */
    ifRevision?: bigint,
  }
  /**
   * One change that `commit-steps` makes.
   */
  export type Step = StepMutation | StepCounter;
  export interface StepMutation {
    tag: 'mutation',
    val: Mutation,
  }
  export interface StepCounter {
    tag: 'counter',
    val: CounterUpdate,
  }
  export interface Counted {
    receipt: Receipt,
    /**
     * The counter after the addition.
     */
    value: bigint,
  }
  export interface Patched {
    receipt: Receipt,
    /**
     * The whole value after the patch.
     */
    value: Json,
  }
  /**
   * What one mutation of a commit did.
   */
  export type Outcome = OutcomePut | OutcomeDelete | OutcomeIncrement | OutcomePatch;
  export interface OutcomePut {
    tag: 'put',
    val: Receipt,
  }
  export interface OutcomeDelete {
    tag: 'delete',
  }
  export interface OutcomeIncrement {
    tag: 'increment',
    val: Counted,
  }
  export interface OutcomePatch {
    tag: 'patch',
    val: Patched,
  }
}
declare module 'alga:storage/feed@1.0.0' {
  /**
   * Reads up to `limit` changes (1 to 1,000; 100 when absent) after `resume-token`, or from the
   * oldest kept. An unusable token is `validation-failed`, and `details.reason` says why:
   * `malformed`, `foreign` or `expired`.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function changes(namespace: string, resumeToken: string | undefined, limit: number | undefined): ChangePage;
  /**
   * A token for "from now on". Take it before listing a namespace, then follow from it.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function latestToken(namespace: string): string;
  export type StorageError = import('alga:storage/types@1.0.0').StorageError;
  export type Timestamp = import('alga:storage/types@1.0.0').Timestamp;
  /**
   * # Variants
   * 
   * ## `"put"`
   * 
   * Written by a put, an increment or a patch.
   * ## `"delete"`
   * 
   * ## `"expire"`
   */
  export type ChangeKind = "put" | "delete" | "expire";
  export interface Change {
    kind: ChangeKind,
    key: string,
    /**
     * The revision written, or the one that was removed.
     */
    revision: bigint,
    at: Timestamp,
  }
  export interface ChangePage {
    /**
     * Empty when the caller has caught up.
     */
    items: Array<Change>,
    /**
     * Continues after the last item.
     */
    resumeToken: string,
  }
}
declare module 'alga:storage/files@1.0.0' {
  /**
   * Opens an upload, and gives its name. Up to 16 can be open. One that fails, or that is still open
   * when the invocation ends, leaves the old file.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function beginUpload(namespace: string, key: string, options: FileOptions): string;
  /**
   * Adds bytes at its end. More than 8 MiB in one call is a trap.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function writeUpload(upload: string, bytes: Uint8Array): void;
  /**
   * Makes the file appear.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function finishUpload(upload: string): Receipt;
  /**
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function abortUpload(upload: string): void;
  /**
   * As `commit-jobs`, and makes files appear in the same commit. Their outcomes follow those of the steps.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function commitFiles(checks: Array<Check>, steps: Array<Step>, uploads: Array<string>, jobs: Array<NewJob>, finish: boolean): Committed;
  /**
   * Reads `length` bytes, but at most 1 MiB, and none past the end. It is `revision-mismatch` unless the
   * file is at `revision`, now or else at the time `at`.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function readFile(namespace: string, key: string, revision: bigint, at: Timestamp | undefined, offset: bigint, length: number): Uint8Array;
  export type Json = import('alga:storage/types@1.0.0').Json;
  export type Receipt = import('alga:storage/types@1.0.0').Receipt;
  export type StorageError = import('alga:storage/types@1.0.0').StorageError;
  export type Timestamp = import('alga:storage/types@1.0.0').Timestamp;
  export type Check = import('alga:storage/atomic@1.0.0').Check;
  export type Step = import('alga:storage/atomic@1.0.0').Step;
  export type Committed = import('alga:storage/jobs@1.0.0').Committed;
  export type NewJob = import('alga:storage/jobs@1.0.0').NewJob;
  export interface FileOptions {
    /**
     * `application/octet-stream` when absent.
     */
    contentType?: string,
    metadata?: Json,
    ttlSeconds?: number,
    ifRevision?: bigint,
  }
}
declare module 'alga:storage/handler@1.0.0' {
  export function handle(request: Request): Response;
  /**
   * Who is being served. For information only: it grants nothing.
   */
  export interface Context {
    tenantId: string,
    installId: string,
    requestId: string,
  }
  export interface Request {
    context: Context,
    method: string,
    /**
     * The path with its query string.
     */
    path: string,
    headers: Array<[string, string]>,
    body: Uint8Array,
  }
  export interface Response {
    status: number,
    headers: Array<[string, string]>,
    body: Uint8Array,
  }
}
declare module 'alga:storage/history@1.0.0' {
  /**
   * The record as it was at a time. A time that history does not reach is `validation-failed`.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function getAt(namespace: string, key: string, at: Timestamp): Entry;
  /**
   * `limit` is from 1 to 100, and 25 when absent.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function revisions(namespace: string, key: string, cursor: string | undefined, limit: number | undefined): RevisionPage;
  export type Entry = import('alga:storage/types@1.0.0').Entry;
  export type StorageError = import('alga:storage/types@1.0.0').StorageError;
  export type Timestamp = import('alga:storage/types@1.0.0').Timestamp;
  export interface Revision {
    entry: Entry,
    /**
     * When it was replaced, was deleted or expired. Absent for the current one.
     */
    endedAt?: Timestamp,
    /**
     * Whether that left the key without a record.
     */
    removed: boolean,
  }
  export interface RevisionPage {
    /**
     * The newest first, beginning with the current one.
     */
    items: Array<Revision>,
    nextCursor?: string,
    /**
     * How far back the namespace's history reaches, if it keeps any.
     */
    since?: Timestamp,
  }
}
declare module 'alga:storage/indexes@1.0.0' {
  /**
   * Reads one page from one snapshot, in the order of the index's fields and then of the keys.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function query(namespace: string, options: QueryOptions): QueryPage;
  export type Item = import('alga:storage/types@1.0.0').Item;
  export type Json = import('alga:storage/types@1.0.0').Json;
  export type StorageError = import('alga:storage/types@1.0.0').StorageError;
  /**
   * Each value to compare with is `null`, a boolean, a number or a string, and they sort in that
   * order. Numbers compare by exact value, and strings by their UTF-8 bytes.
   */
  export interface QueryOptions {
    /**
     * The index's name in the manifest.
     */
    index: string,
    /**
     * Values for the index's leading fields.
     */
    equals: Array<Json>,
    /**
     * Only records whose next field is this or greater, in either direction.
     */
    from?: Json,
    /**
     * Only records whose next field is less than this, in either direction.
     */
    to?: Json,
    /**
     * Only records whose next field is a string that begins with this. Plain text, not JSON.
     */
    prefix?: string,
    /**
     * The `next-cursor` of the previous page of the same query.
     */
    cursor?: string,
    /**
     * From 1 to 100; 25 when absent.
     */
    limit?: number,
    includeValues: boolean,
    includeMetadata: boolean,
    /**
     * Descending order.
     */
    reverse: boolean,
  }
  export interface QueryPage {
    items: Array<Item>,
    /**
     * Absent on the last page.
     */
    nextCursor?: string,
    /**
     * The namespace has masked records. They are left out, whether or not they would match.
     */
    masked: boolean,
  }
}
declare module 'alga:storage/jobs@1.0.0' {
  /**
   * Adds a job, and gives its id.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function enqueue(job: NewJob): string;
  /**
   * A job that has succeeded or been cancelled is `not-found`.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function getJob(jobId: string): Job;
  /**
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function cancelJob(jobId: string): void;
  /**
   * As `commit-steps`, and enqueues `jobs` in the same commit. With `finish` it also ends the job
   * that is running, and is `revision-mismatch` unless this run still owns that. So such a commit
   * happens exactly once.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function commitJobs(checks: Array<Check>, steps: Array<Step>, jobs: Array<NewJob>, finish: boolean): Committed;
  export type Json = import('alga:storage/types@1.0.0').Json;
  export type StorageError = import('alga:storage/types@1.0.0').StorageError;
  export type Timestamp = import('alga:storage/types@1.0.0').Timestamp;
  export type Check = import('alga:storage/atomic@1.0.0').Check;
  export type Outcome = import('alga:storage/atomic@1.0.0').Outcome;
  export type Step = import('alga:storage/atomic@1.0.0').Step;
  export interface NewJob {
    queue: string,
    /**
     * Up to 64 KiB.
     */
    payload: Json,
    /**
     * Up to 30 days.
     */
    delaySeconds?: number,
    /**
     * While a job of the queue with this key waits, that one's id is the answer.
     */
    key?: string,
    /**
     * The jobs of one group run one at a time, in order.
     */
    group?: string,
  }
  /**
   * # Variants
   * 
   * ## `"waiting"`
   * 
   * ## `"running"`
   * 
   * ## `"failed"`
   * 
   * It is kept for 30 days.
   */
  export type JobState = "waiting" | "running" | "failed";
  export interface Job {
    jobId: string,
    queue: string,
    state: JobState,
    /**
     * How many runs it has had, with the one under way.
     */
    attempts: number,
    lastError?: string,
    dueAt: Timestamp,
    key?: string,
    group?: string,
    payload: Json,
  }
  export interface Committed {
    /**
     * One for each step.
     */
    outcomes: Array<Outcome>,
    /**
     * One for each job.
     */
    jobIds: Array<string>,
  }
}
declare module 'alga:storage/quota@1.0.0' {
  /**
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function usage(): InstallUsage;
  export type StorageError = import('alga:storage/types@1.0.0').StorageError;
  export interface NamespaceUsage {
    namespace: string,
    keys: bigint,
    maxKeys: bigint,
    bytes: bigint,
    /**
     * Absent when only the install's and the tenant's limits apply.
     */
    maxBytes?: bigint,
  }
  /**
   * Bytes are those of keys, values and metadata. Expired records count for nothing.
   */
  export interface InstallUsage {
    keys: bigint,
    bytes: bigint,
    maxBytes: bigint,
    namespaces: Array<NamespaceUsage>,
  }
}
declare module 'alga:storage/ranges@1.0.0' {
  /**
   * Removes the first records of a range, in one transaction.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function deleteRange(namespace: string, options: RangeOptions): Removal;
  export type StorageError = import('alga:storage/types@1.0.0').StorageError;
  /**
   * At least one of `key-prefix`, `start-key` and `end-key` must be given.
   */
  export interface RangeOptions {
    /**
     * Only keys that begin with exactly this text. Every key begins with the empty text.
     */
    keyPrefix?: string,
    /**
     * Only keys from this one on, inclusive.
     */
    startKey?: string,
    /**
     * Only keys before this one.
     */
    endKey?: string,
    /**
     * The most records to remove, from 1 to 1,000; 500 when absent.
     */
    limit?: number,
    /**
     * Leave masked records in place instead of failing the call.
     */
    skipMasked: boolean,
  }
  export interface Removal {
    deleted: number,
    /**
     * Records remain in the range; make the same call again.
     */
    more: boolean,
  }
}
declare module 'alga:storage/snapshot@1.0.0' {
  /**
   * Reads up to 100 keys from one snapshot: an entry or none for each, in the order of `keys`.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function getMany(namespace: string, keys: Array<string>): Array<Entry | undefined>;
  export type Entry = import('alga:storage/types@1.0.0').Entry;
  export type StorageError = import('alga:storage/types@1.0.0').StorageError;
}
declare module 'alga:storage/store@1.0.0' {
  /**
   * Creates or replaces a record. It is durable when this returns.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function put(namespace: string, item: Write): Receipt;
  /**
   * Reads the latest committed record, if it is at `if-revision` when that is given.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function get(namespace: string, key: string, ifRevision: bigint | undefined): Entry;
  /**
   * Reads one page from one snapshot, in the order of the keys' UTF-8 bytes.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function list(namespace: string, options: ListOptions): Page;
  export { _delete as delete };
  /**
   * Removes a record. Without a guard, removing an absent record succeeds.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  function _delete(namespace: string, key: string, ifRevision: bigint | undefined): void;
  /**
   * Writes 1 to 20 records, all or none. Receipts come in the order of `items`.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function bulkPut(namespace: string, items: Array<Write>): Array<Receipt>;
  export type Entry = import('alga:storage/types@1.0.0').Entry;
  export type ListOptions = import('alga:storage/types@1.0.0').ListOptions;
  export type Page = import('alga:storage/types@1.0.0').Page;
  export type Receipt = import('alga:storage/types@1.0.0').Receipt;
  export type StorageError = import('alga:storage/types@1.0.0').StorageError;
  export type Write = import('alga:storage/types@1.0.0').Write;
}
declare module 'alga:storage/totals@1.0.0' {
  /**
   * The groups whose leading values are `equals`. `limit` is from 1 to 100, and 25 when absent.
   *
   * @throws {Error & { payload: StorageError }} The error of the result, as the `payload` of the thrown error.
   */
  export function groups(namespace: string, name: string, equals: Array<Json>, cursor: string | undefined, limit: number | undefined): GroupPage;
  export type Json = import('alga:storage/types@1.0.0').Json;
  export type StorageError = import('alga:storage/types@1.0.0').StorageError;
  export interface Group {
    /**
     * Its values of the total's `groupBy`.
     */
    group: Array<Json>,
    count: bigint,
    /**
     * Exact, however many digits that takes.
     */
    sums: Array<Json>,
  }
  export interface GroupPage {
    /**
     * The groups that have any record, in the order of an index.
     */
    items: Array<Group>,
    nextCursor?: string,
  }
}
declare module 'alga:storage/types@1.0.0' {
  /**
   * One JSON document, as text.
   */
  export type Json = string;
  /**
   * A UTC instant in RFC 3339 form, such as `2025-10-08T19:00:00.000Z`.
   */
  export type Timestamp = string;
  /**
   * # Variants
   * 
   * ## `"revision-mismatch"`
   * 
   * A revision guard did not hold.
   * ## `"quota-exceeded"`
   * 
   * The write would pass a namespace, install or tenant quota.
   * ## `"validation-failed"`
   * 
   * The request is malformed, too large, or fails the namespace's schema.
   * ## `"not-found"`
   * 
   * The record is absent or expired.
   * ## `"unauthorized"`
   * 
   * The install holds no grant for this operation on this namespace.
   * ## `"rate-limited"`
   * 
   * Too many calls; `details` says when to try again.
   * ## `"bulk-partial-failure"`
   * 
   * An item of a bulk write was refused, so none was written.
   * ## `"masked"`
   * 
   * An operator has restricted the record.
   * ## `"internal-error"`
   * 
   * The host or its database failed; `details` says whether a retry is safe.
   */
  export type ErrorCode = "revision-mismatch" | "quota-exceeded" | "validation-failed" | "not-found" | "unauthorized" | "rate-limited" | "bulk-partial-failure" | "masked" | "internal-error";
  export interface StorageError {
    code: ErrorCode,
    /**
     * What went wrong, for a person to read.
     */
    message: string,
    /**
     * A JSON object whose fields depend on `code`.
     */
    details?: Json,
  }
  /**
   * One record to write.
   */
  export interface Write {
    key: string,
    value: Json,
    /**
     * A JSON object; `{}` when absent.
     */
    metadata?: Json,
    /**
     * From 60 seconds to 30 days. When absent, the record does not expire.
     */
    ttlSeconds?: number,
    /**
     * Write only if the stored revision is this one; 0 means "only if absent".
     */
    ifRevision?: bigint,
  }
  /**
   * What a successful write reports.
   */
  export interface Receipt {
    key: string,
    revision: bigint,
    ttlExpiresAt?: Timestamp,
    createdAt: Timestamp,
    updatedAt: Timestamp,
  }
  /**
   * A stored record.
   */
  export interface Entry {
    key: string,
    revision: bigint,
    value: Json,
    metadata: Json,
    ttlExpiresAt?: Timestamp,
    createdAt: Timestamp,
    updatedAt: Timestamp,
  }
  export interface ListOptions {
    /**
     * The `next-cursor` of the previous page of the same listing.
     */
    cursor?: string,
    /**
     * From 1 to 100; 25 when absent.
     */
    limit?: number,
    /**
     * Only keys that begin with exactly this text.
     */
    keyPrefix?: string,
    /**
     * Only keys from this one on, inclusive.
     */
    startKey?: string,
    /**
     * Only keys before this one.
     */
    endKey?: string,
    /**
     * A JSON object: only records whose metadata has each of its fields, equal.
     */
    metadataFilter?: Json,
    includeValues: boolean,
    includeMetadata: boolean,
    /**
     * Descending key order.
     */
    reverse: boolean,
    /**
     * Leave masked records out instead of failing the call.
     */
    skipMasked: boolean,
  }
  /**
   * A listed record; `value` and `metadata` are present when asked for.
   */
  export interface Item {
    key: string,
    revision: bigint,
    value?: Json,
    metadata?: Json,
    ttlExpiresAt?: Timestamp,
    createdAt: Timestamp,
    updatedAt: Timestamp,
  }
  export interface Page {
    items: Array<Item>,
    /**
     * Absent on the last page.
     */
    nextCursor?: string,
  }
}
