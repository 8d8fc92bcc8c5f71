// Only this file imports the interface, so that an app without totals needs no world that has it.

import * as wit from "alga:storage/totals@1.0.0";
import { call, u32 } from "./calls.ts";
import { stringify } from "./json.ts";
import { checkOptions } from "./options.ts";
import type { Namespace } from "./storage.ts";

export interface Group {
  /** Its values of the total's `groupBy`. */
  group: unknown[];
  count: number;
  /** Each is the nearest that a number can be; `digits` has the same exactly. */
  sums: number[];
  digits: string[];
}

export interface TotalsOptions {
  /** Values for the leading fields of the total's `groupBy`. */
  equals?: (string | number | bigint | boolean | null)[];
  cursor?: string;
  limit?: number;
}

/** One page of the groups of a total that the manifest declares. */
export function totals<T>(namespace: Namespace<T>, name: string, options: TotalsOptions = {}): { items: Group[]; nextCursor: string | null } {
  checkOptions(options, ["equals", "cursor", "limit"]);
  const equals = (options.equals ?? []).map((it) => stringify(it, "equals"));
  const page = call(wit.groups, namespace.name, name, equals, options.cursor, u32("limit", options.limit));
  const items = page.items.map(({ group, count, sums }) => ({
    group: group.map((it): unknown => JSON.parse(it)),
    count: Number(count),
    sums: sums.map(Number),
    digits: sums,
  }));
  return { items, nextCursor: page.nextCursor ?? null };
}
