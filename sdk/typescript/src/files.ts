// Only this file imports the interface, so that an app without files needs no world that has it.

import * as wit from "alga:storage/files@1.0.0";
import { call, type Entry, integer, type Receipt, receipt, u32 } from "./calls.ts";
import { getAt } from "./history.ts";
import type { ExtensionResponse } from "./http.ts";
import { stringify } from "./json.ts";
import { checkOptions } from "./options.ts";
import { type CommitFiles, Namespace, type WriteOptions } from "./storage.ts";

/** The most that one read gives. */
const PIECE = 1024 * 1024;
/** A call for each line of a CSV would take far longer. */
const GATHERED = 64 * 1024;

/** The value of a file's record. */
export interface FileInfo {
  size: number;
  sha256: string;
  contentType: string;
}

export type FileOptions = WriteOptions & { contentType?: string };

/** A file on its way in. Nobody sees it until `commit`, or that of a `Transaction` which has it. */
export class Upload {
  private readonly name: string;
  private readonly gathered = new Uint8Array(GATHERED);
  private length = 0;
  /** For `Transaction`. */
  readonly commitFiles: CommitFiles = (...args) => call(wit.commitFiles, ...args);

  constructor(name: string) {
    this.name = name;
  }

  /** Adds bytes at its end, or text as UTF-8. */
  write(data: Uint8Array | string): this {
    const bytes = typeof data === "string" ? new TextEncoder().encode(data) : data;
    if (!(bytes instanceof Uint8Array)) throw new TypeError("a file takes a Uint8Array or a string");
    if (this.length + bytes.length > GATHERED) this.flush();
    if (bytes.length > GATHERED) {
      for (let at = 0; at < bytes.length; at += PIECE) call(wit.writeUpload, this.name, bytes.slice(at, at + PIECE));
    } else {
      this.gathered.set(bytes, this.length);
      this.length += bytes.length;
    }
    return this;
  }

  /** For `pipeTo`. Closing it commits nothing. */
  get writable(): WritableStream<Uint8Array | string> {
    return new WritableStream({ write: (data) => void this.write(data), abort: () => this.abort() });
  }

  commit(): Receipt {
    return receipt(call(wit.finishUpload, this.flush()));
  }

  abort(): void {
    call(wit.abortUpload, this.name);
  }

  /** For `Transaction`: sends what has gathered, and gives the upload's name. */
  flush(): string {
    if (this.length > 0) call(wit.writeUpload, this.name, this.gathered.slice(0, this.length));
    this.length = 0;
    return this.name;
  }
}

/** One version of a file. Once that has been replaced, its reads are `REVISION_MISMATCH`. */
export type StoredFile = Entry<FileInfo> & {
  /** The bytes from `start` up to `end`; all by default. */
  stream(start?: number, end?: number): ReadableStream<Uint8Array>;
};

/** A namespace with `"files": true`. Its records are listed, read and deleted like any others. */
export class Files extends Namespace<FileInfo> {
  /** Begins to write a file. */
  create(key: string, options: FileOptions = {}): Upload {
    checkOptions(options, ["contentType", "metadata", "ttlSeconds", "ifRevision"]);
    return new Upload(
      call(wit.beginUpload, this.name, key, {
        contentType: options.contentType,
        metadata: options.metadata && stringify(options.metadata, "metadata"),
        ttlSeconds: u32("ttlSeconds", options.ttlSeconds),
        ifRevision: options.ifRevision === undefined ? undefined : integer("ifRevision", options.ifRevision, 0n, 2n ** 64n - 1n),
      }),
    );
  }

  /** The file as it is, or as it was at a time. Undefined if there is none. */
  open(key: string, at?: Date | string): StoredFile | undefined {
    const time = at instanceof Date ? at.toISOString() : at;
    const found = time === undefined ? this.get(key) : getAt(this, key, time);
    if (found === undefined) return undefined;
    const stream = (start = 0, end = found.value.size) => {
      const pull = (reader: ReadableStreamDefaultController<Uint8Array>) => {
        const [offset, length] = [integer("start", start, 0n, 2n ** 53n), Math.max(0, Math.min(PIECE, end - start))];
        const bytes = call(wit.readFile, this.name, key, BigInt(found.revision), time, offset, length);
        start += bytes.length;
        if (bytes.length > 0) reader.enqueue(bytes);
        else reader.close();
      };
      return new ReadableStream<Uint8Array>({ pull }, { highWaterMark: 0 });
    };
    return { ...found, stream };
  }

  /** A response whose body the host streams from a file. */
  response(key: string, headers: [string, string][] = []): ExtensionResponse {
    return { status: 200, headers: [...headers, ["x-alga-file", `${this.name}/${encodeURIComponent(key)}`]], body: new Uint8Array() };
  }
}
