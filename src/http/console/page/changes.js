// A namespace's changes, as they happen.

import { call } from "./api.js";
import { badge, h, table, time } from "./dom.js";
import { polling } from "./widgets.js";

const POLL_MS = 500;
/** As many as a page of the feed holds. */
const SHOWN = 1000;

/** @type {(install: object, namespace: string, picker: HTMLElement, signal: AbortSignal) => Promise<HTMLElement[]>} */
export async function changesTab(install, namespace, picker, signal) {
  const ask = async (from) => JSON.parse(await call(install.installId, { operation: "changes", namespace, limit: SHOWN, ...from }));
  const [log, gap] = [h("div", { "aria-live": "polite" }), h("div")];
  const cells = (it) => [time(it.at), badge(it.type, it.type !== "put"), h("code", { class: "key" }, it.key), it.revision];
  let { resumeToken } = await ask({ latest: true });
  let [changes, count] = [[], 0];

  const draw = () => log.replaceChildren(
    h("p", { hidden: count <= SHOWN }, h("small", {}, `These are the newest ${SHOWN} of ${count} changes.`)),
    table(["Time", "Change", "Key", "Revision"], changes.map(cells), "Waiting for changes…"));

  async function restart(error) {
    if (error.details?.field !== "resumeToken") throw error;
    const page = await ask({ latest: true });
    gap.replaceChildren(h("p", { class: "problem", role: "alert" }, "Some changes are missing here: the journal no longer had them."));
    return page;
  }

  const status = polling(signal, POLL_MS, async () => {
    for (let isBehind = true; isBehind && !signal.aborted; ) {
      const page = await ask({ resumeToken }).catch(restart);
      [resumeToken, isBehind] = [page.resumeToken, page.items.length === SHOWN];
      [changes, count] = [[...page.items.reverse(), ...changes].slice(0, SHOWN), count + page.items.length];
      if (page.items.length) draw();
    }
  });
  draw();
  return [h("div", { class: "bar" }, picker, status), gap, log];
}
