// Creating, editing and deleting one record. Every write is guarded by the revision that was shown.

import { call, record } from "./api.js";
import { field, h, problem, submit } from "./dom.js";
import { indent, split } from "./json.js";

const LEAST_TTL_SECONDS = 60;
const SECRET_VALUE = { required: true, autocomplete: "off", placeholder: 'A secret is never shown. Write its new value as JSON, such as "text".' };

/**
 * Opens a record in a dialog, and calls `changed` once it has been saved or deleted.
 * @param {string} install
 * @param {string} namespace
 * @param {boolean} secret in a secret namespace, a value can be replaced but not shown
 * @param {string | null} key null for a new record
 * @param {(key: string) => unknown} changed
 */
export async function openEditor(install, namespace, secret, key, changed) {
  const inputs = {
    key: h("input", { name: "key", required: true }),
    value: h("textarea", { name: "value", rows: 7, spellcheck: "false", ...(secret && SECRET_VALUE) }, secret ? "" : "{}"),
    metadata: h("textarea", { name: "metadata", rows: 2, spellcheck: "false" }, "{}"),
    ttlSeconds: h("input", { name: "ttlSeconds", type: "number", min: LEAST_TTL_SECONDS, placeholder: "never" }),
  };
  const slots = { value: h("div"), metadata: h("div"), other: h("div") };
  const shownRevision = h("small", {}, `A new record in ${namespace}`);
  const address = () => ({ namespace, key: key ?? inputs.key.value });
  let ifRevision = 0;

  async function attempt(action) {
    for (const slot of Object.values(slots)) slot.replaceChildren();
    try {
      await action();
    } catch (error) {
      const reload = h("button", { type: "button", onclick: () => attempt(load) }, "Discard mine and load theirs");
      const conflict = key !== null && error.code === "REVISION_MISMATCH";
      const advice = conflict ? [h("p", {}, "Someone else changed this record. Yours was not saved."), reload] : [];
      (slots[error.details?.field] ?? slots.other).replaceChildren(problem(error, ...advice));
    }
  }

  // A get of a secret is refused, but a listing gives all of it except the value.
  async function getWithoutValue() {
    const page = split(await call(install, { operation: "list", namespace, keyPrefix: key, limit: 1, includeMetadata: true }));
    const [first] = split(page.get("items")).values();
    if (!first || JSON.parse(first).key !== key) throw new Error("This record is gone.");
    return first;
  }

  async function load() {
    const found = record(await (secret ? getWithoutValue() : call(install, { operation: "get", ...address() })));
    const left = Math.round((Date.parse(found.ttlExpiresAt) - Date.now()) / 1000);
    ifRevision = found.revision;
    shownRevision.textContent = `Revision ${found.revision} in ${namespace}`;
    inputs.value.value = secret ? "" : indent(found.value);
    inputs.metadata.value = indent(found.metadata);
    inputs.ttlSeconds.value = found.ttlExpiresAt ? Math.max(LEAST_TTL_SECONDS, left) : "";
    inputs.value.focus();
  }

  const write = (fields, raw) => attempt(async () => {
    await call(install, { ...fields, ...address(), ifRevision }, raw);
    dialog.close();
    changed(address().key);
  });
  const save = () => write(
    { operation: "put", ttlSeconds: inputs.ttlSeconds.value ? Number(inputs.ttlSeconds.value) : null },
    { value: inputs.value.value, metadata: inputs.metadata.value.trim() || "{}" },
  );
  const remove = () => confirm("Delete this record?") && write({ operation: "delete" });
  const onkeydown = (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && form.requestSubmit();

  const form = h("form", { onsubmit: submit(save), onkeydown },
    h("div", {}, h("h2", { id: "editing" }, key ?? "New record"), shownRevision),
    key === null && field("Key", inputs.key),
    field("Value", inputs.value), slots.value,
    field("Metadata", inputs.metadata), slots.metadata,
    field("Expires in (seconds)", inputs.ttlSeconds), slots.other,
    h("div", { class: "bar" },
      h("button", { class: "primary", title: "Ctrl+Enter" }, "Save"),
      h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
      key !== null && h("button", { class: "danger end", type: "button", onclick: remove }, "Delete")));
  const dialog = h("dialog", { "aria-labelledby": "editing", onclose: () => dialog.remove() }, form);
  document.body.append(dialog);
  if (key !== null) await attempt(load);
  dialog.showModal();
}
