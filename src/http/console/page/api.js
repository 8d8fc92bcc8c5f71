// Calls to the console's routes on the admin address.

import { split } from "./json.js";

/** An error in the host's own shape, with its `code` and `details`. */
export class Refusal extends Error {
  /** @param {{code: string, message: string, details: object}} error */
  constructor({ code, message, details }) {
    super(message);
    Object.assign(this, { code, details });
  }
}

/** The host gives up on its database sooner. An upload takes as long as it takes. */
const TIMEOUT_MS = 20_000;
const JSON_TYPE = { "content-type": "application/json" };
let clockOffset = 0;

/** The host's time, to the second. The browser's own clock may be wrong. @type {() => number} */
export const hostTime = () => Date.now() + clockOffset;

/** The host has not said what became of the request, so a write may have been made. @type {(message: string) => Refusal} */
const noAnswer = (message) => new Refusal({ code: "INTERNAL_ERROR", message, details: { retryable: false } });

/** @type {(path: string, options?: RequestInit) => Promise<string>} */
async function request(path, options) {
  let response, text;
  try {
    // The page's own URL may hold the password, and fetch refuses a URL that does.
    response = await fetch(`${location.origin}/api${path}`, { signal: AbortSignal.timeout(TIMEOUT_MS), ...options });
    text = await response.text();
  } catch (error) {
    throw noAnswer(error.name === "TimeoutError" ? "The host does not answer." : "The host cannot be reached.");
  }
  const isOurs = response.ok ? /^([[{]|$)/.test(text) : text.startsWith('{"error":{');
  if (!isOurs) throw noAnswer(`Something between here and the host answered with status ${response.status}.`);
  clockOffset = Date.parse(response.headers.get("date")) - Date.now() || 0;
  if (!response.ok) throw new Refusal(JSON.parse(text).error);
  return text;
}

/** @type {(path: string) => Promise<any>} */
export const read = async (path) => JSON.parse(await request(path));

/** @type {(path: string) => Promise<string>} */
export const command = (path) => request(path, { method: "POST", headers: JSON_TYPE });

/** @type {(install: string, namespace: string, key: string) => string} */
export const filePath = (install, namespace, key) => `/installs/${install}/files/${encodeURIComponent(namespace)}/${encodeURIComponent(key)}`;

/** @type {(path: string, file: File, ifRevision: number) => Promise<string>} */
export const upload = (path, file, ifRevision) => request(`${path}?ifRevision=${ifRevision}`, { method: "PUT", body: file, signal: null });

/** Uploads an earlier revision of a file again. @type {(path: string, old: object, fields: object) => Promise<string>} */
export async function uploadAgain(path, { updatedAt, revision, value, metadata }, fields) {
  const old = await fetch(`${location.origin}/api${path}?${new URLSearchParams({ at: updatedAt, ifRevision: revision })}`);
  if (!old.ok) throw new Refusal((await old.json()).error);
  const headers = { "content-type": JSON.parse(value).contentType };
  return request(`${path}?${new URLSearchParams({ metadata, ...fields })}`, { method: "PUT", headers, body: await old.blob(), signal: null });
}

/**
 * Runs a storage operation, or with `ttlExpiresAt` a put that keeps that instant. Each of `raw` is JSON text, and is sent exactly as it is.
 * @param {string} install
 * @param {object} fields
 * @param {Record<string, string>} raw
 * @returns {Promise<string>}
 */
export function call(install, fields, raw = {}) {
  let body = JSON.stringify(fields).slice(0, -1);
  for (const [name, text] of Object.entries(raw)) {
    try {
      JSON.parse(text);
    } catch (error) {
      const message = `${name} is not valid JSON: ${error.message}`;
      throw new Refusal({ code: "VALIDATION_FAILED", message, details: { field: name } });
    }
    body += `,"${name}":${text}`;
  }
  return request(`/installs/${install}/${fields.ttlExpiresAt ? "put" : "call"}`, { method: "POST", headers: JSON_TYPE, body: `${body}}` });
}

/**
 * A record whose value and metadata are still text.
 * @param {string} text
 * @returns {object}
 */
export function record(text) {
  const members = split(text);
  return { ...JSON.parse(text), value: members.get("value"), metadata: members.get("metadata") };
}

/** A page of records. @type {(text: string) => {items: object[], nextCursor: string | null}} */
export const pageOf = (text) => ({ ...JSON.parse(text), items: [...split(split(text).get("items")).values()].map(record) });
