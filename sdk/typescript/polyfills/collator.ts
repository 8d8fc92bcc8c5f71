// The engine compares strings by their code units whatever the locale.

/** The languages that sort in Unicode's default order, which is the only one here. */
const DEFAULT_ORDER = /^(en|de|fr(?!-CA)|it|nl|pt|id|ms|ga|und)(-(?!.*\bu-)|$)/i;
/** Letters that sort as two. */
const LIGATURES: Record<string, string> = { ß: "s\u20e5s", ẞ: "S\u20e5S", æ: "a\u20e5e", Æ: "A\u20e5E", œ: "o\u20e5e", Œ: "O\u20e5E" };

/** All characters in order, with U+0000 before each new letter and U+0001 before each new accent. Marks come first. */
let order = "";
/** A character's letter, accent and variant, each as a place in that. */
const weights = new Map<string, [number, number, number]>();

function weigh(character: string): [number, number, number] {
  const at = character < "\x02" ? 0 : order.indexOf(character);
  if (at < 0) return [order.length + (character.codePointAt(0) ?? 0), 0, 0];
  const letter = Math.max(0, order.lastIndexOf("\0", at));
  const accent = letter + Math.max(0, order.slice(letter, at).lastIndexOf("\x01"));
  return [letter, accent - letter, at - accent];
}

/** In Thai and Lao, a vowel that is written before its consonant sorts after it. */
const asSorted = (text: string): string =>
  text.normalize("NFKC").replace(/[ßẞæÆœŒ]/g, (it) => LIGATURES[it] ?? it).replace(/([เ-ไເ-ໄ])([ก-ฮກ-ຮ])/g, "$2$1");

type Key = [letters: (number | bigint)[], accents: number[], cases: number[], variants: number[]];

function sortKey(text: string, { numeric, ignorePunctuation, caseFirst }: Intl.CollatorOptions): Key {
  const [letters, accents, cases, variants]: Key = [[], [], [], []];
  const plain = /[^\0-\x7f]/.test(text) ? asSorted(text) : text;
  for (const token of plain.match(numeric ? /\d+|./gsu : /./gsu) ?? []) {
    const [isNumber, character] = numeric && /\d/.test(token) ? [true, "0"] : [false, token];
    const [letter, accent, variant] = weights.get(character) ?? weigh(character);
    weights.set(character, [letter, accent, variant]);
    // The backtick is the first symbol after the punctuation.
    if (letter === 0 ? accent === 0 : ignorePunctuation && letter < weigh("`")[0]) continue;
    // An accented letter counts as the plain one and a mark.
    accents.push(...(letter > 0 && accent > 0 ? [0, accent] : [accent]));
    if (letter === 0) continue;
    letters.push(letter, ...(isNumber ? [BigInt(token)] : []));
    cases.push(Number((token === token.toLowerCase()) === (caseFirst === "upper")));
    variants.push(variant);
  }
  return [letters, accents, cases, variants];
}

class Collator {
  readonly compare: (one: string, other: string) => number;

  constructor(locales?: string | string[], options: Intl.CollatorOptions = {}) {
    const locale = String([locales ?? []].flat()[0] ?? "en");
    if (!DEFAULT_ORDER.test(locale)) throw new RangeError(`a guest cannot sort by the rules of the locale ${locale}`);
    const levels = { base: [0], accent: [0, 1], case: [0, 2], variant: [0, 1, 2, 3] }[options.sensitivity ?? "variant"];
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

function localeCompare(this: string, other: string, locales?: string | string[], options?: Intl.CollatorOptions): number {
  return new Collator(locales, options).compare(this, other);
}

export function supplyCollator(characters: string): void {
  order = characters;
  Object.defineProperty(String.prototype, "localeCompare", { value: localeCompare, writable: true, configurable: true });
  // It may be called without `new`.
  const callable = new Proxy(Collator, { apply: (_, __, args: []) => new Collator(...args) });
  Object.assign((globalThis.Intl ??= {} as typeof Intl), { Collator: callable });
}
