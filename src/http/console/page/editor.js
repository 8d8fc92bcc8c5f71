// Creating, editing and deleting one record. Every write is guarded by the revision that was shown.

import { call, hostTime, pageOf, record, Refusal } from "./api.js";
import { field, h, problem, submit, time } from "./dom.js";
import { indent } from "./json.js";
import { openDialog } from "./widgets.js";

const SECRET_VALUE = { required: true, autocomplete: "off", placeholder: 'A secret is never shown. Write its new value as JSON, such as "text".' };
const UNAVAILABLE = { NOT_FOUND: "This record is gone: it was deleted, or has expired.", MASKED: "This record is masked; see Masks." };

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
    ttlSeconds: h("input", { name: "ttlSeconds", type: "number", placeholder: "never" }),
  };
  const slots = { value: h("div"), metadata: h("div"), other: h("div") };
  const about = h("small", {}, key === null ? `A new record in ${namespace}` : "Loading…");
  const address = () => ({ namespace, key: key ?? inputs.key.value });
  let [shown, shownSeconds, isWriting, wasInDoubt] = [{ revision: 0 }, "", false, false];

  function tell(error, ...more) {
    for (const slot of Object.values(slots)) slot.replaceChildren();
    if (error) (slots[error.details?.field] ?? slots.other).replaceChildren(problem(error, ...more));
  }

  async function get() {
    if (!secret) return record(await call(install, { operation: "get", ...address() }));
    // A get of a secret is refused, but a listing gives all of it except the value.
    const [first] = pageOf(await call(install, { operation: "list", namespace, keyPrefix: address().key, limit: 1, includeMetadata: true })).items;
    if (first?.key !== address().key) throw new Refusal({ code: "NOT_FOUND" });
    return first;
  }

  async function load() {
    const found = await get().catch((error) => tell(UNAVAILABLE[error.code] ? new Error(UNAVAILABLE[error.code]) : error));
    for (const part of editing) part.hidden = !found;
    about.replaceChildren(found ? `Revision ${found.revision} in ${namespace}` : `In ${namespace}`);
    if (!found) return;
    tell();
    // Saving would put the description in the place of the bytes.
    if (found.file) editing[0].hidden = editing[1].hidden = true;
    if (found.file) about.append(` · a file of ${JSON.parse(found.value).size} bytes, which cannot be edited`);
    if (found.ttlExpiresAt) about.append(" · expires ", time(found.ttlExpiresAt));
    [shown, wasInDoubt] = [found, false];
    shownSeconds = found.ttlExpiresAt ? String(Math.max(1, Math.round((Date.parse(found.ttlExpiresAt) - hostTime()) / 1000))) : "";
    inputs.value.value = secret ? "" : indent(found.value);
    inputs.metadata.value = indent(found.metadata);
    inputs.ttlSeconds.value = shownSeconds;
    inputs.value.focus();
  }

  /** Whether the record is now as a write would leave it. A browser may itself repeat one whose answer was lost. */
  const isDone = (raw) => get().then(
    (now) => raw && !secret && now.revision > shown.revision && ["value", "metadata"].every((it) => indent(now[it]) === indent(raw[it])),
    (error) => !raw && error.code === "NOT_FOUND",
  );

  async function write(fields, raw) {
    if (isWriting || (raw && editing[0].hidden)) return;
    isWriting = true;
    const error = await call(install, { ...fields, ...address(), ifRevision: shown.revision }, raw).then(() => null, (error) => error);
    const [inDoubt, conflict] = [error?.details?.retryable === false, error?.code === "REVISION_MISMATCH"];
    if (!error || ((inDoubt || conflict) && (await isDone(raw)))) {
      dialog.close();
      return changed(address().key);
    }
    const reload = h("button", { type: "button", onclick: load }, "Discard mine and load theirs");
    const cause = wasInDoubt || secret ? "This record has changed, perhaps by a save of yours whose answer was lost." : "Someone else changed this record. Yours was not saved.";
    if (inDoubt) tell(error, h("p", {}, "Your change may or may not have been made. It is safe to try again."));
    else tell(error, ...(conflict && key !== null ? [h("p", {}, cause), reload] : []));
    [isWriting, wasInDoubt] = [false, wasInDoubt || inDoubt];
  }

  function save() {
    const [seconds, { createdAt, ttlExpiresAt }] = [inputs.ttlSeconds.value, shown];
    const expiry = ttlExpiresAt && seconds === shownSeconds ? { createdAt, ttlExpiresAt } : { ttlSeconds: seconds ? Number(seconds) : null };
    return write({ operation: "put", ...expiry }, { value: inputs.value.value, metadata: inputs.metadata.value.trim() || "{}" });
  }

  const remove = () => confirm("Delete this record?") && write({ operation: "delete" });
  const onkeydown = (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && form.requestSubmit();
  const hidden = key !== null;
  const editing = [
    h("div", { class: "fields", hidden },
      key === null && field("Key", inputs.key),
      field("Value", inputs.value), slots.value,
      field("Metadata", inputs.metadata), slots.metadata,
      field("Expires in (seconds)", inputs.ttlSeconds)),
    h("button", { class: "primary", title: "Ctrl+Enter", hidden }, "Save"),
    h("button", { class: "danger end", type: "button", hidden: true, onclick: remove }, "Delete"),
  ];
  const form = h("form", { onsubmit: submit(save), onkeydown },
    h("div", {}, h("h2", { id: "dialog-title" }, key ?? "New record"), about),
    editing[0], slots.other,
    h("div", { class: "bar" }, editing[1], h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"), editing[2]));
  const dialog = openDialog("open", key ?? "", form);
  if (dialog && key !== null) await load();
}
