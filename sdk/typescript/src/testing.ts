/** For unit tests, which `alga-host test` runs. Nothing that a guest loads imports this. */

import type * as wit from "alga:storage/handler@1.0.0";
import { stringify } from "./json.ts";
import { BODILESS_STATUSES } from "./statuses.ts";

export interface TestRequest {
  headers?: HeadersInit;
  body?: string | Uint8Array;
  /** Sent in place of `body`, with that content type unless another is set. */
  json?: unknown;
}

/** Calls a function of the host, with its arguments and result as the bindings would have them. */
export type CallHost = (name: string, ...args: unknown[]) => unknown;

/** Where the set-up for vitest leaves its `CallHost`. A global outlives `vi.resetModules()`. */
export const CALL_HOST = Symbol.for("alga-storage.callHost");
/** Where it leaves a `CallHost` that gives a promise, if requests and jobs go to the built component. */
export const CALL_BUILT = Symbol.for("alga-storage.callBuilt");

const built = (): CallHost | undefined => (globalThis as { [CALL_BUILT]?: CallHost })[CALL_BUILT];

/** Runs the object that `serve` made on one request. The path is percent-encoded, and may have a query string. */
export async function send(
  handler: { handle(request: wit.Request): wit.Response | Promise<wit.Response> },
  method: string,
  path: string,
  request: TestRequest = {},
): Promise<Response> {
  const headers = new Headers(request.headers);
  let { body = "" } = request;
  if (request.json !== undefined) {
    body = stringify(request.json, "json");
    if (!headers.has("content-type")) headers.set("content-type", "application/json");
  }
  const bytes = typeof body === "string" ? new TextEncoder().encode(body) : body;
  const natively = async (): Promise<wit.Response> => {
    const given = await handler.handle({ ...(callHost("test.request", method, path, [...headers]) as wit.Request), body: bytes });
    const served = callHost("test.response", method, path, given.status, given.headers) as wit.Response;
    return { status: given.status, headers: served.headers, body: served.body.length > 0 ? Uint8Array.from(served.body, Number) : given.body };
  };
  const answer = (await (built()?.("test.invoke", method, path, [...headers], bytes) ?? natively())) as wit.Response;
  const content = BODILESS_STATUSES.includes(answer.status) ? null : new Uint8Array(answer.body);
  return new Response(content, { status: answer.status, headers: answer.headers });
}

/** Runs the jobs that are due, those that they enqueue too, and says how many runs that was. */
export async function runJobs(handler: { handle(request: wit.Request): wit.Response | Promise<wit.Response> }): Promise<number> {
  for (let runs = 0; ; runs++) {
    const hasRun = await built()?.("test.runJob", runs);
    if (hasRun === false) return runs;
    if (hasRun) continue;
    const request = callHost("test.nextJob", runs) as wit.Request | undefined;
    if (request === undefined) return runs;
    const { status, headers, body } = await handler.handle({ ...request, body: Uint8Array.from(request.body, Number) });
    callHost("test.endJob", status, headers, new TextDecoder().decode(body));
  }
}

/** Lets time pass for this test's storage: records expire, and jobs and schedules fall due. */
export function advanceClock(seconds: number): void {
  callHost("test.advanceClock", seconds);
}

/** Lets this test call an origin, such as that of its mock on `http://127.0.0.1:PORT`. */
export function allowOrigin(origin: string): void {
  callHost("test.allowOrigin", origin);
}

/** What the host's interfaces are made of, under vitest. */
export function callHost(name: string, ...args: unknown[]): unknown {
  const call = (globalThis as { [CALL_HOST]?: CallHost })[CALL_HOST];
  if (call === undefined) throw new Error("there is no host to call; run these tests with `alga-host test`");
  return call(name, ...args);
}
