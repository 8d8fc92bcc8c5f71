// A key's revisions, each with how it differs from the one before and who wrote it.

import { call, filePath, hostTime, pageOf, uploadAgain } from "./api.js";
import { badge, h, problem, time } from "./dom.js";
import { differences } from "./json.js";
import { listing, openDialog } from "./widgets.js";

/** @type {(it: object) => string} */
const whole = (it) => `{"value":${it.value},"metadata":${it.metadata}${it.ttlExpiresAt ? `,"expires":"${it.ttlExpiresAt}"` : ""}}`;

/** @type {(record: object, open: (key: string) => unknown) => HTMLElement} */
export const revisionLink = ({ key, revision }, open) => h("button", { class: "link", type: "button", "aria-label": `Revisions of ${key}`, onclick: () => open(key) }, revision);

/** Offered when a search by prefix has not found that very key. @type {(prefix: string, found: object[], open: (key: string) => unknown) => HTMLElement} */
export const deletedLink = (prefix, found, open) =>
  h("p", { hidden: !prefix || found[0]?.key === prefix }, h("button", { type: "button", onclick: () => open(prefix) }, "Look for a deleted record with this key"));

/**
 * Opens a key's revisions in a dialog, and calls `changed` once one has been restored.
 * @param {string} install
 * @param {{namespace: string, files?: boolean}} grant
 * @param {string} key
 * @param {(key: string) => unknown} changed
 */
export async function openHistory(install, { namespace, files }, key, changed) {
  const trouble = h("div");
  const fail = (error) => trouble.replaceChildren(problem(error));

  async function restore(old, [newest]) {
    const { value, metadata, createdAt, ttlExpiresAt } = old;
    const secondsLeft = Math.round((Date.parse(ttlExpiresAt) - hostTime()) / 1000);
    const [expires, ifRevision] = [secondsLeft > 2, newest.endedAt ? 0 : newest.revision];
    if (ttlExpiresAt && !expires && !confirm("Its expiry has passed. Restore it without one?")) return;
    if (old.file) await uploadAgain(filePath(install, namespace, key), old, { ifRevision, ...(expires && { ttlSeconds: Math.max(secondsLeft, 60) }) });
    else await call(install, { operation: "put", namespace, key, ifRevision, ...(expires && { createdAt, ttlExpiresAt }) }, { value, metadata });
    dialog.close();
    changed(key);
  }

  function card(it, at, revisions) {
    const older = revisions[at + 1];
    const lines = differences(older && !older.removed ? whole(older) : '{"metadata":{}}', whole(it)).map(([path, before, after]) =>
      h("li", {}, h("code", {}, path), " ", before !== undefined && h("del", {}, before), " ", after !== undefined && h("ins", {}, after)));
    return h("article", {},
      h("div", { class: "bar" },
        h("strong", {}, `Revision ${it.revision}`), time(it.updatedAt),
        it.writtenBy && h("code", { class: "quiet" }, `${it.writtenBy.kind} ${it.writtenBy.id}`),
        it.removed && badge("deleted or expired", true),
        !it.endedAt ? badge("current")
          : it.file && !files ? h("small", { class: "end" }, "Only alga-host revert restores a file in this namespace.")
          : h("button", { class: "end", type: "button", onclick: () => restore(it, revisions).catch(fail) }, `Restore ${it.revision}`)),
      lines.length ? h("ul", { class: "differences" }, lines) : h("small", {}, "The same as before."));
  }

  const list = listing((revisions, { since }) => [
    h("small", {}, since ? ["History reaches back to ", time(since)] : "This namespace keeps no history."),
    ...(revisions.length ? revisions.map(card) : [h("p", {}, "This key has no revisions.")]),
  ]);
  const close = h("div", { class: "bar" }, h("button", { autofocus: true }, "Close"));
  const dialog = openDialog("revisions", key, h("form", { method: "dialog" }, h("h2", { id: "dialog-title" }, key), trouble, list.nodes, close));
  if (dialog) await list.search(async (cursor) => pageOf(await call(install, { operation: "history", namespace, key, cursor })));
}
