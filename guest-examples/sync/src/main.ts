// Keeps a copy of a help desk's tickets and their attachments. It pulls on a schedule and when a
// webhook says so, and it pushes edits back in order, for as long as that takes.

import { empty, type ExtensionRequest, type ExtensionResponse, type Job, JobError, json } from "alga-storage";
import { Files, Index, Namespace, Queue, serve, StorageError, totals, Transaction } from "alga-storage";

interface Account {
  url: string;
  token: string;
  webhookSecret: string;
}
interface Ticket {
  id: string;
  title: string;
  status: string;
  hours?: number;
  tags?: string[];
  /** Their ids. An attachment never changes. */
  attachments?: string[];
}

const tickets = new Namespace<Ticket>("tickets");
const byTag = new Index(tickets, "by-tag");
const attachments = new Files("attachments");
const secrets = new Namespace<Account>("secrets");
const pulls = new Queue<{ page?: number }>("pull");
const pushes = new Queue<Ticket>("push");
const downloads = new Queue<string[]>("download");

function account(): Account {
  const found = secrets.get("account");
  if (found === undefined) throw new StorageError("NOT_FOUND", "first PUT /account");
  return found.value;
}

async function callDesk(method: string, path: string, body?: unknown): Promise<Response> {
  const { url, token } = account();
  const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
  const response = await fetch(url + path, { method, headers, body: JSON.stringify(body) });
  if (response.ok) return response;
  const retry = response.status === 429 || response.status >= 500;
  const retryAfterSeconds = Number(response.headers.get("retry-after")) || undefined;
  throw new JobError(`the desk answered ${response.status}`, { retry, retryAfterSeconds });
}

/** Each job takes one page. Its tickets, the next page's job and its own end are one commit. */
async function pull(job: Job<{ page?: number }>): Promise<void> {
  const { page = 1 } = job.payload;
  const response = await callDesk("GET", `/tickets?page=${page}`);
  const { items, more } = (await response.json()) as { items: Ticket[]; more: boolean };
  const transaction = new Transaction();
  for (const ticket of items) transaction.put(tickets, ticket.id, ticket);
  const ids = items.flatMap((ticket) => ticket.attachments ?? []);
  if (ids.length > 0) transaction.enqueue(downloads, ids);
  if (more) transaction.enqueue(pulls, { page: page + 1 });
  transaction.finish(job).commit();
}

/** A retry goes on with those that are still missing. */
async function download({ payload }: Job<string[]>): Promise<void> {
  for (const id of payload.filter((it) => attachments.get(it) === undefined)) {
    const response = await callDesk("GET", `/attachments/${encodeURIComponent(id)}`);
    const upload = attachments.create(id, { contentType: response.headers.get("content-type") ?? undefined });
    await response.body?.pipeTo(upload.writable);
    upload.commit();
  }
}

async function push({ payload }: Job<Ticket>): Promise<void> {
  await callDesk("PUT", `/tickets/${encodeURIComponent(payload.id)}`, payload);
}

async function isSigned(request: ExtensionRequest): Promise<boolean> {
  const secret = new TextEncoder().encode(account().webhookSecret);
  const key = await crypto.subtle.importKey("raw", secret, { name: "HMAC", hash: "SHA-256" }, false, ["verify"]);
  const pairs = request.header("x-signature")?.match(/[0-9a-f]{2}/g) ?? [];
  const signature = Uint8Array.from(pairs, (pair) => parseInt(pair, 16));
  return signature.length === 32 && crypto.subtle.verify("HMAC", key, signature, new Uint8Array(request.body));
}

async function route(request: ExtensionRequest): Promise<ExtensionResponse> {
  const [first, id] = request.segments;
  if (request.method === "POST" && first === "webhooks") {
    if (!(await isSigned(request))) return empty(401);
    // However many arrive, one pull waits.
    pulls.enqueue({}, { key: "all" });
    return empty(202);
  }
  if (request.method === "PUT" && first === "account") {
    secrets.put("account", request.json() as Account);
    return empty();
  }
  if (request.method === "PUT" && first === "tickets" && id !== undefined) {
    const ticket = { ...(request.json() as Ticket), id };
    new Transaction().put(tickets, id, ticket).enqueue(pushes, ticket, { group: id }).commit();
    return empty(202);
  }
  if (request.method === "GET" && first === "tickets") return json(tickets.list({ includeValues: true }));
  if (request.method === "GET" && first === "dashboard") return json(totals(tickets, "by-status"));
  if (request.method === "GET" && first === "tags" && id !== undefined) return json(byTag.query({ equals: [id] }));
  if (request.method === "GET" && first === "attachments" && id !== undefined) return attachments.response(id);
  throw new StorageError("NOT_FOUND", "no such route");
}

export const handler = serve(
  (request) => pulls.handle(request, pull) ?? pushes.handle(request, push) ?? downloads.handle(request, download) ?? route(request),
);
