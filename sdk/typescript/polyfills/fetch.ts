// The engine's `fetch` is one plain exchange. The host does the rest of the standard, if it is asked to.

import { BODILESS_STATUSES } from "../src/statuses.ts";

const exchange = globalThis.fetch;

globalThis.fetch = async function fetch(input: RequestInfo | URL, init?: RequestInit): Promise<Response> {
  const request = new Request(input, init);
  const { method, signal } = request;
  const [url = ""] = request.url.split("#");
  signal.throwIfAborted();
  if (url.startsWith("blob:")) return exchange(request);
  // The engine would say only that an error has occurred.
  if (!/^https?:/.test(url) || url.length > 65_534) throw new TypeError("fetch takes an http: or https: URL of up to 64 KiB");
  const headers = new Headers(request.headers);
  headers.set("x-alga-redirect", request.redirect);
  const body = request.body === null ? null : await request.arrayBuffer();
  const aborted = new Promise<never>((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
  const answer = await Promise.race([aborted, exchange(url, { method, headers, body, signal })]);

  // The host has the whole body already.
  const { status, statusText } = answer;
  const content = BODILESS_STATUSES.includes(status) || method === "HEAD" ? null : await answer.arrayBuffer();
  const response = new Response(content, { status: Math.min(status, 599), statusText, headers: [...answer.headers].filter(([name]) => name !== "x-alga-url") });
  const last = answer.headers.get("x-alga-url");
  // HTTP has statuses up to 999, which the constructor refuses.
  return Object.defineProperties(response, { status: { value: status }, url: { value: last ?? url }, redirected: { value: last !== null }, type: { value: "basic" } });
};
