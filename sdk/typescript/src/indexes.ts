// Nothing else in the SDK imports this file. So the bundler drops it from an app that does not use
// it, and that app's world need not import the interface.

import * as indexes from "alga:storage/indexes@1.0.0";
import { call, item, u32 } from "./calls.ts";
import { StorageError } from "./error.ts";
import { stringify } from "./json.ts";
import { checkOptions } from "./options.ts";
import type { Item, Namespace, Page } from "./storage.ts";

const QUERY_OPTIONS: (keyof QueryOptions)[] = [
  "equals",
  "from",
  "to",
  "prefix",
  "cursor",
  "limit",
  "includeValues",
  "includeMetadata",
  "reverse",
];

/** What an index holds. They sort as null, false, true, numbers, strings. */
export type Indexed = null | boolean | number | bigint | string;

export interface QueryOptions {
  /** Values for the index's leading fields. */
  equals?: readonly Indexed[];
  /** On the next field, inclusive, in either direction. Null is a value. */
  from?: Indexed;
  /** On the next field, exclusive, in either direction. Null is a value. */
  to?: Indexed;
  /** Only records whose next field is a string that begins with this. */
  prefix?: string;
  cursor?: string;
  /** The size of a page, from 1 to 100; 25 by default. */
  limit?: number;
  includeValues?: boolean;
  includeMetadata?: boolean;
  reverse?: boolean;
}

export interface QueryPage<T> extends Page<T> {
  /** The namespace has masked records. They are left out, whether or not they would match. */
  masked: boolean;
}

/** The iterator of `Index.scan`. */
export interface Matches<T> extends Generator<Item<T>, void> {
  /** Whether any page so far has said that the namespace has masked records. */
  masked: boolean;
}

/** An index that the manifest declares on a namespace. */
export class Index<T = unknown> {
  readonly namespace: Namespace<T>;
  readonly name: string;

  constructor(namespace: Namespace<T>, name: string) {
    this.namespace = namespace;
    this.name = name;
  }

  /** Reads one page, in the order of the index's fields and then of the keys. */
  query(options: QueryOptions = {}): QueryPage<T> {
    checkOptions(options, QUERY_OPTIONS);
    const { equals = [], from, to } = options;
    if (!Array.isArray(equals)) throw StorageError.invalid("equals", "equals must be an array");
    const page = call(indexes.query, this.namespace.name, {
      index: this.name,
      equals: Array.from(equals, (value) => stringify(value, "equals")),
      from: from === undefined ? undefined : stringify(from, "from"),
      to: to === undefined ? undefined : stringify(to, "to"),
      prefix: options.prefix,
      cursor: options.cursor,
      limit: u32("limit", options.limit),
      includeValues: options.includeValues ?? false,
      includeMetadata: options.includeMetadata ?? false,
      reverse: options.reverse ?? false,
    });
    return { items: page.items.map(item<T>), nextCursor: page.nextCursor ?? null, masked: page.masked };
  }

  /** Iterates over every match. It reads the first page now, and the others as it goes. */
  scan(options: QueryOptions = {}): Matches<T> {
    const pageAt = (cursor?: string): QueryPage<T> => this.query({ ...options, cursor });
    function* follow(page: QueryPage<T>): Generator<Item<T>, void> {
      yield* page.items;
      while (page.nextCursor !== null) {
        page = pageAt(page.nextCursor);
        matches.masked ||= page.masked;
        yield* page.items;
      }
    }
    const first = pageAt(options.cursor);
    const matches = Object.assign(follow(first), { masked: first.masked });
    return matches;
  }
}
