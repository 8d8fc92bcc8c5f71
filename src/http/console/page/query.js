// Finding records by one of a namespace's indexes.

import { filled, parameters, recall, remember } from "./address.js";
import { call, pageOf } from "./api.js";
import { field, h, submit, table, time } from "./dom.js";
import { openEditor } from "./editor.js";
import { pick } from "./json.js";
import { listing } from "./widgets.js";

const HINT = 'Type text as it is. Numbers, true, false and null are read as JSON; for text that looks like those, use quotes: "42".';

/** The empty pointer is the whole value. @type {(pointer: string) => string} */
const nameOf = (pointer) => pointer || "(the value)";

/** What was typed, as JSON text. It is never rewritten, so a long number keeps its digits. @type {(typed: string) => string} */
function asJson(typed) {
  try {
    JSON.parse(typed);
    return typed;
  } catch {
    return JSON.stringify(typed);
  }
}

/** The inputs for one index, and the request that they make. @type {(index: {name: string, fields: string[]}) => object} */
function conditions(index) {
  const equals = index.fields.map((_, at) => h("input", { name: `equals${at}` }));
  const [from, to, prefix] = ["from", "to", "prefix"].map((name) => h("input", { name }));
  const reverse = h("select", { name: "order" }, h("option", { value: "" }, "Ascending"), h("option", {}, "Descending"));
  const fixed = () => equals.findLastIndex((input) => input.value) + 1;
  const next = h("legend");
  const bounds = h("fieldset", { class: "bar" }, next, field("From", from), field("Before", to), field("Begins with", prefix));
  const follow = () => {
    bounds.hidden = fixed() === equals.length;
    next.replaceChildren("Range of ", h("code", {}, nameOf(index.fields[fixed()])));
  };
  const all = [...equals, from, to, prefix, reverse];
  if (parameters().get("index") === index.name) recall(...all);
  follow();

  function request() {
    const given = equals.slice(0, fixed());
    const gap = given.findIndex((input) => !input.value);
    if (gap >= 0) throw new Error(`An index is searched from its first field on, so ${nameOf(index.fields[gap])} needs a value too.`);
    const fields = { operation: "query", index: index.name, reverse: Boolean(reverse.value), includeValues: true };
    const raw = { equals: `[${given.map((input) => asJson(input.value)).join()}]` };
    if (!bounds.hidden) {
      for (const input of [from, to].filter((it) => it.value)) raw[input.name] = asJson(input.value);
      // Only text begins with anything, so here 100 and "100" are the same.
      if (prefix.value) raw.prefix = /^\s*"/.test(asJson(prefix.value)) ? asJson(prefix.value) : JSON.stringify(prefix.value);
    }
    return { fields, raw };
  }

  const inputs = equals.map((input, at) => field(`${nameOf(index.fields[at])} equals`, input));
  const last = h("div", { class: "bar" }, bounds, field("Order", reverse), h("button", { class: "primary" }, "Find"));
  return { index, request, all, controls: [h("div", { class: "bar", oninput: follow }, inputs), last] };
}

/** @type {(install: object, namespace: string, picker: HTMLElement, signal: AbortSignal) => Promise<HTMLElement[]>} */
export async function queryTab(install, namespace, picker, signal) {
  const { indexes } = install.grants.find((it) => it.namespace === namespace);
  if (!indexes.length) {
    return [h("div", { class: "bar" }, picker), h("p", { class: "empty" }, "The manifest declares no index on this namespace.")];
  }
  const options = indexes.map(({ name, unique }) => h("option", { selected: name === parameters().get("index") }, unique ? `${name} (unique)` : name));
  const keep = () => remember([["index", chosen.index.name], ...filled(...chosen.all)]);
  const chooser = h("select", { name: "index", onchange: () => (choose(), keep()) }, options);
  const controls = h("div");
  let chosen;

  // A namespace with indexes is never secret.
  const edit = (key) => openEditor(install.installId, namespace, false, key, list.refresh);
  const cells = (it) => [
    h("button", { class: "key", type: "button", onclick: () => edit(it.key) }, it.key),
    ...chosen.index.fields.map((pointer) => h("code", { class: "preview" }, pick(it.value, pointer))),
    h("code", { class: "preview quiet" }, it.value.slice(0, 200)),
    time(it.updatedAt),
  ];
  const list = listing((records, { masked }) => [
    table(["Key", ...chosen.index.fields.map(nameOf), "Value", "Updated"], records.map(cells), "No records match."),
    h("p", { hidden: !masked }, h("small", {}, "This namespace has masked records. A query leaves them out; see Masks.")),
  ]);

  function search() {
    let asked;
    return list.search(async (cursor) => {
      asked ??= chosen.request();
      return pageOf(await call(install.installId, { ...asked.fields, namespace, cursor }, asked.raw));
    });
  }

  function choose() {
    chosen = conditions(indexes[chooser.selectedIndex]);
    controls.replaceChildren(...chosen.controls);
    return search();
  }

  await choose();
  if (!signal.aborted && parameters().get("open")) edit(parameters().get("open"));
  return [
    h("form", { onsubmit: submit(keep, search) },
      h("div", { class: "bar" }, picker, field("Index", chooser)), controls, h("p", {}, h("small", {}, HINT))),
    ...list.nodes,
  ];
}
