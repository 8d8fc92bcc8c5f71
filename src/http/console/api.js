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

/** @type {(path: string, options?: RequestInit) => Promise<string>} */
async function request(path, options) {
  // The page's own URL may hold the password, and fetch refuses a URL that does.
  const response = await fetch(`${location.origin}/api${path}`, options);
  const text = await response.text();
  if (!response.ok) throw new Refusal(JSON.parse(text).error);
  return text;
}

/** @type {(path: string) => Promise<any>} */
export const read = async (path) => JSON.parse(await request(path));

/** @type {(path: string) => Promise<string>} */
export const command = (path) => request(path, { method: "POST", headers: { "content-type": "application/json" } });

/** @type {(install: string, namespace: string, key: string) => string} */
export const filePath = (install, namespace, key) => `/installs/${install}/files/${encodeURIComponent(namespace)}/${encodeURIComponent(key)}`;

/** @type {(path: string, file: File, ifRevision: number) => Promise<string>} */
export const upload = (path, file, ifRevision) => request(`${path}?ifRevision=${ifRevision}`, { method: "PUT", body: file });

/**
 * Runs a storage operation. Each of `raw` is JSON text, and is sent exactly as it is.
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
  const headers = { "content-type": "application/json" };
  return request(`/installs/${install}/call`, { method: "POST", headers, body: `${body}}` });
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
