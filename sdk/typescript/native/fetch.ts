// The engine's `fetch`, as a guest has it: through the host, which knows the origins that the manifest allows.

import { Buffer } from "node:buffer";
import { BODILESS_STATUSES } from "../src/statuses.ts";
import { callHostLater } from "./host.ts";

interface Fetched {
  status: number;
  headers: [string, string][];
  body: number[];
}

export async function fetchThroughHost(input: RequestInfo | URL, init?: RequestInit): Promise<Response> {
  const request = new Request(input, init);
  const { method, signal } = request;
  const [url = ""] = request.url.split("#");
  const headers = [...request.headers].map(([name, value]) => [name, [...Buffer.from(value, "latin1")]]);
  const body = [...new Uint8Array(await request.arrayBuffer())];
  signal.throwIfAborted();
  const aborted = new Promise<never>((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
  const answer = await Promise.race([callHostLater("test.fetch", { method, url, headers, body }), aborted]);
  // A guest is not told why. The host prints the reason.
  if ("Err" in answer) throw new TypeError("NetworkError when attempting to fetch resource");
  const fetched = answer.Ok as Fetched;
  const content = BODILESS_STATUSES.includes(fetched.status) ? null : new Uint8Array(fetched.body);
  const response = new Response(content, { status: Math.min(fetched.status, 599), headers: fetched.headers });
  return Object.defineProperties(response, { status: { value: fetched.status }, url: { value: url } });
}
