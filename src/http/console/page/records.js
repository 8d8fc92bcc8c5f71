// Browsing and filtering a namespace.

import { filled, parameters, recall, remember } from "./address.js";
import { call, pageOf } from "./api.js";
import { badge, field, h, submit, table, time } from "./dom.js";
import { openEditor } from "./editor.js";
import { filesTab } from "./files.js";
import { deletedLink, openHistory, revisionLink } from "./history.js";
import { listing } from "./widgets.js";

/** @type {(install: object, namespace: string, picker: HTMLElement, signal: AbortSignal) => Promise<HTMLElement[]>} */
export async function recordsTab(install, namespace, picker, signal) {
  const { secret, files } = install.grants.find((it) => it.namespace === namespace);
  if (files) return filesTab(install, namespace, picker, signal);
  const prefix = h("input", { name: "prefix" });
  const filter = h("input", { name: "filter", placeholder: '{"status": "open"}' });
  let keyPrefix;

  const edit = (key) => openEditor(install.installId, namespace, secret, key, list.refresh);
  const past = (key) => openHistory(install.installId, { namespace }, key, list.refresh);
  const cells = (it) => [
    h("button", { class: "key", type: "button", onclick: () => edit(it.key) }, it.key),
    secret ? badge("secret") : h("code", { class: "preview" }, it.value.slice(0, 200)),
    secret ? it.revision : revisionLink(it, past),
    time(it.updatedAt),
    time(it.ttlExpiresAt),
  ];
  const list = listing((records) => [
    table(["Key", "Value", "Revision", "Updated", "Expires"], records.map(cells), "No records match."),
    deletedLink(secret ? "" : keyPrefix, records, past),
  ]);

  function search() {
    keyPrefix = prefix.value;
    const fields = { operation: "list", namespace, keyPrefix, includeValues: !secret, skipMasked: true };
    const raw = filter.value.trim() ? { metadataFilter: filter.value } : {};
    return list.search(async (cursor) => pageOf(await call(install.installId, { ...fields, cursor }, raw)));
  }

  recall(prefix, filter);
  await search();
  if (!signal.aborted && parameters().get("open")) edit(parameters().get("open"));
  if (!signal.aborted && parameters().get("revisions")) past(parameters().get("revisions"));
  const masked = install.masks.some((it) => it.namespace === namespace && it.state !== "visible");
  const create = h("button", { class: "primary end", type: "button", onclick: () => edit(null) }, "New record");
  const onsubmit = submit(() => remember(filled(prefix, filter)), search);
  return [
    h("form", { class: "bar", onsubmit }, picker, field("Key prefix", prefix), field("Metadata has", filter), h("button", {}, "Filter"), create),
    ...list.nodes,
    h("small", { hidden: !masked }, "Masked records are left out; see Masks."),
  ];
}
