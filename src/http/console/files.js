// Browsing, uploading, downloading and deleting the files of a namespace.

import { call, filePath, upload } from "./api.js";
import { bytes, field, h, problem, submit, table, time } from "./dom.js";

/** @type {(install: object, namespace: string, picker: HTMLElement) => Promise<HTMLElement[]>} */
export async function filesTab({ installId }, namespace, picker) {
  const [prefix, results, notice] = [h("input", { name: "prefix" }), h("div"), h("div")];
  const chooser = h("input", { name: "file", type: "file", onchange: () => attempt(store) });
  const more = h("button", { type: "button", onclick: () => attempt(() => load(true)) }, "Load more");
  let [records, cursor, keyPrefix, loads] = [[], null, "", 0];

  async function attempt(action) {
    notice.replaceChildren();
    await action().catch((error) => notice.replaceChildren(problem(error)));
  }

  async function store() {
    const [file] = chooser.files;
    chooser.value = "";
    const old = JSON.parse(await call(installId, { operation: "getMany", namespace, keys: [file.name] })).items[0];
    if (old && !confirm(`Replace ${file.name}?`)) return;
    await upload(filePath(installId, namespace, file.name), file, old?.revision ?? 0);
    await load(false);
  }

  async function remove({ key, revision }) {
    if (!confirm(`Delete ${key}?`)) return;
    await call(installId, { operation: "delete", namespace, key, ifRevision: revision });
    await load(false);
  }

  const cells = (it) => [
    h("a", { class: "key", href: `${location.origin}/api${filePath(installId, namespace, it.key)}`, download: it.key }, it.key),
    bytes(it.value?.size ?? 0),
    it.value?.contentType ?? "not a file",
    it.revision,
    time(it.updatedAt),
    time(it.ttlExpiresAt),
    h("button", { class: "danger", type: "button", "aria-label": `Delete ${it.key}`, onclick: () => attempt(() => remove(it)) }, "Delete"),
  ];

  async function load(further) {
    const mine = ++loads;
    if (!further) keyPrefix = prefix.value;
    const fields = { operation: "list", namespace, keyPrefix, includeValues: true, skipMasked: true, cursor: further ? cursor : null };
    const page = JSON.parse(await call(installId, fields));
    // A slow answer must not replace that of a later question, or add its page twice.
    if (mine !== loads) return;
    [records, cursor] = [[...(further ? records : []), ...page.items], page.nextCursor];
    results.replaceChildren(table(["Key", "Size", "Type", "Revision", "Updated", "Expires", "Actions"], records.map(cells), "No files match."));
    more.hidden = !cursor;
  }

  await attempt(() => load(false));
  return [
    h("form", { class: "bar", onsubmit: submit(() => attempt(() => load(false))) },
      picker, field("Key prefix", prefix), h("button", {}, "Filter"), h("div", { class: "end" }, field("Upload a file", chooser))),
    notice,
    results,
    h("div", { class: "bar" }, more),
  ];
}
