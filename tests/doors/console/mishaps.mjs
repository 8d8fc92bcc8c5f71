// What happens between an operator and the host: other writers, Back, a wrong clock, a bad network, a small screen.

import assert from "node:assert/strict";
import { browser, elsewhere, page, press, rows, see, setting, shot, surprises } from "./browser.mjs";

const { origin, token, install, tenant, platform } = setting;
const go = (hash) => page.evaluate(`location.hash = ${JSON.stringify(hash)}`);
const get = async (key) => JSON.parse(await elsewhere({ operation: "get", key }));
const closed = () => page.locator("dialog").waitFor({ state: "detached" });
const button = (name) => page.getByRole("button", { name, exact: true });
const once = (handle) => page.route("**/call", handle, { times: 1 });
const badGateway = (route) => route.fulfill({ status: 502, body: "<html>Bad Gateway</html>" });
const admin = (path, body) => fetch(`${origin}/api/admin${path}`, { method: "POST", headers: { authorization: `Bearer ${token}` }, body: JSON.stringify(body) });
const asRunner = (path, body) => fetch(`${setting.guests}/api${path}`, { method: "POST", headers: { "x-runner-auth": setting.runnerToken }, body: JSON.stringify(body) });
async function putMany(prefix, count) {
  for (let start = 0; start < count; start += 20) {
    const items = Array.from({ length: 20 }, (_, at) => ({ key: `${prefix}${100 + start + at}`, value: { code: `${100 + start + at}` } }));
    await asRunner(`/internal/ext-storage/install/${install}`, { operation: "bulkPut", namespace: "invoices", items });
  }
}
async function edit(key, value) {
  await press("button", key);
  await page.getByLabel("Value").fill(value);
  await press("button", "Save");
}

try {
  await putMany("k", 100);
  await elsewhere({ key: "expiring", value: 1, ttlSeconds: 3600 });
  await elsewhere({ key: `a-${"long".repeat(30)}`, value: "text ".repeat(100) });
  await page.clock.setSystemTime(Date.now() + 86_400_000);

  await page.goto(origin.replace("//", `//admin:${token}@`));
  await see("1 to 50 of 57");
  await page.route("**/tenants?search=Big*", async (route) => {
    await page.waitForURL(/search=acme/);
    await see("1 to 50 of 56");
    await route.continue();
  }, { times: 1 });
  const late = page.waitForResponse(/search=Big/);
  for (const text of ["Big Acme 07", "acme "]) {
    await page.getByLabel("Name or id").fill(text);
    await page.keyboard.press("Enter");
  }
  await (await late).finished();
  assert.equal(await page.locator("tbody a").first().textContent(), "acme");
  await press("button", "Next");
  await page.reload();
  await see("51 to 56 of 56");
  assert.equal(await page.getByLabel("Name or id").inputValue(), "acme ");

  await go(`#/installs/${install}/records/invoices`);
  const { ttlExpiresAt, createdAt } = await get("expiring");
  await edit("expiring", "2");
  await closed();
  const saved = await get("expiring");
  assert.deepEqual([saved.value, saved.ttlExpiresAt, saved.createdAt], [2, ttlExpiresAt, createdAt]);
  await press("button", "Revisions of expiring");
  await press("button", "Restore 1");
  await closed();
  await page.getByRole("button", { name: "Revisions of expiring" }).getByText("3").waitFor();
  assert.equal((await get("expiring")).ttlExpiresAt, ttlExpiresAt);

  for (const count of [50, 75, 100]) {
    await press("button", "Load more");
    await rows(count);
  }
  await edit("k190", '"row 90"');
  await see('"row 90"');
  await rows(100);
  await once(badGateway);
  await press("button", "Load more");
  await see("answered with status 502");
  await rows(100);
  await press("button", "Load more");
  await rows(102);

  await button("k101").dblclick();
  await see("Revision 1 in invoices");
  assert.equal(await page.locator("dialog").count(), 1);
  await page.reload();
  await see("Revision 1 in invoices");
  await page.goBack();
  await closed();
  await page.goForward();
  await press("button", "Cancel");
  await closed();

  await elsewhere({ operation: "delete", key: "k102" });
  await admin("/masks/case/set", { install, namespace: "invoices", key: "k103", state: "restricted" });
  for (const [key, notice] of [["k102", "This record is gone"], ["k103", "This record is masked"]]) {
    await press("button", key);
    await see(notice);
    assert.equal(await button("Save").count(), 0);
    await page.keyboard.press("Control+Enter");
    await press("button", "Cancel");
    await closed();
  }
  assert.equal((await get("k102")).error.code, "NOT_FOUND");

  await press("button", "k104");
  await page.getByLabel("Value").fill('"unanswered"');
  await once(badGateway);
  await press("button", "Save");
  await see("may or may not have been made");
  await once(async (route) => {
    await elsewhere(route.request().postDataJSON());
    await route.abort();
  });
  await press("button", "Save");
  await closed();
  await see('"unanswered"');
  assert.equal((await get("k104")).revision, 2);

  await page.getByLabel("Key prefix").fill("k11");
  await page.keyboard.press("Enter");
  await page.reload();
  await rows(10);
  await press("link", "Query");
  await page.getByLabel("Begins with").fill('"100"');
  await press("button", "Find");
  await rows(1);
  await page.reload();
  await button("k100").waitFor();
  await rows(1);

  await press("link", "Live changes");
  await see("Waiting for changes");
  async function whileStalled(action) {
    let release;
    await once((route) => (release = () => route.continue()));
    await see("waiting for the host");
    await action();
    await release();
  }
  await whileStalled(() => putMany("c", 300));
  await rows(300);
  await whileStalled(async () => {
    await admin(`/installs/${install}/quota`, { maxJournalRows: 100 });
    await putMany("d", 400);
    await admin("/sweep", {});
  });
  await see("Some changes are missing");
  await elsewhere({ key: "afterwards", value: 1 });
  await see("afterwards");

  await press("link", "Records");
  await button("afterwards").waitFor();
  await page.getByLabel("Namespace").focus();
  for (const name of ["other", "third"]) {
    await page.keyboard.press("ArrowDown");
    await page.locator(`select:focus option[selected][value=${name}]`).waitFor({ state: "attached" });
  }

  await press("button", "Revisions of large");
  await see("Only alga-host revert restores a file");
  await press("button", "Close");
  await closed();
  await press("button", "large");
  await see("a file of 5 bytes");
  assert.equal(await button("Save").count(), 0);
  await page.keyboard.press("Control+Enter");
  await press("button", "Cancel");
  assert.equal(JSON.parse(await elsewhere({ operation: "get", namespace: "third", key: "large" })).file, true);

  await admin(`/tenants/${tenant}/quota`, { maxBytes: 1000 });
  await go(`#/installs/${platform}/grants`);
  await see("The tenant’s quota of bytes is full");
  await see("write withheld");
  await asRunner(`/ext/${platform}/calls`, [["put", "data", "k", "value"]]);
  await press("link", "Output");
  await see("put was QUOTA_EXCEEDED");
  await see(/waiting [\d.]+ · loading [\d.]+ · computing [\d.]+ · storage [\d.]+ · services 0.0/);

  const tabs = ["records", "query", "changes", "jobs", "grants", "masks"].map((tab) => [tab, `#/installs/${install}/${tab}/invoices`, "Masks"]);
  const pages = [["tenants", "#/", "Big Acme 00"], ["tenant", `#/tenants/${tenant}`, "Invocations 1"], ...tabs, ["output", `#/installs/${platform}/output`, "put was"]];
  for (const [name, hash, text] of [...pages, ["editor", `#/installs/${install}/records/invoices?open=expiring`, "Revision 3"]]) {
    await go(hash);
    await page.reload();
    await see(text);
    for (const width of [1280, 1024, 870, 375]) {
      await page.setViewportSize({ width, height: 800 });
      assert.ok((await page.evaluate("document.documentElement.scrollWidth")) <= width, `${name} runs off a page of ${width} px`);
      if (name === "records") assert.ok((await page.locator("button.key").first().boundingBox()).width > 120, `keys are too narrow at ${width} px`);
      await shot(`${name}-${width}`);
    }
  }
  assert.deepEqual(surprises, []);
} finally {
  await browser.close();
}
