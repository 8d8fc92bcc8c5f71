import { StorageError } from "./error.ts";

// The guest engine has JSON.rawJSON; TypeScript's library does not describe it yet.
const engine = JSON as JSON & { rawJSON(text: string): unknown };

/** As `JSON.stringify`, but a BigInt is written with all its digits. */
export function stringify(value: unknown, field = "value"): string {
  const text: string | undefined = JSON.stringify(value, (_key, member: unknown) => {
    // JSON.stringify would silently write null.
    if (typeof member === "number" && !Number.isFinite(member)) {
      throw StorageError.invalid(field, `${field} holds ${member}, which is not JSON`);
    }
    return typeof member === "bigint" ? engine.rawJSON(member.toString()) : member;
  });
  if (text === undefined) throw StorageError.invalid(field, `${field} is not JSON`);
  return text;
}
