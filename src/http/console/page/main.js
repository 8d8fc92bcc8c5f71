// The router. It draws the page that `#/tenants/ID` or `#/installs/ID/TAB/NAMESPACE` names.

import { segments } from "./address.js";
import { tenantPage, tenantsPage } from "./directory.js";
import { h, problem } from "./dom.js";
import { installPage } from "./install.js";

/** Aborted when the page is left, which stops its polling. */
let leaving = new AbortController();

async function show() {
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  document.querySelector("dialog")?.remove();
  const parts = segments();
  const [, kind, id, tab] = parts.map(encodeURIComponent);
  // Unlike decodeURIComponent, this takes any text.
  const namespace = new URLSearchParams(`name=${parts[4] ?? ""}`).get("name");
  const load = { tenants: tenantPage, installs: installPage }[kind] ?? tenantsPage;
  const page = await load({ id, tab, namespace, signal }).catch((error) => ({ trail: [], body: [problem(error)] }));
  if (signal.aborted) return;
  const trail = page.trail.map(([text, href]) => h("a", { href }, text));
  document.getElementById("trail").replaceChildren(...trail);
  document.title = [...page.trail.map(([text]) => text).reverse(), "alga-host console"].join(" · ");
  const view = document.getElementById("view");
  // Each arrow key in the list of namespaces draws the page again.
  const picks = document.activeElement?.name === "namespace";
  view.replaceChildren(...page.body);
  ((picks && view.querySelector("[name=namespace]")) || view.querySelector("[aria-current]") || view).focus();
}

addEventListener("hashchange", show);
show();
