// What several tabs are made of: a list that grows, a poll, and a dialog.

import { amend } from "./address.js";
import { badge, h, problem } from "./dom.js";

/** After this long without an answer, a page no longer claims to be live. */
const STALE_MS = 2000;

/**
 * A list that is read a page at a time. `search` starts it anew with a function that reads pages, and
 * `refresh` reads again as many rows as it has. Only a failed search takes the rows away.
 * @param {(items: object[], lastPage: object) => HTMLElement[]} draw
 * @returns {{nodes: HTMLElement[], search: (read: (cursor: string | null) => Promise<object>) => Promise<void>, refresh: (key?: string) => Promise<void>}}
 */
export function listing(draw) {
  const [results, trouble] = [h("div"), h("div")];
  const more = h("button", { type: "button", hidden: true, onclick: () => load(items, cursor, items.length + 1) }, "Load more");
  let [items, cursor, loads, readPage] = [[], null, 0, null];

  async function load(found, next, count) {
    const [mine, read] = [++loads, readPage];
    try {
      let page;
      // A filter may give an empty page that is not the last.
      do {
        page = await read(next);
        // A slow answer must not replace that of a later question, or add its page twice.
        if (mine !== loads) return;
        [found, next] = [[...found, ...page.items], page.nextCursor];
      } while (next && found.length < count);
      [items, cursor] = [found, next];
      results.replaceChildren(...draw(items, page));
      trouble.replaceChildren();
    } catch (error) {
      if (mine !== loads) return;
      if (items.length === 0) results.replaceChildren();
      trouble.replaceChildren(problem(error));
    }
    more.hidden = !cursor;
  }

  return {
    nodes: [results, trouble, h("div", { class: "bar" }, more)],
    search(read) {
      [readPage, items, cursor, more.hidden] = [read, [], null, true];
      return load([], null, 1);
    },
    async refresh(key) {
      await load([], null, Math.max(1, items.length));
      [...results.querySelectorAll(".key")].find((it) => it.textContent === key)?.focus();
    },
  };
}

/**
 * Runs `step` again and again until `signal` is aborted, and gives an element that says how that goes.
 * @type {(signal: AbortSignal, pauseMs: number, step: () => Promise<void>) => HTMLElement}
 */
export function polling(signal, pauseMs, step) {
  const status = h("span", { class: "end" }, badge("live"));
  async function poll() {
    if (signal.aborted) return;
    const stale = setTimeout(() => status.replaceChildren(badge("waiting for the host", true)), STALE_MS);
    status.replaceChildren(await step().then(() => badge("live"), problem));
    clearTimeout(stale);
    setTimeout(poll, pauseMs);
  }
  setTimeout(poll, pauseMs);
  return status;
}

/**
 * Shows the page's one dialog, unless it has one already. The URL has `parameter` for as long as it is open.
 * @type {(parameter: string, value: string, content: HTMLElement) => HTMLDialogElement | undefined}
 */
export function openDialog(parameter, value, content) {
  if (document.querySelector("dialog")) return undefined;
  const onclose = () => {
    if (dialog.isConnected) amend(parameter, "");
    dialog.remove();
  };
  const dialog = h("dialog", { "aria-labelledby": "dialog-title", onclose }, content);
  document.body.append(dialog);
  dialog.showModal();
  amend(parameter, value);
  return dialog;
}
