// The lists of tenants and of a tenant's installs.

import { filled, parameters, recall, remember } from "./address.js";
import { read } from "./api.js";
import { charts, MEASURES } from "./chart.js";
import { badge, bytes, field, h, problem, submit, table, usage } from "./dom.js";

/** Reads what the URL's search and page ask for. @type {(path: string) => Promise<any>} */
const ask = (path) => read(`${path}?${new URLSearchParams([...parameters()].filter(([name]) => ["search", "page"].includes(name)))}`);

/**
 * A search form and its results. They start as `first`, and each search asks `path` again.
 * @type {(path: string, first: object, draw: (rows: object[]) => HTMLElement) => HTMLElement[]}
 */
function searchable(path, first, draw) {
  const [input, results] = [h("input", { type: "search", name: "search" }), h("div")];
  let searches = 0;

  function fill({ rows, total, pageSize }) {
    const page = Number(parameters().get("page"));
    const [start, search] = [page * pageSize, [...parameters()].filter(([name]) => name === "search")];
    const turn = (text, to) => h("button", { type: "button", onclick: () => show([...search, ["page", to]]) }, text);
    const pages = h("div", { class: "bar", hidden: total === rows.length },
      h("small", {}, `${start + 1} to ${start + rows.length} of ${total}`),
      page > 0 && turn("Previous", page - 1), start + rows.length < total && turn("Next", page + 1));
    return [draw(rows), pages];
  }

  async function show(asked) {
    const mine = ++searches;
    remember(asked);
    const shown = await ask(path).then(fill, (error) => [problem(error)]);
    if (mine === searches) results.replaceChildren(...shown);
  }

  recall(input);
  results.append(...fill(first));
  return [h("form", { class: "bar", onsubmit: submit(() => show(filled(input))) }, field("Name or id", input), h("button", {}, "Search")), results];
}

/** @type {(used: object | null) => any[]} */
const usageCells = (used) =>
  used ? [used.keys.toLocaleString("en"), usage(used.bytes, used.maxBytes, bytes)] : ["–", badge("unreachable", true)];

/** @returns {Promise<{trail: string[][], body: HTMLElement[]}>} */
export async function tenantsPage() {
  const cells = (it) => [
    [h("a", { href: `#/tenants/${it.tenantId}` }, it.name), h("code", { class: "quiet id" }, it.tenantId)],
    it.movingTo ? `${it.database}, moving to ${it.movingTo}` : it.database,
    ...usageCells(it.usage),
    ...MEASURES.map(([name]) => it.used?.[name].toLocaleString("en") ?? "–"),
  ];
  const draw = (rows) => table(["Tenant", "Database", "Records", "Storage", ...MEASURES.map(([, label]) => label)], rows.map(cells), "No tenants.");
  const first = await ask("/tenants");
  const missing = first.unreachable.map((why) => h("p", {}, badge("incomplete", true), ` ${why}`));
  return { trail: [], body: [h("h1", {}, "Tenants"), h("small", {}, "With what each has used over the last day."), ...missing, ...searchable("/tenants", first, draw)] };
}

/** @type {(place: {id: string}) => Promise<{trail: string[][], body: HTMLElement[]}>} */
export async function tenantPage({ id }) {
  const found = await ask(`/tenants/${id}`);
  const cells = (it) => [
    h("a", { href: `#/installs/${it.installId}` }, it.name),
    it.version,
    h("code", { class: "quiet" }, it.installId),
    badge(it.state, it.state !== "active"),
    ...usageCells(it.usage),
  ];
  const draw = (rows) => table(["Extension", "Version", "Install", "State", "Records", "Storage"], rows.map(cells), "No installs.");
  const title = h("div", { class: "title" }, h("h1", {}, found.tenant.name), usage(found.usage.bytes, found.usage.maxBytes, bytes));
  return { trail: [[found.tenant.name, `#/tenants/${id}`]], body: [title, found.hours ? charts(found.hours) : problem(new Error("Its use cannot be read just now.")), ...searchable(`/tenants/${id}`, found, draw)] };
}
