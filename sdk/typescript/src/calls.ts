// What every call of the bindings needs, on its way in and out.

import type * as wit from "alga:storage/types@1.0.0";
import { type ErrorCode, type ErrorDetails, StorageError } from "./error.ts";

const MIN_TTL_SECONDS = 60;
const MAX_TTL_SECONDS = 30 * 24 * 60 * 60;

export type Metadata = Record<string, unknown>;

export interface Receipt {
  key: string;
  revision: number;
  ttlExpiresAt: string | null;
  createdAt: string;
  updatedAt: string;
}

export type Entry<T> = Receipt & { value: T; metadata: Metadata };

/** A listed record, which has its value and metadata when they were asked for. */
export type Item<T> = Receipt & { value?: T; metadata?: Metadata };

/** The bindings throw a refusal as the `payload` of a plain error. */
export function call<A extends unknown[], R>(host: (...args: A) => R, ...args: A): R {
  try {
    return host(...args);
  } catch (error) {
    const { payload } = error as { payload?: wit.StorageError };
    if (payload === undefined) throw error;
    const code = payload.code.toUpperCase().replaceAll("-", "_") as ErrorCode;
    throw new StorageError(code, payload.message, JSON.parse(payload.details ?? "{}") as ErrorDetails);
  }
}

export function refused(error: unknown, code: ErrorCode): boolean {
  return error instanceof StorageError && error.code === code;
}

export function orAbsent<R>(read: () => R): R | undefined {
  try {
    return read();
  } catch (error) {
    if (refused(error, "NOT_FOUND")) return undefined;
    throw error;
  }
}

/** The bindings would wrap or truncate a number that does not fit, and so change its meaning. */
export function integer(field: string, value: number | bigint, min: bigint, max: bigint): bigint {
  if ((typeof value === "bigint" || Number.isSafeInteger(value)) && value >= min && value <= max) {
    return BigInt(value);
  }
  throw StorageError.invalid(field, `${field} is out of range or not a whole number: ${value}`);
}

export function u32(field: string, value: number | undefined): number | undefined {
  return value === undefined ? undefined : Number(integer(field, value, 0n, 2n ** 32n - 1n));
}

export function receipt({ key, revision, ttlExpiresAt, createdAt, updatedAt }: wit.Receipt): Receipt {
  return { key, revision: Number(revision), ttlExpiresAt: ttlExpiresAt ?? null, createdAt, updatedAt };
}

export function item<T>(raw: wit.Item): Item<T> {
  const listed: Item<T> = receipt(raw);
  if (raw.value !== undefined) listed.value = JSON.parse(raw.value) as T;
  if (raw.metadata !== undefined) listed.metadata = JSON.parse(raw.metadata) as Metadata;
  return listed;
}

export function entry<T>(raw: wit.Entry): Entry<T> {
  return { ...receipt(raw), value: JSON.parse(raw.value) as T, metadata: JSON.parse(raw.metadata) as Metadata };
}

export function secondsUntil(timestamp: string | undefined): number | undefined {
  if (timestamp === undefined) return undefined;
  const left = Math.round((Date.parse(timestamp) - Date.now()) / 1000);
  return Math.min(Math.max(left, MIN_TTL_SECONDS), MAX_TTL_SECONDS);
}
