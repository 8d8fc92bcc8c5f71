// Calls to the host that `alga-host test` has started, each on behalf of the test that makes it.

import { AsyncLocalStorage } from "node:async_hooks";
import { randomUUID } from "node:crypto";
import { env } from "node:process";
import { fileURLToPath } from "node:url";
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from "node:worker_threads";
import { stringify } from "../src/json.ts";
import { parseIntegers } from "./digits.ts";
import { exchange } from "./relay.mjs";
import { fromWire, outcomeFromWire, snake, toWire } from "./wire.ts";

type Answer = { Ok: unknown } | { Err: unknown } | { Fault: string };

/** The host answers far sooner. This only keeps a worker that has died from hanging the tests. */
const PATIENCE_MS = 120_000;

const current = new AsyncLocalStorage<string>();
const running = new Set<string>();
let relay: { port: MessagePort; answered: Int32Array } | undefined;

/** Runs a test, and all that it starts, on storage of its own. */
export async function onEmptyStorage(runTest: () => Promise<void>): Promise<void> {
  const id = randomUUID();
  running.add(id);
  try {
    await current.run(id, runTest);
  } finally {
    running.delete(id);
  }
}

/** Calls a function as the bindings would: at once, and with a refusal as the `payload` of an error. */
export function callHost(name: string, ...args: unknown[]): unknown {
  const { port, answered } = (relay ??= startRelay());
  Atomics.store(answered, 0, 0);
  port.postMessage(prepare(name, args));
  Atomics.wait(answered, 0, 0, PATIENCE_MS);
  const received = receiveMessageOnPort(port);
  if (received === undefined) {
    relay = undefined;
    throw new Error("the host of `alga-host test` does not answer");
  }
  const answer = withoutFault(name, parseIntegers(received.message as string) as Answer);
  if ("Err" in answer) throw Object.assign(new Error(`${name} was refused`), { payload: fromWire(answer.Err) });
  if (name === "files.readFile") return Uint8Array.from(answer.Ok as bigint[], Number);
  if (!name.startsWith("atomic.commit")) return fromWire(answer.Ok);
  return Array.from(answer.Ok as (string | object)[], outcomeFromWire);
}

/** Leaves the thread free meanwhile, since the service that is called may be a mock on it. */
export async function callHostLater(name: string, ...args: unknown[]): Promise<{ Ok: unknown } | { Err: unknown }> {
  const { address, line } = prepare(name, args);
  return withoutFault(name, JSON.parse(await exchange(address, line)) as Answer);
}

function prepare(name: string, args: unknown[]): { address: string; line: string } {
  const [secret, address] = (env.ALGA_TEST_HOST ?? "").split("@");
  if (address === undefined) throw new Error("there is no host to call; run these tests with `alga-host test`");
  return { address, line: stringify({ secret, test: testId(), function: snake(name), arguments: toWire(args) }) };
}

function testId(): string {
  // A callback of something that no test started, such as a shared mock, can only mean the one test.
  const id = current.getStore() ?? (running.size === 1 ? [...running][0] : undefined);
  if (id !== undefined) return id;
  throw new Error("each test has its own storage, so call the host in a test or in beforeEach, not in beforeAll or on import");
}

function withoutFault(name: string, answer: Answer): { Ok: unknown } | { Err: unknown } {
  if ("Fault" in answer) throw new Error(`${name}: ${answer.Fault}`);
  return answer;
}

function startRelay(): { port: MessagePort; answered: Int32Array } {
  const { port1, port2 } = new MessageChannel();
  const answered = new Int32Array(new SharedArrayBuffer(4));
  const script = fileURLToPath(import.meta.url).replace(/host\.ts$/, "relay.mjs");
  const workerData = { algaRelay: { port: port2, answered } };
  new Worker(script, { workerData, transferList: [port2], execArgv: [] }).unref();
  return { port: port1, answered };
}
