// Browsing, uploading, downloading, deleting and restoring the files of a namespace.

import { filled, parameters, recall, remember } from "./address.js";
import { call, filePath, upload } from "./api.js";
import { bytes, field, h, problem, submit, table, time } from "./dom.js";
import { deletedLink, openHistory, revisionLink } from "./history.js";
import { listing } from "./widgets.js";

/** @type {(install: object, namespace: string, picker: HTMLElement, signal: AbortSignal) => Promise<HTMLElement[]>} */
export async function filesTab({ installId }, namespace, picker, signal) {
  const [prefix, notice] = [h("input", { name: "prefix" }), h("div")];
  const chooser = h("input", { name: "file", type: "file", onchange: () => attempt(store) });
  const past = (key) => openHistory(installId, { namespace, files: true }, key, list.refresh);
  let keyPrefix;

  async function attempt(action) {
    notice.replaceChildren();
    await action().catch((error) => notice.replaceChildren(problem(error)));
    await list.refresh();
  }

  async function store() {
    const [file] = chooser.files;
    chooser.value = "";
    const old = JSON.parse(await call(installId, { operation: "getMany", namespace, keys: [file.name] })).items[0];
    if (old && !confirm(`Replace ${file.name}?`)) return;
    await upload(filePath(installId, namespace, file.name), file, old?.revision ?? 0);
  }

  async function remove({ key, revision }) {
    if (!confirm(`Delete ${key}?`)) return;
    await call(installId, { operation: "delete", namespace, key, ifRevision: revision });
  }

  const cells = (it) => [
    h("a", { class: "key", href: `${location.origin}/api${filePath(installId, namespace, it.key)}`, download: it.key }, it.key),
    bytes(it.value?.size ?? 0),
    it.value?.contentType ?? "not a file",
    revisionLink(it, past),
    time(it.updatedAt),
    time(it.ttlExpiresAt),
    h("button", { class: "danger", type: "button", "aria-label": `Delete ${it.key}`, onclick: () => attempt(() => remove(it)) }, "Delete"),
  ];

  const list = listing((files) => [
    table(["Key", "Size", "Type", "Revision", "Updated", "Expires", "Actions"], files.map(cells), "No files match."),
    deletedLink(keyPrefix, files, past),
  ]);

  function search() {
    keyPrefix = prefix.value;
    const fields = { operation: "list", namespace, keyPrefix, includeValues: true, skipMasked: true };
    return list.search(async (cursor) => JSON.parse(await call(installId, { ...fields, cursor })));
  }

  recall(prefix);
  await search();
  if (!signal.aborted && parameters().get("revisions")) past(parameters().get("revisions"));
  return [
    h("form", { class: "bar", onsubmit: submit(() => remember(filled(prefix)), search) },
      picker, field("Key prefix", prefix), h("button", {}, "Filter"), h("div", { class: "end" }, field("Upload a file", chooser))),
    notice,
    ...list.nodes,
  ];
}
