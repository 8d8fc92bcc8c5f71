// What the engine's `Request`, `Response` and `ReadableStream` lack.

for (const { prototype } of [Request, Response]) {
  // The engine's own keep a byte-order mark, and throw at a byte that is not UTF-8.
  prototype.text = async function (this: Body): Promise<string> {
    return new TextDecoder().decode(await this.arrayBuffer());
  };
  prototype.json = async function (this: Body): Promise<unknown> {
    return JSON.parse(await this.text()) as unknown;
  };
  prototype.blob = async function (this: Request | Response): Promise<Blob> {
    return new Blob([await this.arrayBuffer()], { type: this.headers.get("content-type") ?? "" });
  };
  prototype.bytes = async function (this: Body): Promise<Uint8Array<ArrayBuffer>> {
    return new Uint8Array(await this.arrayBuffer());
  };
}

globalThis.Request = new Proxy(Request, {
  construct(target, [input, init]: [Request | string, RequestInit?], subclass) {
    const redirect = init?.redirect ?? (input as Request).redirect ?? "follow";
    return Object.defineProperty(Reflect.construct(target, [input, init], subclass), "redirect", { value: redirect });
  },
});

const cloneRequest = Request.prototype.clone;
Request.prototype.clone = function (this: Request): Request {
  return Object.defineProperty(cloneRequest.call(this), "redirect", { value: this.redirect });
};

Response.error = (): Response => Object.defineProperties(new Response(), { type: { value: "error" }, status: { value: 0 }, ok: { value: false } });

Response.prototype.clone = function (this: Response): Response {
  if (this.bodyUsed) throw new TypeError("the response's body has been read already");
  const { status, statusText, headers, url, redirected } = this;
  const [kept, copy] = (this.body?.tee() ?? [null, null]).map((body) => new Response(body, { status: Math.min(status, 599), statusText, headers })) as [Response, Response];
  // A response's body cannot be replaced, so from now on this one reads another's.
  for (const name of ["body", "bodyUsed", "arrayBuffer", "formData"] as const) {
    const get = (): unknown => (typeof kept[name] === "function" ? kept[name].bind(kept) : kept[name]);
    Object.defineProperty(this, name, { get, configurable: true });
  }
  return Object.defineProperties(copy, { status: { value: status }, url: { value: url }, redirected: { value: redirected } });
};

async function* values(this: ReadableStream): AsyncGenerator {
  const reader = this.getReader();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  } finally {
    await reader.cancel().catch(() => undefined);
    reader.releaseLock();
  }
}
Object.assign(ReadableStream.prototype, { values, [Symbol.asyncIterator]: values });

export {};
