import { StorageError } from "./error.ts";

/** One of our options, and the names that ask for the same elsewhere, in lower case without `_` or `-`. */
type Wish = [field: string, names: RegExp];

const ON_ANY_CALL: Wish[] = [
  ["ttlSeconds", /^(ttl|expir|timetolive|maxage$|lease|lifetime$|[ep]x(at)?$)|(?<!cache)ttl$/],
  ["ifRevision", /^(if(?!rame|ace)|unless|onlyif|expected|prev(?!iew|ent)|(pre)?condition)/],
  ["ifRevision", /^(checks?|rev|(mod)?revision|version|versionstamp|etag|cas|nx|xx)$/],
  ["ifRevision", /^(keypolicy|overwrite|upsert|createonly)$/],
  ["metadata", /^meta(data)?$/],
];

const ON_PAGED_CALLS: Wish[] = [
  ["keyPrefix", /^(key)?(prefix|pattern)|^(startswith|beginswith|match)$/],
  ["startKey", /^(start(key|at)?|from|gte?)$/],
  ["endKey", /^(end(key|at)?|rangeend|to|before|lte?)$/],
  ["metadataFilter", /filter|^(where|query|metadata)$/],
  ["cursor", /cursor$|^(after|startafter|exclusivestartkey|offset|page(token)?|since|resumetoken)$/],
  ["limit", /^(limit|count|pagesize|maxresults)$/],
  ["reverse", /^(reversed?|desc(ending)?|order|sort)$/],
  ["index", /^index(name)?$/],
  ["equals", /^equals?$/],
  ["includeValues", /^includevalues?$/],
  ["includeMetadata", /^includemeta(data)?$/],
];

/** Under these names, `false` makes a guard. */
const GUARDS_WHEN_FALSE = ["overwrite", "upsert", "prevexist"];

/**
 * Refuses an option that asks for a guard, an expiry or a filter which the call would not read.
 * The type checker misses those in plain JavaScript, and in any object that is not a literal.
 */
export function checkOptions(options: object, taken: readonly string[]): void {
  const wishes = taken.includes("limit") ? [...ON_PAGED_CALLS, ...ON_ANY_CALL] : ON_ANY_CALL;
  for (const [name, value] of Object.entries(options) as [string, unknown][]) {
    if (taken.includes(name) || value === undefined) continue;
    const squeezed = name.replace(/[_-]/g, "").toLowerCase();
    if (value === null && squeezed !== "versionstamp") continue;
    if (value === false && !GUARDS_WHEN_FALSE.includes(squeezed)) continue;
    if (squeezed === "version" && typeof value === "string") continue;
    // The types let an entry that was read be written elsewhere, and then these only describe it.
    if ("createdAt" in options && (name === "revision" || name === "metadata")) continue;
    const [field] = wishes.find(([, names]) => names.test(squeezed)) ?? [];
    if (field === undefined) continue;
    const advice = taken.includes(field) ? `it is spelled ${field}` : `it takes ${taken.join(", ")}`;
    throw StorageError.invalid(field, `this call has no option ${JSON.stringify(name)}; ${advice}`);
  }
}

/** Refuses every option that the call would not read, for calls where any might be meant to narrow it. */
export function checkNoOtherOptions(options: object, taken: readonly string[]): void {
  for (const [name, value] of Object.entries(options) as [string, unknown][]) {
    if (taken.includes(name) || value === undefined) continue;
    throw StorageError.invalid(name, `this call has no option ${JSON.stringify(name)}; it takes ${taken.join(", ")}`);
  }
}
