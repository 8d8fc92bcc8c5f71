// One install: its records, queries on them, its change feed, its jobs, its output, its grants and its masks.

import { call, read } from "./api.js";
import { badge, bytes, field, h, problem, submit, table, time, usage } from "./dom.js";
import { jobsTab } from "./jobs.js";
import { outputTab } from "./output.js";
import { queryTab } from "./query.js";
import { recordsTab } from "./records.js";

const POLL_MS = 500;
const CHANGES_SHOWN = 200;

/** @type {(install: object) => HTMLElement[]} */
function grantsTab(install) {
  const cells = ({ namespace, asked, granted, hasSchema, secret }) => {
    const used = install.usage.namespaces.find((it) => it.namespace === namespace);
    const access = asked.map((verb) => (granted.includes(verb) ? badge(verb) : badge(`${verb} withheld`, true)));
    return [
      h("code", {}, namespace),
      access.length ? access : badge("none", true),
      hasSchema ? "Yes" : "No",
      secret ? badge("secret") : "No",
      usage(used.keys, used.maxKeys),
      usage(used.bytes, used.maxBytes, bytes),
    ];
  };
  const originCells = ({ origin, asked, granted }) => [
    h("code", {}, origin),
    granted ? badge("allowed") : badge("revoked", true),
    asked ? "Yes" : "No",
  ];
  const routeCells = (route) => [h("code", {}, route), install.public.open ? badge("anyone may call", true) : badge("closed")];
  return [
    table(["Namespace", "Access", "Schema", "Secret", "Keys", "Storage"], install.grants.map(cells), "No namespaces."),
    table(["Origin", "Outgoing HTTP", "In the manifest"], install.origins.map(originCells), "It may call no service."),
    table(["Public route", "State"], install.public.routes.map(routeCells), "Every route needs a credential."),
  ];
}

/** @type {(install: object) => HTMLElement[]} */
function masksTab(install) {
  const cells = (it) => [
    h("code", {}, it.namespace),
    h("code", {}, it.key),
    badge(it.state, it.state !== "visible"),
    it.slug,
    h("code", { class: "quiet" }, it.requestId),
  ];
  return [table(["Namespace", "Key", "State", "Request", "Request id"], install.masks.map(cells), "Nothing is masked.")];
}

/**
 * Polls a namespace's feed from now on, and shows the newest changes until `signal` is aborted.
 * @type {(install: object, namespace: string, picker: HTMLElement, signal: AbortSignal) => Promise<HTMLElement[]>}
 */
async function changesTab(install, namespace, picker, signal) {
  const ask = async (from) => JSON.parse(await call(install.installId, { operation: "changes", namespace, limit: 1000, ...from }));
  const [log, status] = [h("div", { "aria-live": "polite" }), h("span", { class: "end" }, badge("live"))];
  const cells = (it) => [time(it.at), badge(it.type, it.type !== "put"), h("code", {}, it.key), it.revision];
  let { resumeToken } = await ask({ latest: true });
  let changes = [];
  const draw = () => log.replaceChildren(table(["Time", "Change", "Key", "Revision"], changes.map(cells), "Waiting for changes…"));
  const poll = async () => {
    if (signal.aborted) return;
    try {
      const page = await ask({ resumeToken });
      resumeToken = page.resumeToken;
      changes = [...page.items.reverse(), ...changes].slice(0, CHANGES_SHOWN);
      if (page.items.length) draw();
      status.replaceChildren(badge("live"));
    } catch (error) {
      status.replaceChildren(problem(error));
    }
    setTimeout(poll, POLL_MS);
  };
  draw();
  poll();
  return [h("div", { class: "bar" }, picker, status), log];
}

/**
 * The namespaces that the install may open and has not, of those worth offering: its secret ones,
 * and the one that was asked for.
 * @type {(install: object, asked?: string) => object[]}
 */
function unopened({ firstUse, grants }, asked) {
  if (!firstUse) return [];
  const names = [...new Set([...firstUse.secretNamespaces, asked])];
  const missing = names.filter((name) => name && !grants.some((it) => it.namespace === name));
  return missing.map((namespace) => ({ namespace, secret: firstUse.secretNamespaces.includes(namespace), indexes: [] }));
}

const TABS = {
  records: ["Records", recordsTab],
  query: ["Query", queryTab],
  changes: ["Live changes", changesTab],
  jobs: ["Jobs", jobsTab],
  output: ["Output", outputTab],
  grants: ["Grants and quotas", grantsTab],
  masks: ["Masks", masksTab],
};
const NEED_A_NAMESPACE = ["records", "query", "changes"];

/** @type {(place: {id: string, tab?: string, namespace?: string, signal: AbortSignal}) => Promise<object>} */
export async function installPage({ id, tab, namespace, signal }) {
  const install = await read(`/installs/${id}`);
  const browsed = { ...install, grants: [...install.grants, ...unopened(install, namespace)] };
  const names = browsed.grants.map((it) => it.namespace);
  const current = names.includes(namespace) ? namespace : names[0];
  const asked = Object.hasOwn(TABS, tab) ? tab : "records";
  const shown = current || !NEED_A_NAMESPACE.includes(asked) ? asked : "grants";
  const link = (to, name = current) => `#/installs/${id}/${to}/${encodeURIComponent(name ?? "")}`;
  const options = browsed.grants.map(({ namespace: value, secret }) =>
    h("option", { value, selected: value === current }, secret ? `${value} (secret)` : value));
  const onchange = (event) => (location.hash = link(shown, event.target.value));
  const picker = field("Namespace", h("select", { name: "namespace", onchange }, options));
  const tabs = Object.entries(TABS).map(([to, [text]]) => h("a", { href: link(to), "aria-current": to === shown && "page" }, text));
  const about = h("div", {}, h("h1", {}, install.name), badge(install.state, install.state !== "active"),
    h("small", {}, ` version ${install.version} · for ${install.tenant.name} · `, h("code", {}, install.installId)));
  const other = h("input", { name: "other", required: true });
  const opener = h("form", { class: "bar", onsubmit: submit(() => (location.hash = link("records", other.value))) },
    field("Another namespace", other), h("button", {}, "Go"), h("small", {}, "Its first record opens it."));
  return {
    trail: [[install.tenant.name, `#/tenants/${install.tenantId}`], [install.name, `#/installs/${id}`]],
    body: [
      h("div", { class: "title" }, about, usage(install.usage.bytes, install.usage.maxBytes, bytes)),
      h("nav", { class: "tabs", "aria-label": "Install" }, tabs),
      ...(await TABS[shown][1](shown === "grants" ? install : browsed, current, picker, signal)),
      ...(install.firstUse && shown === "records" ? [opener] : []),
    ],
  };
}
