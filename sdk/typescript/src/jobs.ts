// Only this file imports the interface, so that an app without jobs needs no world that has it.

import * as jobs from "alga:storage/jobs@1.0.0";
import { call, orAbsent, u32 } from "./calls.ts";
import { empty, type ExtensionRequest, type ExtensionResponse } from "./http.ts";
import { stringify } from "./json.ts";
import { checkOptions } from "./options.ts";
import type { CommitJobs, JobOptions } from "./storage.ts";

/** The job that a handler is to run. */
export interface Job<P> {
  id: string;
  /** From 1. */
  attempt: number;
  payload: P;
  /** For `Transaction`. */
  commitJobs: CommitJobs;
}

export interface JobInfo {
  jobId: string;
  queue: string;
  state: jobs.JobState;
  /** How many runs it has had, with the one under way. */
  attempts: number;
  lastError: string | null;
  dueAt: string;
  key: string | null;
  group: string | null;
  payload: unknown;
}

/** Thrown by a job's handler, to say what is to follow. Any other error has the job retried. */
export class JobError extends Error {
  override readonly name = "JobError";
  readonly headers: [string, string][] = [];

  constructor(message: string, options: { retry?: boolean; retryAfterSeconds?: number } = {}) {
    super(message);
    checkOptions(options, ["retry", "retryAfterSeconds"]);
    if (options.retry === false) this.headers.push(["x-alga-retry", "no"]);
    if (options.retryAfterSeconds !== undefined) this.headers.push(["retry-after", String(Math.ceil(options.retryAfterSeconds))]);
  }
}

const commitJobs: CommitJobs = (...args) => call(jobs.commitJobs, ...args);

/** A queue that the manifest declares. `P`, the type of its payloads, is taken on trust. */
export class Queue<P = unknown> {
  readonly name: string;
  /** For `Transaction`. */
  readonly commitJobs = commitJobs;

  constructor(name: string) {
    this.name = name;
  }

  /** Adds a job, and gives its id. */
  enqueue(payload: P, options: JobOptions = {}): string {
    return call(jobs.enqueue, this.encode(payload, options));
  }

  /** If the request is a run of one of this queue's jobs, runs it and gives the answer. */
  handle(request: ExtensionRequest, run: (job: Job<P>) => unknown): Promise<ExtensionResponse> | undefined {
    const id = request.header("x-alga-job-id");
    if (id === undefined || request.path !== `/.alga/jobs/${this.name}`) return undefined;
    const job = { id, attempt: Number(request.header("x-alga-attempt")), payload: request.json() as P, commitJobs };
    return answer(() => run(job));
  }

  /** For `Transaction`. */
  encode(payload: P, options: JobOptions): jobs.NewJob {
    checkOptions(options, ["delaySeconds", "key", "group"]);
    const delaySeconds = u32("delaySeconds", options.delaySeconds);
    return { queue: this.name, payload: stringify(payload, "payload"), delaySeconds, key: options.key, group: options.group };
  }
}

async function answer(run: () => unknown): Promise<ExtensionResponse> {
  try {
    await run();
    return empty();
  } catch (error) {
    if (error instanceof Error && !(error instanceof JobError)) globalThis.console.error(`${String(error)}\n${error.stack ?? ""}`);
    return { status: 500, headers: error instanceof JobError ? error.headers : [], body: new TextEncoder().encode(String(error)) };
  }
}

/** Undefined once the job has succeeded or been cancelled. */
export function getJob(id: string): JobInfo | undefined {
  const job = orAbsent(() => call(jobs.getJob, id));
  if (job === undefined) return undefined;
  const payload: unknown = JSON.parse(job.payload);
  return { ...job, lastError: job.lastError ?? null, key: job.key ?? null, group: job.group ?? null, payload };
}

export function cancelJob(id: string): void {
  call(jobs.cancelJob, id);
}
