// Finding records by one of a namespace's indexes.

import { call, record } from "./api.js";
import { field, h, problem, submit, table, time } from "./dom.js";
import { openEditor } from "./editor.js";
import { pick, split } from "./json.js";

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
  const equals = index.fields.map(() => h("input", { name: "equals" }));
  const [from, to, prefix] = ["from", "to", "prefix"].map((name) => h("input", { name }));
  const reverse = h("select", { name: "order" }, h("option", { value: "" }, "Ascending"), h("option", {}, "Descending"));
  const fixed = () => equals.findLastIndex((input) => input.value) + 1;
  const next = h("legend");
  const bounds = h("fieldset", { class: "bar" }, next, field("From", from), field("Before", to), field("Begins with", prefix));
  const follow = () => {
    bounds.hidden = fixed() === equals.length;
    next.replaceChildren("Range of ", h("code", {}, nameOf(index.fields[fixed()])));
  };
  follow();

  function request() {
    const given = equals.slice(0, fixed());
    const gap = given.findIndex((input) => !input.value);
    if (gap >= 0) throw new Error(`An index is searched from its first field on, so ${nameOf(index.fields[gap])} needs a value too.`);
    const fields = { operation: "query", index: index.name, reverse: Boolean(reverse.value), includeValues: true };
    const raw = { equals: `[${given.map((input) => asJson(input.value)).join()}]` };
    if (!bounds.hidden) {
      for (const input of [from, to].filter((it) => it.value)) raw[input.name] = asJson(input.value);
      if (prefix.value) fields.prefix = prefix.value;
    }
    return { fields, raw };
  }

  const inputs = equals.map((input, at) => field(`${nameOf(index.fields[at])} equals`, input));
  const last = h("div", { class: "bar" }, bounds, field("Order", reverse), h("button", { class: "primary" }, "Find"));
  return { index, request, controls: [h("div", { class: "bar", oninput: follow }, inputs), last] };
}

/** @type {(install: object, namespace: string, picker: HTMLElement) => Promise<HTMLElement[]>} */
export async function queryTab(install, namespace, picker) {
  const { indexes } = install.grants.find((it) => it.namespace === namespace);
  if (!indexes.length) {
    return [h("div", { class: "bar" }, picker), h("p", { class: "empty" }, "The manifest declares no index on this namespace.")];
  }
  const options = indexes.map((it) => h("option", {}, it.unique ? `${it.name} (unique)` : it.name));
  const chooser = h("select", { name: "index", onchange: () => choose() }, options);
  const [controls, results] = [h("div"), h("div")];
  const more = h("button", { type: "button", onclick: () => load(true) }, "Load more");
  const notice = h("small", {}, "This namespace has masked records. A query leaves them out; see Masks.");
  let [chosen, asked, records, cursor, loads] = [null, null, [], null, 0];

  // A namespace with indexes is never secret.
  const edit = (key) => openEditor(install.installId, namespace, false, key, () => load(false));
  const cells = (it) => [
    h("button", { class: "key", type: "button", onclick: () => edit(it.key) }, it.key),
    ...chosen.index.fields.map((pointer) => h("code", { class: "preview" }, pick(it.value, pointer))),
    h("code", { class: "preview quiet" }, it.value.slice(0, 200)),
    time(it.updatedAt),
  ];

  async function load(further) {
    const mine = ++loads;
    try {
      if (!further) asked = chosen.request();
      const page = split(await call(install.installId, { ...asked.fields, namespace, cursor: further ? cursor : null }, asked.raw));
      // A slow answer must not replace that of a later question.
      if (mine !== loads) return;
      records = [...(further ? records : []), ...[...split(page.get("items")).values()].map(record)];
      cursor = JSON.parse(page.get("nextCursor"));
      notice.hidden = page.get("masked") !== "true";
      results.replaceChildren(table(["Key", ...chosen.index.fields.map(nameOf), "Value", "Updated"], records.map(cells), "No records match."));
    } catch (error) {
      if (mine !== loads) return;
      [cursor, notice.hidden] = [null, true];
      results.replaceChildren(problem(error));
    }
    more.hidden = !cursor;
  }

  function choose() {
    chosen = conditions(indexes[chooser.selectedIndex]);
    controls.replaceChildren(...chosen.controls);
    return load(false);
  }

  await choose();
  return [
    h("form", { onsubmit: submit(() => load(false)) },
      h("div", { class: "bar" }, picker, field("Index", chooser)), controls, h("p", {}, h("small", {}, HINT))),
    results,
    h("div", { class: "bar" }, more, notice),
  ];
}
