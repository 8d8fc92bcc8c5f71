import type * as wit from "alga:storage/handler@1.0.0";
import type { ExtensionRequest, ExtensionResponse } from "./http.ts";

/** An app of Hono, or of any framework that takes a standard `Request`. */
export interface App {
  fetch(request: Request, env: wit.Context): Response | Promise<Response>;
}

/** Has an app answer a request. Hono has the request's context as `c.env`. */
export async function forward(request: ExtensionRequest, app: App): Promise<ExtensionResponse> {
  const { method, target, context } = request;
  // A standard header holds bytes, each as one character.
  const headers = request.headers.map(([name, value]): [string, string] => [name, String.fromCharCode(...new TextEncoder().encode(value))]);
  const body = method === "GET" || method === "HEAD" ? null : (request.body as Uint8Array<ArrayBuffer>);
  const response = await app.fetch(new Request(`http://${request.header("host") ?? "localhost"}${target}`, { method, headers, body }), context);
  return { status: response.status, headers: Array.from(response.headers, asText), body: new Uint8Array(await response.arrayBuffer()) };
}

/** One that the app has passed on is still bytes. */
function asText([name, value]: [string, string]): [string, string] {
  try {
    return [name, decodeURIComponent(escape(value))];
  } catch {
    return [name, value];
  }
}
