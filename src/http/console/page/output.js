// What an install's guest has lately printed, and why its invocations failed.

import { amend, recall } from "./address.js";
import { read } from "./api.js";
import { badge, bytes, field, h, time } from "./dom.js";
import { polling } from "./widgets.js";

const POLL_MS = 1000;
const SECRETS_NOTICE = "This extension can read secrets. Those that it prints are hidden, unless it has encoded them.";
/** The label of each text is the console's own, so a guest cannot pass its output off as the host's. */
const TEXTS = ["error", "refusal", "stderr", "stdout", "cause"];
const PHASES = ["waiting", "loading", "computing", "storage", "services"];

/** @type {(entry: object, install: object) => HTMLElement} */
function card(entry, install) {
  const version = entry.version === install.version ? "" : ` · version ${entry.version}`;
  const head = h("div", { class: "head" },
    time(entry.at),
    badge(String(entry.status), entry.failed),
    h("code", {}, `${entry.method} ${entry.path}`),
    h("small", { class: "end" }, `${entry.millis} ms${version} · request `, h("code", {}, entry.requestId)));
  const error = entry.error || (entry.failed ? `the extension answered ${entry.status}` : "");
  const texts = TEXTS.map((name) => [name, name === "error" ? error : entry[name]]).filter(([, text]) => text);
  const rows = texts.flatMap(([name, text]) => [h("dt", {}, name), h("dd", { class: name }, h("pre", { tabindex: 0 }, text.replace(/^\n+/, "").trimEnd()))]);
  const times = PHASES.map((name) => `${name} ${(entry.micros[name] / 1000).toFixed(1)}`);
  return h("article", { class: "invocation" }, head, h("small", {}, `In ms: ${times.join(" · ")}`), h("dl", {}, rows));
}

/** @type {(install: object, namespace: string, picker: HTMLElement, signal: AbortSignal) => Promise<HTMLElement[]>} */
export async function outputTab(install, _namespace, _picker, signal) {
  const ask = () => read(`/installs/${install.installId}/output`);
  const [list, empty] = [h("div"), h("p", { class: "empty" })];
  const kind = h("select", { name: "kind", onchange: narrow }, h("option", { value: "" }, "Everything"), h("option", {}, "Failures"));
  const search = h("input", { type: "search", name: "search", oninput: narrow });
  /** @type {Map<string, {failed: boolean, node: HTMLElement}>} */
  const shown = new Map();

  function narrow({ target }) {
    amend(target.name, target.value);
    filter();
  }

  function filter() {
    const wanted = search.value.trim().toLowerCase();
    for (const { failed, node } of shown.values()) {
      node.hidden = (Boolean(kind.value) && !failed) || !node.textContent.toLowerCase().includes(wanted);
    }
    empty.hidden = [...shown.values()].some(({ node }) => !node.hidden);
    empty.textContent = shown.size ? "Nothing matches." : "Nothing has been printed, and nothing has failed, on this host lately.";
  }

  // Cards that stay are left in place, so that the reader keeps a selection and a scroll position.
  function draw({ entries }) {
    const latest = new Map(entries.toReversed().map((entry) => [`${entry.at} ${entry.number}`, entry]));
    for (const [id, { node }] of shown) {
      if (latest.has(id)) continue;
      node.remove();
      shown.delete(id);
    }
    for (const [id, entry] of latest) {
      if (shown.has(id)) continue;
      shown.set(id, { failed: entry.failed, node: card(entry, install) });
      list.prepend(shown.get(id).node);
    }
    filter();
  }

  const first = await ask();
  recall(kind, search);
  draw(first);
  const status = polling(signal, POLL_MS, async () => draw(await ask()));
  const readsSecrets = install.grants.some((it) => it.secret);
  const bounds = `Invocations on this host that printed, failed, met a limit or took over a second, the newest first. It keeps up to ${bytes(first.maxBytes)} of them, until it restarts.`;
  return [
    h("div", { class: "bar" }, field("Show", kind), field("Request id or text", search), status),
    h("p", {}, h("small", {}, bounds, readsSecrets && ` ${SECRETS_NOTICE}`)),
    list,
    empty,
  ];
}
