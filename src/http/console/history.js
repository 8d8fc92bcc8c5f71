// A key's revisions, each with how it differs from the one before and who wrote it.

import { call, record } from "./api.js";
import { badge, h, problem, time } from "./dom.js";
import { differences, split } from "./json.js";

/** @type {(it: object) => string} */
const whole = (it) => `{"value":${it.value},"metadata":${it.metadata}${it.ttlExpiresAt ? `,"expires":"${it.ttlExpiresAt}"` : ""}}`;

/**
 * Opens a key's revisions in a dialog, and calls `changed` once one has been restored.
 * @param {string} install
 * @param {string} namespace
 * @param {string} key
 * @param {(key: string) => unknown} changed
 */
export async function openHistory(install, namespace, key, changed) {
  const [list, reach, trouble] = [h("div"), h("small"), h("div")];
  const more = h("button", { type: "button", hidden: true, onclick: () => load() }, "Load older");
  const fail = (error) => trouble.replaceChildren(problem(error));
  let [revisions, cursor] = [[], null];

  async function restore({ value, metadata, ttlExpiresAt }) {
    const ifRevision = revisions[0].endedAt ? 0 : revisions[0].revision;
    const left = Math.round((Date.parse(ttlExpiresAt) - Date.now()) / 1000);
    if (left < 60 && !confirm("Its expiry has passed, or is about to. Restore it without one?")) return;
    await call(install, { operation: "put", namespace, key, ifRevision, ttlSeconds: left >= 60 ? left : null }, { value, metadata });
    dialog.close();
    changed(key);
  }

  function card(it, at) {
    const older = revisions[at + 1];
    const lines = differences(older && !older.removed ? whole(older) : '{"metadata":{}}', whole(it)).map(([path, before, after]) =>
      h("li", {}, h("code", {}, path), " ", before !== undefined && h("del", {}, before), " ", after !== undefined && h("ins", {}, after)));
    return h("article", {},
      h("div", { class: "bar" },
        h("strong", {}, `Revision ${it.revision}`), time(it.updatedAt),
        it.writtenBy && h("code", { class: "quiet" }, `${it.writtenBy.kind} ${it.writtenBy.id}`),
        it.removed && badge("deleted or expired", true),
        it.endedAt ? h("button", { class: "end", type: "button", onclick: () => restore(it).catch(fail) }, `Restore ${it.revision}`) : badge("current")),
      lines.length ? h("ul", { class: "differences" }, lines) : h("small", {}, "The same as before."));
  }

  async function load() {
    more.hidden = true;
    try {
      const page = split(await call(install, { operation: "history", namespace, key, cursor }));
      revisions = [...revisions, ...[...split(page.get("items")).values()].map(record)];
      cursor = JSON.parse(page.get("nextCursor"));
      const since = JSON.parse(page.get("since"));
      reach.replaceChildren(...(since ? ["History reaches back to ", time(since)] : ["This namespace keeps no history."]));
      list.replaceChildren(...(revisions.length ? revisions.map(card) : [h("p", {}, "This key has no revisions.")]));
    } catch (error) {
      fail(error);
    }
    more.hidden = !cursor;
  }

  const dialog = h("dialog", { "aria-labelledby": "revising", onclose: () => dialog.remove() },
    h("form", { method: "dialog" },
      h("div", {}, h("h2", { id: "revising" }, key), reach), trouble, list,
      h("div", { class: "bar" }, h("button", { autofocus: true }, "Close"), more)));
  document.body.append(dialog);
  await load();
  dialog.showModal();
}
