// One install: its records, queries on them, its change feed, its jobs, its output, its grants and its masks.

import { read } from "./api.js";
import { changesTab } from "./changes.js";
import { badge, bytes, field, h, submit, table, usage } from "./dom.js";
import { jobsTab } from "./jobs.js";
import { outputTab } from "./output.js";
import { queryTab } from "./query.js";
import { recordsTab } from "./records.js";
import { polling } from "./widgets.js";

const USAGE_POLL_MS = 3000;

/** Its use of its quota and its tenant's, and each quota that a write may well pass. @type {(used: object) => HTMLElement[]} */
function quotas(used) {
  const scopes = [["The tenant’s", used.tenant], ["The install’s", used], ...used.namespaces.map((it) => [`Namespace ${it.namespace}’s`, it])];
  const warnings = scopes.flatMap(([whose, it]) => [["bytes", it.bytes, it.maxBytes], ["keys", it.keys, it.maxKeys]]
    .filter(([, amount, limit]) => limit != null && amount >= limit * 0.9)
    .map(([unit, amount, limit]) => h("p", { class: "problem" }, `${whose} quota of ${unit} is ${amount >= limit ? "full" : "nearly full"}.`)));
  const bars = [["Install", used], ["Tenant", used.tenant]].map(([whose, it]) => h("div", {}, h("small", {}, whose), usage(it.bytes, it.maxBytes, bytes)));
  return [h("div", { class: "quotas" }, bars), ...warnings];
}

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
  const unopenedCells = ({ namespace, withheld }) =>
    [h("code", {}, namespace), withheld.map((verb) => badge(`${verb} withheld`, true)), "–", "–", "Not opened yet", "–"];
  const namespaces = [...install.grants.map(cells), ...(install.firstUse?.withheldInAdvance ?? []).map(unopenedCells)];
  const originCells = ({ origin, asked, granted }) => [
    h("code", {}, origin),
    granted ? badge("allowed") : badge("revoked", true),
    asked ? "Yes" : "No",
  ];
  const routeCells = (route) => [h("code", {}, route), install.public.open ? badge("anyone may call", true) : badge("closed")];
  return [
    table(["Namespace", "Access", "Schema", "Secret", "Keys", "Storage"], namespaces, "No namespaces."),
    table(["Origin", "Outgoing HTTP", "In the manifest"], install.origins.map(originCells), "It may call no service."),
    table(["Public route", "State"], install.public.routes.map(routeCells), "Every route needs a credential."),
  ];
}

/** @type {(install: object) => HTMLElement[]} */
function masksTab(install) {
  const cells = (it) => [
    h("code", {}, it.namespace),
    h("code", { class: "key" }, it.key),
    badge(it.state, it.state !== "visible"),
    it.slug,
    h("code", { class: "quiet" }, it.requestId),
  ];
  return [table(["Namespace", "Key", "State", "Request", "Request id"], install.masks.map(cells), "Nothing is masked.")];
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
  const title = h("div", { class: "title" }, about, quotas(install.usage));
  polling(signal, USAGE_POLL_MS, async () => title.replaceChildren(about, ...quotas((await read(`/installs/${id}`)).usage)));
  return {
    trail: [[install.tenant.name, `#/tenants/${install.tenantId}`], [install.name, `#/installs/${id}`]],
    body: [
      title,
      h("nav", { class: "tabs", "aria-label": "Install" }, tabs),
      ...(await TABS[shown][1](shown === "grants" ? install : browsed, current, picker, signal)),
      ...(install.firstUse && shown === "records" ? [opener] : []),
    ],
  };
}
