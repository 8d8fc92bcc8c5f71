// JSON with integers of 64 bits, on every Node.js that the SDK supports.

import { randomUUID } from "node:crypto";

const engine = JSON as JSON & { rawJSON?(text: string): unknown };
const STRING_OR_INTEGER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d+/g;
/** Stands before the digits of an integer that travels as a string. No other string has it. */
const MARK = randomUUID();

/** Node.js 20 lacks `JSON.rawJSON`, which a guest has, and early forms of it garble text after a wide character. */
export function supplyRawJson(): void {
  if (JSON.stringify(["☕", engine.rawJSON?.("12")]) === '["☕",12]') return;
  const { stringify } = JSON;
  const marked = new RegExp(`"${MARK}(-?\\d+)"`, "g");
  engine.rawJSON = (text) => MARK + text;
  JSON.stringify = ((...args: Parameters<typeof stringify>) => {
    const text: string | undefined = stringify(...args);
    return text?.replace(marked, "$1");
  }) as typeof stringify;
}

/** Parses JSON whose numbers are all integers, as BigInts. */
export function parseIntegers(text: string): unknown {
  const marked = text.replace(STRING_OR_INTEGER, (token) => (token.startsWith('"') ? token : `"${MARK}${token}"`));
  return JSON.parse(marked, (_, value: unknown) =>
    typeof value === "string" && value.startsWith(MARK) ? BigInt(value.slice(MARK.length)) : value,
  );
}
