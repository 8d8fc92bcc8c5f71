// Where FormatJS lacks the data for a locale or a calendar, it formats with another. This throws instead.

import { dataFor } from "./locales.mjs";

interface Locales {
  known: string[];
  bundled: string[];
  /** Those whose usual calendar is not the Gregorian. */
  otherCalendars: string[];
}

type Options = { calendar?: string } | undefined;
type Format = new (locales?: unknown, options?: Options) => object;

export function guardIntl({ known, bundled, otherCalendars }: Locales): void {
  function choose(locales: unknown, options: Options, isDate: boolean): [string, Options] {
    const tags = Intl.getCanonicalLocales(locales as string[] | undefined);
    const tag = tags.find((it) => dataFor(it, known) !== undefined) ?? "en-US";
    // English is asked for most, and looking a locale up is slow.
    const data = tag === "en-US" ? "en" : (dataFor(tag, known) ?? "en");
    if (!bundled.includes(data)) {
      throw new RangeError(`this build has no data for the locale ${tag}; add "alga": {"locales": ["${tag}"]} to package.json`);
    }
    const calendar = options?.calendar ?? /-u-.*\bca-(\w+)/.exec(tag)?.[1] ?? (otherCalendars.includes(data) ? `of ${tag}` : "gregory");
    if (isDate && !["gregory", "iso8601"].includes(calendar)) {
      throw new RangeError(`a guest has only the calendar "gregory", and not the calendar ${calendar}`);
    }
    return [(tag === "en-US" ? tag : data) + (/-u-.*/.exec(tag)?.[0] ?? ""), options];
  }

  for (const name of ["DateTimeFormat", "NumberFormat", "PluralRules", "RelativeTimeFormat", "ListFormat"]) {
    const format = Reflect.get(Intl, name) as Format | undefined;
    if (format === undefined) continue;
    const checked = ([locales, options]: unknown[]): unknown[] => choose(locales, options as Options, name === "DateTimeFormat");
    const guarded = new Proxy(format, {
      construct: (target, args, subclass) => Reflect.construct(target, checked(args), subclass) as object,
      apply: (target, _, args) => Reflect.construct(target, checked(args)) as object,
    });
    Object.defineProperty(Intl, name, { value: guarded });
  }

  for (const type of [Date, Number, BigInt]) {
    for (const name of ["toLocaleString", "toLocaleDateString", "toLocaleTimeString"].slice(0, type === Date ? 3 : 1)) {
      const method = Reflect.get(type.prototype, name) as (...args: unknown[]) => string;
      function value(this: unknown, locales?: unknown, options?: Options): string {
        return method.apply(this, choose(locales, options, type === Date));
      }
      Object.defineProperty(type.prototype, name, { value });
    }
  }

  // The engine's own passes no arguments on.
  for (const prototype of [Array.prototype, Object.getPrototypeOf(Uint8Array.prototype) as object]) {
    function value(this: { toLocaleString(...args: unknown[]): string }[], ...args: unknown[]): string {
      return Array.from(this, (item) => item?.toLocaleString(...args) ?? "").join(",");
    }
    Object.defineProperty(prototype, "toLocaleString", { value });
  }
}
