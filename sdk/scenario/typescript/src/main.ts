// On a fresh install, `POST /scenario` must answer with expected.json.

import {
  deleteAll,
  deleteRange,
  empty,
  Index,
  json,
  Namespace,
  type Outcome,
  serve,
  StorageError,
  Transaction,
  usage,
} from "alga-storage";
import { type Job, JobError, Queue, rewrite, type Upgrade } from "alga-storage";

interface Doc {
  title: string;
  pages: number;
}

interface Ticket {
  customer: string;
  due: number;
  number: bigint | number;
}

const docs = new Namespace<Doc>("docs");
const numbers = new Namespace<number>("numbers");
const notes = new Namespace<number>("notes");
const tickets = new Namespace<Ticket>("tickets");
const byDue = new Index(tickets, "by-due");
const secrets = new Namespace<string>("secrets");
const quotes = new Namespace<unknown>("quotes");

export const additions = new Queue<number>("add");

export const migrations = new Queue<Upgrade>("migrate");

function migrate(job: Job<Upgrade>): void {
  rewrite(migrations, job, new Namespace<number>("numbers"), (old) => (typeof old === "number" ? old * 2 : undefined));
}

function add(job: Job<number>): void {
  if (job.payload < 0) throw new JobError("no debts", { retryAfterSeconds: 3600 });
  new Transaction().increment(new Namespace("numbers"), "sum", job.payload).finish(job).commit();
}

export const handler = serve(async (request) => {
  const ran = additions.handle(request, add) ?? migrations.handle(request, migrate);
  if (ran) return ran;
  const { method, path } = request;
  if (method === "POST" && path === "/scenario") return json(await scenario());
  if (method === "POST" && path === "/bump") {
    const bumped = await notes.update("contended", (count = 0) => count + 1);
    return json(bumped.value);
  }
  if (method === "POST" && path === "/foreign-options") return json(foreignOptions());
  if (method === "POST" && path === "/masked") {
    const matches = byDue.scan();
    const seen = [byDue.query().masked, matches.masked, [...matches].length];
    return json([...seen, deleteAll(tickets, { keyPrefix: "", skipMasked: true })]);
  }
  if (method === "POST" && path === "/quote") return json(await quote(request.json() as string));
  if (method === "POST" && path === "/relay") {
    const [url, body] = request.json() as [string, string];
    const answer = await fetch(url, { method: "POST", body }).catch((cause: unknown) => {
      throw new StorageError("INTERNAL_ERROR", String(cause));
    });
    return { status: answer.status, headers: [], body: new Uint8Array(await answer.arrayBuffer()) };
  }
  if (method === "GET" && path === "/noop") return empty();
  throw new StorageError("NOT_FOUND", "no such route");
});

/** Asks a service with the stored key, at most once a minute. */
async function quote(url: string): Promise<unknown> {
  const cached = quotes.get("latest");
  if (cached) return cached.value;
  const answer = await fetch(url, {
    method: "POST",
    headers: { authorization: `Bearer ${secrets.get("api-key")?.value ?? ""}`, "content-type": "application/json" },
    body: JSON.stringify({ symbol: "ALGA" }),
  });
  const latest = { type: answer.headers.get("Content-Type"), body: (await answer.json()) as unknown };
  quotes.put("latest", latest, { ttlSeconds: 60 });
  return latest;
}

async function scenario(): Promise<unknown> {
  const report: Record<string, unknown> = {};

  const doc = { title: "Café ☕", pages: 1 };
  report.put = docs.put("guide", doc, { metadata: { lang: "fr" }, ttlSeconds: 3600, ifRevision: 0 }).revision;
  report.get = docs.get("guide")?.value;
  report.absent = docs.get("missing") === undefined;

  await docs.update("guide", (old) => ({ title: old?.title ?? "", pages: 2 }));
  const entry = docs.get("guide");
  report.update = entry && {
    revision: entry.revision,
    pages: entry.value.pages,
    metadata: entry.metadata,
    expires: entry.ttlExpiresAt !== null,
  };

  // The first attempt loses a race with itself.
  let calls = 0;
  const raced = await notes.update("raced", (count = 0) => {
    if (++calls === 1) notes.put("raced", 10);
    return count + 1;
  });
  report.retry = { calls, value: raced.value };
  report.patch = docs.patch("guide", { pages: 3 }, { ifRevision: 2 }).value;

  const writes = Array.from({ length: 60 }, (_, n) => ({ key: `n${String(n).padStart(2, "0")}`, value: n }));
  report.bulkPut = [0, 20, 40].flatMap((start) => numbers.bulkPut(writes.slice(start, start + 20))).length;

  const page = numbers.list({ limit: 2, reverse: true });
  report.page = { keys: page.items.map((item) => item.key), more: page.nextCursor !== null };

  const items = [...numbers.scan({ keyPrefix: "n", limit: 7, includeValues: true })];
  report.scan = { count: items.length, sum: items.reduce((sum, item) => sum + (item.value ?? 0), 0) };

  report.getMany = numbers.getMany(["n07", "missing", "n03"]).map((found) => found?.value ?? null);
  report.increment = numbers.increment("n00", -5).value;
  new Namespace<bigint>("numbers").put("big", 2n ** 53n + 3n);
  report.bigIncrement = numbers.increment("big", -2).digits;
  numbers.delete("big");
  report.deleted = numbers.get("big") === undefined;

  const first = notes.increment("hits", 1, { ttlSeconds: 90, ifRevision: 0 });
  const second = notes.increment("hits", -3, { ttlSeconds: 3600 });
  new Transaction().increment(notes, "batched", 1, { ttlSeconds: 90 }).commit();
  report.window = {
    value: second.value,
    expires: first.ttlExpiresAt !== null,
    prolonged: second.ttlExpiresAt !== first.ttlExpiresAt,
    inTransaction: typeof notes.get("batched")?.ttlExpiresAt === "string",
    stale: refusal(() => notes.increment("hits", 1, { ttlSeconds: 90, ifRevision: 1 })).code,
  };

  const resumeToken = docs.latestToken();
  const outcomes = new Transaction()
    .check(docs, "guide", 3)
    .put(docs, "draft", doc)
    .patch(docs, "guide", { pages: 4 })
    .delete(numbers, "n01")
    .increment(numbers, "n02", 10)
    .commit();
  report.transaction = outcomes.map(describe);

  docs.delete("draft", { ifRevision: 1 });
  report.changes = docs.changes({ resumeToken }).items.map((one) => `${one.kind} ${one.key} ${one.revision}`);

  numbers.put("n01", 1);
  report.usage = usage().namespaces.find((one) => one.namespace === "numbers")?.keys;

  try {
    docs.put("guide", doc, { ifRevision: 1 });
  } catch (error) {
    if (!(error instanceof StorageError)) throw error;
    report.stale = { code: error.code, status: error.status, currentRevision: error.details.currentRevision };
  }
  const doomed = refusal(() => new Transaction().check(docs, "guide", 0).put(numbers, "never", 1).commit());
  report.rolledBack = { code: doomed.code, absent: numbers.get("never") === undefined };
  const bulk = refusal(() => numbers.bulkPut(["good", "bad/key"].map((key) => ({ key, value: 1 }))));
  const indexes = bulk.details.failures?.map((one) => one.index);
  report.bulkRefusal = { code: bulk.code, status: bulk.status, indexes };
  const undeclared = refusal(() => new Namespace("undeclared").get("key"));
  report.undeclared = { code: undeclared.code, status: undeclared.status };
  report.queries = queries();
  report.ranges = ranges();
  return report;
}

function queries(): unknown {
  const ticket = (n: number): Ticket => ({
    customer: n % 2 ? "globex" : "acme",
    due: 20 - n,
    number: 2n ** 53n + BigInt(n),
  });
  for (let n = 0; n < 10; n++) tickets.put(`t${n}`, ticket(n));

  const page = byDue.query({ equals: ["acme"], from: 14, to: 20, limit: 2, reverse: true });
  const dues = [];
  for (const item of byDue.scan({ prefix: "glo", limit: 2, includeValues: true })) {
    dues.push(item.value?.due);
  }

  const found = new Index(tickets, "by-number").query({ equals: [ticket(1).number] });
  const { reason, index } = refusal(() => tickets.put("copy", ticket(1))).details;
  return {
    page: { keys: page.items.map((item) => item.key), more: page.nextCursor !== null, masked: page.masked },
    dues,
    bigNumber: found.items.map((item) => item.key),
    duplicate: { reason, index },
  };
}

function ranges(): unknown {
  const piece = deleteRange(numbers, { keyPrefix: "n1", limit: 4 });
  const rest = deleteAll(numbers, { startKey: "n10", endKey: "n50", limit: 4 });
  return { piece, rest, unbounded: refusal(() => deleteAll(numbers, {})).code };
}

/** The field that each refusal names. Only this SDK can be handed options that it does not know. */
function foreignOptions(): unknown {
  const untyped = (options: object): object => options;
  notes.put("plain", 1, untyped({ ttl: null }));
  return [
    () => notes.put("foreign", 1, untyped({ expirationTtl: 60 })),
    () => notes.put("foreign", 1, untyped({ retentionSeconds: 60 })),
    () => notes.increment("foreign", 1, untyped({ ttl_seconds: 60 })),
    () => notes.patch("plain", 2, untyped({ ttlSeconds: 60 })),
    () => new Transaction().delete(notes, "plain", untyped({ ifMatch: 9 })),
    () => notes.list(untyped({ prefix: "p" })),
    () => notes.list(untyped({ index: "by-due" })),
    () => byDue.scan(untyped({ gte: 1 })),
    () => byDue.query(untyped({ equals: "acme" })),
    () => deleteAll(notes, untyped({ keyPrefix: "p", dryRun: true })),
  ].map((action) => refusal(action).details.field);
}

function refusal(action: () => unknown): StorageError {
  try {
    action();
  } catch (error) {
    if (error instanceof StorageError) return error;
    throw error;
  }
  throw new Error("the call was not refused");
}

function describe(outcome: Outcome): string {
  switch (outcome.type) {
    case "put":
      return `put ${outcome.revision}`;
    case "delete":
      return "delete";
    case "increment":
      return `increment ${outcome.value}`;
    case "patch":
      return `patch ${(outcome.value as Doc).pages}`;
  }
}
