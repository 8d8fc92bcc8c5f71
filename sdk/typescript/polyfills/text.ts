// The engine has no `normalize`, and changes case whatever the locale.

// @ts-expect-error -- it has no types
import unorm from "unorm";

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
  toLocaleLowerCase: inLocale(String.prototype.toLowerCase),
  toLocaleUpperCase: inLocale(String.prototype.toUpperCase),
};
for (const [name, value] of Object.entries(methods)) Object.defineProperty(String.prototype, name, { value, writable: true, configurable: true });
