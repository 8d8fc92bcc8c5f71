import js from "@eslint/js";
import ts from "typescript-eslint";

const browser = ["AbortController", "addEventListener", "confirm", "document", "location", "setTimeout", "URLSearchParams"];

export default [
  js.configs.recommended,
  ...ts.configs.strict,
  { languageOptions: { globals: { fetch: "readonly", TextDecoder: "readonly", TextEncoder: "readonly" } } },
  { files: ["**/console/*.js"], languageOptions: { globals: Object.fromEntries(browser.map((name) => [name, "readonly"])) } },
];
