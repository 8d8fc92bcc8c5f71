// The lists of tenants and of a tenant's installs.

import { read } from "./api.js";
import { badge, bytes, field, h, problem, submit, table, time, usage } from "./dom.js";

/**
 * A search form and its results. They start as `first`, and each search asks `path` again.
 * @type {(path: string, first: object, draw: (rows: object[]) => HTMLElement) => HTMLElement[]}
 */
function searchable(path, first, draw) {
  const [input, results] = [h("input", { type: "search", name: "search" }), h("div")];
  const fill = ({ rows, total }) => {
    const more = `Showing ${rows.length} of ${total}. Search to find the rest.`;
    results.replaceChildren(draw(rows), h("p", { class: "quiet", hidden: total === rows.length }, more));
  };
  const search = () =>
    read(`${path}?search=${encodeURIComponent(input.value)}`).then(fill, (error) => results.replaceChildren(problem(error)));
  fill(first);
  return [h("form", { class: "bar", onsubmit: submit(search) }, field("Name or id", input), h("button", {}, "Search")), results];
}

/** @type {(used: object | null) => any[]} */
const usageCells = (used) =>
  used ? [used.keys.toLocaleString("en"), usage(used.bytes, used.maxBytes, bytes)] : ["–", badge("unreachable", true)];

/** @returns {Promise<{trail: string[][], body: HTMLElement[]}>} */
export async function tenantsPage() {
  const cells = (it) => [
    h("a", { href: `#/tenants/${it.tenantId}` }, it.name),
    h("code", { class: "quiet" }, it.tenantId),
    it.movingTo ? `${it.database}, moving to ${it.movingTo}` : it.database,
    time(it.createdAt),
    ...usageCells(it.usage),
  ];
  const draw = (rows) => table(["Tenant", "Id", "Database", "Created", "Records", "Storage"], rows.map(cells), "No tenants.");
  const first = await read("/tenants");
  const missing = first.unreachable.map((why) => h("p", {}, badge("incomplete", true), ` ${why}`));
  return { trail: [], body: [h("h1", {}, "Tenants"), ...missing, ...searchable("/tenants", first, draw)] };
}

/** @type {(place: {id: string}) => Promise<{trail: string[][], body: HTMLElement[]}>} */
export async function tenantPage({ id }) {
  const found = await read(`/tenants/${id}`);
  const cells = (it) => [
    h("a", { href: `#/installs/${it.installId}` }, it.name),
    it.version,
    h("code", { class: "quiet" }, it.installId),
    badge(it.state, it.state !== "active"),
    ...usageCells(it.usage),
  ];
  const draw = (rows) => table(["Extension", "Version", "Install", "State", "Records", "Storage"], rows.map(cells), "No installs.");
  const title = h("div", { class: "title" }, h("h1", {}, found.tenant.name), usage(found.usage.bytes, found.usage.maxBytes, bytes));
  return { trail: [[found.tenant.name, `#/tenants/${id}`]], body: [title, ...searchable(`/tenants/${id}`, found, draw)] };
}
