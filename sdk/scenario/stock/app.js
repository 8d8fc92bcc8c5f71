import { get, put } from "alga:storage/store@1.0.0";

function respond(status, json) {
  return { status, headers: [["content-type", "application/json"]], body: new TextEncoder().encode(json) };
}

export const handler = {
  async handle(request) {
    if (request.method === "POST" && request.path === "/fetch") {
      try {
        const response = await fetch(new TextDecoder().decode(request.body));
        return respond(200, JSON.stringify({ fetched: true, status: response.status }));
      } catch (error) {
        return respond(200, JSON.stringify({ fetched: false, error: String(error) }));
      }
    }
    put("notes", { key: "stock", value: '{"language":"js"}' });
    return respond(200, get("notes", "stock", undefined).value);
  },
};
