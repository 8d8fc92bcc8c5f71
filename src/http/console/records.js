// Browsing and filtering a namespace.

import { call, record } from "./api.js";
import { badge, field, h, problem, submit, table, time } from "./dom.js";
import { openEditor } from "./editor.js";
import { filesTab } from "./files.js";
import { openHistory } from "./history.js";
import { split } from "./json.js";

/** @type {(install: object, namespace: string, picker: HTMLElement) => Promise<HTMLElement[]>} */
export async function recordsTab(install, namespace, picker) {
  const { secret, files } = install.grants.find((it) => it.namespace === namespace);
  if (files) return filesTab(install, namespace, picker);
  const prefix = h("input", { name: "prefix" });
  const filter = h("input", { name: "filter", placeholder: '{"status": "open"}' });
  const results = h("div");
  const more = h("button", { type: "button", onclick: () => load(true) }, "Load more");
  let [records, cursor, listing, loads] = [[], null, {}, 0];

  async function changed(key) {
    await load(false);
    [...results.querySelectorAll("button")].find((button) => button.textContent === key)?.focus();
  }
  const edit = (key) => openEditor(install.installId, namespace, secret, key, changed);
  const past = (key) => openHistory(install.installId, namespace, key, changed);
  const cells = (it) => [
    h("button", { class: "key", type: "button", onclick: () => edit(it.key) }, it.key),
    secret ? badge("secret") : h("code", { class: "preview" }, it.value.slice(0, 200)),
    secret ? it.revision : h("button", { class: "link", type: "button", "aria-label": `Revisions of ${it.key}`, onclick: () => past(it.key) }, it.revision),
    time(it.updatedAt),
    time(it.ttlExpiresAt),
  ];

  async function load(further) {
    const mine = ++loads;
    if (!further) listing = { keyPrefix: prefix.value, raw: filter.value.trim() ? { metadataFilter: filter.value } : {} };
    const fields = { operation: "list", namespace, keyPrefix: listing.keyPrefix, includeValues: !secret, skipMasked: true };
    try {
      const page = split(await call(install.installId, { ...fields, cursor: further ? cursor : null }, listing.raw));
      // A slow answer must not replace that of a later question, or add its page twice.
      if (mine !== loads) return;
      records = [...(further ? records : []), ...[...split(page.get("items")).values()].map(record)];
      cursor = JSON.parse(page.get("nextCursor"));
      const isGone = !secret && listing.keyPrefix && records[0]?.key !== listing.keyPrefix;
      const deleted = isGone ? [h("p", {}, h("button", { type: "button", onclick: () => past(listing.keyPrefix) }, "Look for a deleted record with this key"))] : [];
      results.replaceChildren(table(["Key", "Value", "Revision", "Updated", "Expires"], records.map(cells), "No records match."), ...deleted);
    } catch (error) {
      if (mine !== loads) return;
      cursor = null;
      results.replaceChildren(problem(error));
    }
    more.hidden = !cursor;
  }

  await load(false);
  const masked = install.masks.some((it) => it.namespace === namespace && it.state !== "visible");
  const create = h("button", { class: "primary end", type: "button", onclick: () => edit(null) }, "New record");
  return [
    h("form", { class: "bar", onsubmit: submit(() => load(false)) },
      picker, field("Key prefix", prefix), field("Metadata has", filter), h("button", {}, "Filter"), create),
    results,
    h("div", { class: "bar" }, more, masked && h("small", {}, "Masked records are left out; see Masks.")),
  ];
}
