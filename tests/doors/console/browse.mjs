import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { browser, elsewhere, page, press, rows, see, setting, shot, surprises } from "./browser.mjs";

const { origin, token, secrets, files, guest, shots } = setting;

try {
  // As `alga-host dev` prints it. From here on, only the keyboard is used.
  await page.goto(origin.replace("//", `//admin:${token}@`));
  await see("globex");
  await shot("tenants");
  for (let tabs = 0; tabs < 3; tabs++) await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await see("of 16 KiB");
  await shot("installs");
  await press("link", "com.example.invoices");
  await rows(25);
  await see("for acme");
  assert.equal(await page.title(), "com.example.invoices · acme · alga-host console");
  await page.locator(":focus").blur();
  await shot("records");
  await press("button", "Load more");
  await rows(29);
  assert.equal(await page.getByText("INV-1002").count(), 0, "a masked record is shown");
  await page.getByLabel("Metadata has").fill('{"status": "open"}');
  await page.keyboard.press("Enter");
  await rows(3);
  await page.getByLabel("Key prefix").fill("INV-102");
  await page.keyboard.press("Enter");
  await rows(1);
  await press("button", "INV-1021");
  await press("button", "Delete");
  await see("No records match");

  const markup = `<img src=x onerror="alert(1)">`;
  const exact = '{"z":18446744073709551615,"html":"<script>alert(2)</script>","a":[1.50,{}]}';
  await page.goBack();
  await page.goBack();
  await rows(25);
  await press("button", "New record");
  await page.getByLabel("Key", { exact: true }).fill(markup);
  await page.getByLabel("Value").fill(exact);
  await page.keyboard.press("Control+Enter");
  await see(exact);
  await press("button", markup);
  await see("Revision 1");
  await page.keyboard.press("Control+Enter");
  await page.locator("dialog").waitFor({ state: "detached" });
  assert.match(await elsewhere({ operation: "get", key: markup }), /"revision":2,/);
  assert.ok((await elsewhere({ operation: "get", key: markup })).includes(exact), "saving changed the value");
  assert.equal(await page.locator("body img, body script").count(), 0);

  const found = async (...keys) => {
    await page.locator("tbody tr:first-child").getByRole("button", { name: keys[0], exact: true }).waitFor();
    await rows(keys.length);
    assert.deepEqual(await page.locator("button.key").allTextContents(), keys);
  };
  const ask = async (fields) => {
    for (const [label, text] of Object.entries(fields)) await page.getByLabel(label).fill(text);
    await press("button", "Find");
  };
  await press("link", "Query");
  await see("A query leaves them out");
  await rows(25);
  await press("button", "Load more");
  await rows(28);
  await ask({ "/total equals": "120" });
  await see("/customer needs a value too");
  await ask({ "/customer equals": "Initech" });
  await found("INV-1001");
  await page.getByLabel("Order").selectOption("Descending");
  await ask({ "/total equals": "", From: "225", Before: "540" });
  await found("INV-1010", "INV-1007", "INV-1004");
  await shot("query");
  await press("button", "INV-1007");
  await see("Revision 1 in invoices");
  assert.match(await page.getByLabel("Value").inputValue(), /"total": 330/);
  await page.getByLabel("Value").fill('{"customer": "Initech", "total": 500}');
  await press("button", "Save");
  await found("INV-1007", "INV-1010", "INV-1004");
  await ask({ From: "[1]" });
  await page.getByRole("alert").filter({ hasText: "from" }).waitFor();
  await ask({ "/customer equals": "", From: "", Before: "", "Begins with": "Hoo" });
  await rows(9);
  await page.getByLabel("Index").selectOption("by-z (unique)");
  await found(markup);
  // As doubles, these two numbers are one.
  await ask({ "/z equals": "18446744073709551614" });
  await see("No records match");
  await ask({ "/z equals": "18446744073709551615" });
  await page.getByRole("cell", { name: "18446744073709551615", exact: true }).waitFor();
  assert.equal(await page.locator("body img, body script").count(), 0);
  await page.getByLabel("Namespace").selectOption("settings");
  await see("declares no index");

  await press("link", "Records");
  await press("button", "invoice-defaults");
  await see("Revision 1");
  await page.getByLabel("Value").fill('{"currency": "euro", "netDays": 30}');
  await press("button", "Save");
  await see("/currency");
  await shot("schema-error");
  const defaults = { namespace: "settings", key: "invoice-defaults" };
  await elsewhere({ ...defaults, value: { currency: "GBP", netDays: 14 } });
  await page.getByLabel("Value").fill('{"currency": "USD", "netDays": 30}');
  await press("button", "Save");
  await see("Someone else changed this record");
  await shot("conflict");
  assert.match(await elsewhere({ operation: "get", ...defaults }), /GBP/);
  await press("button", "Discard mine and load theirs");
  await see("Revision 2");
  await page.getByLabel("Value").fill('{"currency": "USD", "netDays": 14}');
  await press("button", "Save");
  await see('{"currency":"USD","netDays":14}');

  await press("button", "Revisions of invoice-defaults");
  await page.locator("dialog article").nth(2).waitFor();
  assert.match(await page.locator("dialog article").first().textContent(), /Revision 3.*console.*current\/value\/currency "GBP" "USD"$/);
  await shot("revisions");
  await press("button", "Restore 1");
  await see('{"netDays":30,"currency":"EUR"}');
  await page.getByLabel("Namespace").selectOption("invoices");
  await see("INV-1003");
  await page.getByLabel("Key prefix").fill("INV-1021");
  await page.keyboard.press("Enter");
  await press("button", "Look for a deleted record with this key");
  await press("button", "Restore 1");
  await page.getByRole("button", { name: "INV-1021", exact: true }).waitFor();
  await page.getByLabel("Namespace").selectOption("settings");
  await see("invoice-defaults");

  await press("link", "Live changes");
  await see("Waiting for changes");
  await elsewhere({ ...defaults, key: markup, value: { currency: "CHF", netDays: 1 } });
  await elsewhere({ ...defaults, operation: "delete" });
  await rows(2);
  await see(markup);
  await shot("changes");
  await press("link", "Grants and quotas");
  await see("write withheld");
  await see("https://*.example.org");
  await see("revoked");
  await shot("grants");
  await press("link", "Masks");
  await see("INV-1002");
  await see("dispute");
  await page.emulateMedia({ colorScheme: "dark" });
  await shot("masks");

  await page.emulateMedia({ colorScheme: "light" });
  await page.evaluate(`location.hash = "#/installs/${secrets}/records/data"`);
  await see("api-key");
  await shot("secrets");
  await press("button", "api-key");
  await see("Revision 1");
  assert.equal(await page.getByLabel("Value").inputValue(), "");
  await shot("secret-editor");
  await page.getByLabel("Value").fill('"the-second-secret"');
  await press("button", "Save");
  await page.getByRole("cell", { name: "2", exact: true }).waitFor();
  assert.doesNotMatch(await page.content(), /the-(first|second)-secret/);
  await press("link", "Output");
  await see("This extension can read secrets");

  await page.evaluate(`location.hash = "#/installs/${files}/records/data"`);
  await page.getByLabel("Upload a file").setInputFiles({ name: "é <b>.html", mimeType: "text/html", buffer: Buffer.from(markup) });
  await see("text/html");
  await shot("files");
  const [download] = await Promise.all([page.waitForEvent("download"), press("link", "é <b>.html")]);
  assert.equal(readFileSync(await download.path(), "utf8"), markup);
  await press("button", "Delete é <b>.html");
  await see("No files match");

  // This install has no namespace, which the other tabs would need.
  const invoke = (id, path, body) =>
    fetch(`${guest.origin}/api/ext/${guest.install}${path}`, { method: "POST", headers: { "x-runner-auth": guest.token, "x-request-id": id }, body });
  const cards = async (count) => {
    await page.locator("article:visible").nth(count - 1).waitFor();
    await page.locator("article:visible").nth(count).waitFor({ state: "detached" });
  };
  await page.evaluate(`location.hash = "#/installs/${guest.install}"`);
  await see("for globex");
  await press("link", "Output");
  await see("Nothing has been printed");
  assert.equal(await page.getByText("can read secrets").count(), 0);
  await invoke("order-17", "/trap");
  await invoke("order-18", "/respond", "[503, []]");
  await invoke("order-19", "/print", `${markup}\n\u001b[31mred \u202eright to left`);
  await cards(3);
  const texts = await page.locator("article").allTextContents();
  assert.ok(texts[0].includes(`${markup}\n\\u001b[31mred \\u202eright to left`), texts[0]);
  assert.match(texts[1], /order-18.*the extension answered 503/);
  assert.match(texts[2], /UTC500POST \/trap.*order-17.*trapped.*on purpose/s);
  assert.equal(await page.locator("body img, body script").count(), 0);
  await page.locator(":focus").blur();
  await page.screenshot({ path: `${shots}/output.png`, fullPage: true });
  await page.getByLabel("Show").selectOption("Failures");
  await cards(2);
  await page.getByLabel("Request id or text").fill("ORDER-17");
  await cards(1);
  await page.getByLabel("Request id or text").fill("order-19");
  await see("Nothing matches");

  await press("link", "Jobs");
  await press("button", "Run now");
  await see("answered 500: on purpose");
  await page.locator("tbody").getByText("failed", { exact: true }).waitFor();
  await shot("jobs");
  // A key that is pressed while the table is drawn again would be lost.
  const due = () => page.locator("tbody time").first().getAttribute("datetime");
  const failedAt = await due();
  await press("button", "Retry");
  await page.locator(`tr:has(time:not([datetime="${failedAt}"]))`).getByText("failed", { exact: true }).waitFor();
  await page.getByLabel("Show").selectOption("waiting");
  await see("No jobs.");
  await page.getByLabel("Show").selectOption("failed");
  await press("button", "Cancel");
  await see("No jobs.");
  await press("link", "Grants and quotas");
  await see("/webhooks/*");
  assert.deepEqual(surprises, []);
} finally {
  await browser.close();
}
