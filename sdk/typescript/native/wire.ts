// Between values as the bindings have them, and as the host reads and writes them: with fields in
// snake_case, and a case as "Name" or {"Name": value}. A record's own value is only text to both.

/** The WIT's other numbers in results have 64 bits, and so are BigInts. */
const SMALL_NUMBERS = ["deleted", "attempts"];
const ENUM_FIELDS = ["code", "kind", "state"];

export const snake = (name: string): string => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
const camel = (name: string): string => name.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
const kebab = (name: string): string => snake(name).slice(1).replaceAll("_", "-");

export function toWire(value: unknown): unknown {
  // UTF-8 cannot carry half of a surrogate pair.
  if (typeof value === "string") return value.replace(/\p{Surrogate}/gu, "\uFFFD");
  if (typeof value !== "object" || value === null) return value ?? null;
  if (Array.isArray(value) || value instanceof Uint8Array) return Array.from<unknown, unknown>(value, toWire);
  if ("tag" in value && "val" in value) {
    return { [camel(`_${String(value.tag)}`)]: toWire(value.val) };
  }
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [snake(name), toWire(member)]));
}

export function fromWire(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return value ?? undefined;
  if (Array.isArray(value)) return Array.from(value, fromWire);
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [camel(name), fieldFromWire(name, member)]));
}

function fieldFromWire(name: string, value: unknown): unknown {
  if (SMALL_NUMBERS.includes(name)) return Number(value);
  if (name === "outcomes") return Array.from(value as (string | object)[], outcomeFromWire);
  return ENUM_FIELDS.includes(name) ? kebab(value as string) : fromWire(value);
}

/** One of the outcomes of a commit, which are the only variants in a result. */
export function outcomeFromWire(outcome: string | object): unknown {
  if (typeof outcome === "string") return { tag: kebab(outcome) };
  const [[name, value]] = Object.entries(outcome) as [[string, unknown]];
  return { tag: kebab(name), val: fromWire(value) };
}
