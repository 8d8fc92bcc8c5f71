import type * as wit from "alga:storage/handler@1.0.0";
import { StorageError } from "./error.ts";
import { stringify } from "./json.ts";

export type ExtensionResponse = wit.Response;

export class ExtensionRequest {
  readonly context: wit.Context;
  readonly method: string;
  /** The path with its query string, as it came. */
  readonly target: string;
  /** The path without its query string, still percent-encoded. */
  readonly path: string;
  readonly query: URLSearchParams;
  readonly headers: [string, string][];
  readonly body: Uint8Array;

  constructor(raw: wit.Request) {
    const [path = "", ...query] = raw.path.split("?");
    this.context = raw.context;
    this.method = raw.method;
    this.target = raw.path;
    this.path = path;
    this.query = new URLSearchParams(query.join("?"));
    this.headers = raw.headers;
    this.body = raw.body;
  }

  /** The percent-decoded segments of the path; none for `/`. */
  get segments(): string[] {
    try {
      return this.path.split("/").filter(Boolean).map(decodeURIComponent);
    } catch {
      throw StorageError.invalid("path", "the path is not percent-encoded UTF-8");
    }
  }

  header(name: string): string | undefined {
    return this.headers.find(([key]) => key.toLowerCase() === name.toLowerCase())?.[1];
  }

  /** Parses the body; one that is not JSON is `VALIDATION_FAILED`. */
  json(): unknown {
    try {
      return JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(this.body));
    } catch (cause) {
      throw StorageError.invalid("body", `the body is not JSON: ${String(cause)}`);
    }
  }
}

export function json(value: unknown, status = 200): ExtensionResponse {
  const body = new TextEncoder().encode(stringify(value));
  return { status, headers: [["content-type", "application/json"]], body };
}

export function empty(status = 204): ExtensionResponse {
  return { status, headers: [], body: new Uint8Array() };
}

/**
 * Makes the object to export as `handler`. A `StorageError` that `respond` throws is answered as
 * `{"error": {"code", "message", "details"}}` with its status.
 */
export function serve(
  respond: (request: ExtensionRequest) => ExtensionResponse | Promise<ExtensionResponse>,
): { handle(request: wit.Request): Promise<ExtensionResponse> } {
  return {
    async handle(request) {
      try {
        const response = await respond(new ExtensionRequest(request));
        // The bindings would name only a variable of their own.
        if (!response) throw new TypeError(`the handler must return a response, not ${response}`);
        return response;
      } catch (error) {
        if (error instanceof StorageError) return json({ error }, error.status);
        // The engine goes on to print the message and the stack, but not what kind of error it is.
        // A bare `console` would have jco bundle its copy of Node's.
        globalThis.console.error(`Uncaught ${error instanceof Error ? error.name : "thrown value"}:`);
        throw error;
      }
    },
  };
}
