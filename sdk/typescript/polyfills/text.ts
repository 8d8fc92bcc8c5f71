// The engine has no `normalize`, and compares strings by their code units whatever the locale.

// @ts-expect-error -- it has no types
import unorm from "unorm";

/** The languages that sort in Unicode's default order, which is the only one here. */
const DEFAULT_ORDER = /^(en|de|fr(?!-CA)|it|nl|pt|id|ms|ga|und)(-(?!.*\bu-)|$)/i;
/** These come before digits and letters, in this order. */
const PUNCTUATION = "\t\n\v\f\r _-–—,;:!¡?¿.…'‘’\"“”«»()[]{}§@*/\\&#%`^°©®+<=>|~¢$£¥€";
/** Letters that sort as others with a mark, but that have no decomposition. */
const LETTERS: Record<string, string> = { ß: "s\u0338s", æ: "a\u0338e", œ: "o\u0338e", ø: "o\u0338", ł: "l\u0338", đ: "d\u0338" };
const MARKS = "\u0301\u0300\u0306\u0302\u030c\u030a\u0308\u030b\u0303\u0307\u0338\u0327\u0328\u0304";

type Key = [letters: (number | bigint)[], marks: number[], cases: number[]];

function sortKey(text: string, { numeric, ignorePunctuation, caseFirst }: Intl.CollatorOptions): Key {
  const [letters, marks, cases]: Key = [[], [], []];
  const decomposed = /[^\0-\x7f]/.test(text) ? text.normalize("NFKD") : text;
  for (const token of decomposed.match(numeric ? /\d+|./gsu : /./gsu) ?? []) {
    const lower = token.toLowerCase();
    for (const part of /\d/.test(token) ? [token] : (LETTERS[lower] ?? lower)) {
      const [point, place] = [part.codePointAt(0) ?? 0, PUNCTUATION.indexOf(part)];
      if (point >= 0x300 && point < 0x370) marks.push(MARKS.indexOf(part) + 1 || point);
      else if (!(ignorePunctuation && place >= 0)) {
        letters.push(...(/\d/.test(part) ? [0, BigInt(part)] : [place >= 0 ? place - PUNCTUATION.length : point]));
        marks.push(0);
        cases.push(Number((lower === token) === (caseFirst === "upper")));
      }
    }
  }
  return [letters, marks, cases];
}

class Collator {
  readonly compare: (one: string, other: string) => number;

  constructor(locales?: string | string[], options: Intl.CollatorOptions = {}) {
    const locale = String([locales ?? []].flat()[0] ?? "en");
    if (!DEFAULT_ORDER.test(locale)) throw new RangeError(`a guest cannot sort by the rules of the locale ${locale}`);
    const levels = { base: [0], accent: [0, 1], case: [0, 2], variant: [0, 1, 2] }[options.sensitivity ?? "variant"];
    this.compare = (one, other) => {
      const [ours, theirs] = [sortKey(String(one), options), sortKey(String(other), options)];
      for (const [a = [], b = []] of levels.map((level) => [ours[level], theirs[level]])) {
        const at = a.findIndex((weight, index) => weight !== b[index]);
        if (at >= 0) return (a[at] ?? 0) < (b[at] ?? -Infinity) ? -1 : 1;
        if (a.length < b.length) return -1;
      }
      return 0;
    };
  }
}

function inLocale(change: () => string): (this: string, locales?: string | string[]) => string {
  return function (locales) {
    if (/^(tr|az|lt)\b/i.test(String(locales))) throw new RangeError(`a guest cannot change case by the rules of the locale ${String(locales)}`);
    return change.call(this);
  };
}

const methods = {
  normalize(this: string, form = "NFC"): string {
    if (!/^NFK?[CD]$/.test(form)) throw new RangeError(`${form} is no normalization form`);
    return (unorm as Record<string, (text: string) => string>)[form.toLowerCase()]?.(String(this)) ?? "";
  },
  localeCompare(this: string, other: string, locales?: string | string[], options?: Intl.CollatorOptions): number {
    return new Collator(locales, options).compare(this, other);
  },
  toLocaleLowerCase: inLocale(String.prototype.toLowerCase),
  toLocaleUpperCase: inLocale(String.prototype.toUpperCase),
};
for (const [name, value] of Object.entries(methods)) Object.defineProperty(String.prototype, name, { value, writable: true, configurable: true });

// It may be called without `new`.
const callable = new Proxy(Collator, { apply: (_, __, args: []) => new Collator(...args) });
Object.assign((globalThis.Intl ??= {} as typeof Intl), { Collator: callable });
