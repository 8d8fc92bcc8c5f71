import { StorageError } from "./error.ts";

// The guest engine has JSON.rawJSON; TypeScript's library does not describe it yet.
const engine = JSON as JSON & { rawJSON(text: string): unknown };

/** Names a value that `JSON.stringify` would drop, or write as null or without its contents. */
function lossy(member: unknown, holder: Record<string, unknown>, key: string): string | undefined {
  if (member === undefined) return Array.isArray(holder) ? "undefined in an array" : undefined;
  if (typeof member === "number") return Number.isFinite(member) ? undefined : `${member}`;
  if (typeof member === "function" || typeof member === "symbol") return `a ${typeof member}`;
  if (typeof member !== "object" || Array.isArray(member)) return undefined;
  // `toJSON` has run already, so these show only in the original.
  if (member === null) return holder[key] instanceof Date ? "an invalid Date" : undefined;
  if (ArrayBuffer.isView(holder[key])) return "bytes";
  // Not compared with `Object.prototype`, since a test runner may have several of those.
  const prototype: unknown = Object.getPrototypeOf(member);
  if (prototype === null || Object.getPrototypeOf(prototype) === null) return undefined;
  const hidesContents = Symbol.iterator in member || member instanceof Error || Object.keys(member).length === 0;
  return hidesContents ? `an instance of ${member.constructor?.name}` : undefined;
}

/** As `JSON.stringify`, but a BigInt is written with all its digits, and what JSON cannot hold is refused. */
export function stringify(value: unknown, field = "value"): string {
  const text: string | undefined = JSON.stringify(value, function (this: Record<string, unknown>, key, member: unknown) {
    const lost = lossy(member, this, key);
    if (lost !== undefined) throw StorageError.invalid(field, `${field} holds ${lost}, which is not JSON`);
    return typeof member === "bigint" ? engine.rawJSON(member.toString()) : member;
  });
  if (text === undefined) throw StorageError.invalid(field, `${field} is not JSON`);
  return text;
}
