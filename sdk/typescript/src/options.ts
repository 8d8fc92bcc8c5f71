import { StorageError } from "./error.ts";

/** The types let an entry that was read be written elsewhere, and then these only describe it. */
const OF_AN_ENTRY = ["key", "value", "digits", "metadata", "revision", "createdAt", "updatedAt"];

/**
 * Refuses each option that the call would not read, since it may ask for a guard, an expiry or a filter.
 * The type checker misses those in plain JavaScript, and in any object that is not a literal.
 */
export function checkOptions(options: object, taken: readonly string[]): void {
  const isEntry = "createdAt" in options && taken.includes("ifRevision");
  for (const [name, value] of Object.entries(options) as [string, unknown][]) {
    if (taken.includes(name) || value === undefined || value === null) continue;
    if (isEntry && OF_AN_ENTRY.includes(name)) continue;
    throw StorageError.invalid(name, `this call has no option ${JSON.stringify(name)}; it takes ${taken.join(", ")}`);
  }
}
