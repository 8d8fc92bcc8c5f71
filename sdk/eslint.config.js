import js from "@eslint/js";
import ts from "typescript-eslint";

const browser = "AbortController AbortSignal addEventListener clearTimeout confirm document history location setTimeout URLSearchParams".split(" ");

export default [
  js.configs.recommended,
  ...ts.configs.strict,
  { languageOptions: { globals: { fetch: "readonly", TextDecoder: "readonly", TextEncoder: "readonly" } } },
  { files: ["**/console/page/*.js"], languageOptions: { globals: Object.fromEntries(browser.map((name) => [name, "readonly"])) } },
];
