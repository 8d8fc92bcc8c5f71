// What a page has been asked for stands after a `?` in the URL's fragment, so Back, a reload and a link keep it.

const parts = () => /^([^?]*)\??(.*)$/s.exec(location.hash).slice(1);

/** @type {() => string[]} */
export const segments = () => parts()[0].split("/");

/** @type {() => URLSearchParams} */
export const parameters = () => new URLSearchParams(parts()[1]);

/** Makes these the page's parameters, as a new step for Back. @type {(given: string[][]) => void} */
export function remember(given) {
  const query = new URLSearchParams(given).toString();
  if (query !== parts()[1]) history.pushState(null, "", `${parts()[0] || "#/"}${query && "?"}${query}`);
}

/** Sets one parameter, or with "" removes it. @type {(name: string, value: string) => void} */
export function amend(name, value) {
  const query = parameters();
  if (value) query.set(name, value);
  else query.delete(name);
  history.replaceState(null, "", `${parts()[0] || "#/"}${query.size ? "?" : ""}${query}`);
}

/** The names and values of those inputs that are filled in. @type {(...inputs: HTMLInputElement[]) => string[][]} */
export const filled = (...inputs) => inputs.filter((it) => it.value).map((it) => [it.name, it.value]);

/** Gives inputs the values that the URL has for their names. @type {(...inputs: HTMLInputElement[]) => void} */
export function recall(...inputs) {
  for (const input of inputs) input.value = parameters().get(input.name) ?? input.value;
}
