// Pages are built from nodes and never from markup, so tenants' text stays text.

const SVG_TAGS = ["svg", "rect", "title"];

/**
 * Makes an element. An attribute that is a function, such as `onclick`, becomes a listener.
 * Attributes and children that are false, null or undefined are left out.
 * @type {(tag: string, attributes?: object, ...children: any[]) => HTMLElement}
 */
export function h(tag, attributes = {}, ...children) {
  const element = SVG_TAGS.includes(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat().filter((child) => child != null && child !== false));
  return element;
}

/** @type {(headings: string[], rows: any[][], whenEmpty: string) => HTMLElement} */
export function table(headings, rows, whenEmpty) {
  // In a narrow window, each cell shows its own heading.
  const row = (cells) => h("tr", {}, cells.map((cell, at) => h("td", { "data-heading": headings[at] }, h("div", {}, cell))));
  const empty = h("tr", {}, h("td", { class: "empty", colspan: headings.length }, whenEmpty));
  const head = h("thead", {}, h("tr", {}, headings.map((text) => h("th", { scope: "col" }, text))));
  return h("table", {}, head, h("tbody", {}, rows.length ? rows.map(row) : empty));
}

/** @type {(text: string, control: HTMLElement) => HTMLElement} */
export const field = (text, control) => h("label", {}, text, control);

/** @type {(text: string, warn?: boolean) => HTMLElement} */
export const badge = (text, warn) => h("span", { class: warn ? "badge warn" : "badge" }, text);

/** @type {(instant: string | null) => HTMLElement | string} */
export const time = (instant) =>
  instant ? h("time", { datetime: instant }, `${instant.slice(0, 19).replace("T", " ")} UTC`) : "–";

/** @type {(count: number) => string} */
export function bytes(count) {
  const power = Math.min(4, Math.floor(Math.log2(count || 1) / 10));
  return `${Number((count / 1024 ** power).toFixed(1))} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/**
 * An amount, with a bar that shows how much of its limit that is, if it has one.
 * @type {(used: number, limit: number | null, show?: (count: number) => string) => HTMLElement}
 */
export function usage(used, limit, show = (count) => count.toLocaleString("en")) {
  if (limit == null) return h("small", {}, show(used));
  const text = `${show(used)} of ${show(limit)}`;
  const bar = h("progress", { value: used, max: limit || 1, class: used >= limit * 0.9 && "full", "aria-label": text });
  return h("div", { class: "usage" }, h("small", {}, text), bar);
}

/**
 * An alert with an error's message, or with its list of schema violations.
 * @type {(error: Error & {details?: any}, ...more: any[]) => HTMLElement}
 */
export function problem(error, ...more) {
  const violations = error.details?.violations?.map(({ path, message }) =>
    h("li", {}, h("code", {}, path || "(the value)"), ` ${message}`),
  );
  const said = violations ? ["The value does not fit the namespace’s schema:", h("ul", {}, violations)] : [error.message];
  return h("div", { class: "problem", role: "alert" }, ...said, ...more);
}

/** A submit handler that keeps the browser from navigating. @type {(...actions: (() => unknown)[]) => (event: Event) => void} */
export const submit = (...actions) => (event) => {
  event.preventDefault();
  for (const act of actions) act();
};
