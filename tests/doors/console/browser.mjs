// A page in headless Chromium, and what the scripts do with it.

import { execSync } from "node:child_process";
import { createRequire } from "node:module";
import process from "node:process";

const { chromium } = createRequire(import.meta.url)("playwright-core");
export const setting = JSON.parse(process.argv[2]);
const { origin, token, install, shots } = setting;

const executablePath = execSync("command -v chromium || command -v chromium-browser").toString().trim();
export const browser = await chromium.launch({ executablePath, args: ["--disable-quic"] });
export const page = await browser.newPage({ viewport: { width: 1200, height: 680 } });
export const surprises = [];
page.on("pageerror", (error) => surprises.push(error.message));
page.on("request", (request) => request.url().includes(origin.slice(7)) || surprises.push(request.url()));
page.on("dialog", (dialog) => (dialog.type() === "confirm" ? dialog.accept() : surprises.push(dialog.message())));

export const shot = (name) => page.screenshot({ path: `${shots}/${name}.png` });
export const press = (role, name) => page.getByRole(role, { name, exact: true }).press("Enter");
export const see = (text) => page.getByText(text).first().waitFor();
export const rows = async (count) => {
  await page.locator(`tbody tr:nth-child(${count}):last-child`).waitFor();
};
export const elsewhere = async (fields) => {
  const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
  const body = JSON.stringify({ operation: "put", namespace: "invoices", ...fields });
  return (await fetch(`${origin}/api/installs/${install}/call`, { method: "POST", headers, body })).text();
};
