// These are no methods of `Namespace`, so that the bundler drops them from an app that does not use
// them, and that app's world need not import the interface.

import * as ranges from "alga:storage/ranges@1.0.0";
import { call, u32 } from "./calls.ts";
import { checkOptions } from "./options.ts";
import type { Namespace } from "./storage.ts";

const RANGE_OPTIONS: (keyof RangeOptions)[] = ["keyPrefix", "startKey", "endKey", "limit", "skipMasked"];

/** At least one of `keyPrefix`, `startKey` and `endKey` is needed. */
export type RangeOptions = Partial<ranges.RangeOptions>;

export type Removal = ranges.Removal;

/** Removes one piece of a range of keys, in one transaction. */
export function deleteRange<T>(namespace: Namespace<T>, options: RangeOptions): Removal {
  checkOptions(options, RANGE_OPTIONS);
  return call(ranges.deleteRange, namespace.name, {
    keyPrefix: options.keyPrefix,
    startKey: options.startKey,
    endKey: options.endKey,
    limit: u32("limit", options.limit),
    skipMasked: options.skipMasked ?? false,
  });
}

/**
 * Removes a whole range, in pieces of `limit`, and says how many records that was. After an error,
 * the earlier pieces stay removed.
 */
export function deleteAll<T>(namespace: Namespace<T>, options: RangeOptions): number {
  for (let deleted = 0; ; ) {
    const piece = deleteRange(namespace, options);
    deleted += piece.deleted;
    if (!piece.more) return deleted;
  }
}
