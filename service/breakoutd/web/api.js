// Requests to the service. Addresses are relative, so the page also works under a proxy's path.

import { recall } from "./stored.js";

export class ApiError extends Error {
  /** The status is 0 where there was no answer. */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** A query string with its "?", or nothing. Empty values are left out, and an array repeats its name. */
export function query(parameters) {
  const pairs = Object.entries(parameters).flatMap(([name, values]) => [values].flat().map((value) => [name, value]));
  const text = new URLSearchParams(pairs.filter(([, value]) => value)).toString();
  return text && `?${text}`;
}

// A header holds bytes, and the service reads a token's as UTF-8.
const asBytes = (text) => String.fromCharCode(...new TextEncoder().encode(text));

export async function request(path, parameters = {}, options = {}) {
  const token = recall("token");
  const headers = token ? { Authorization: `Bearer ${asBytes(token)}` } : {};
  let reply;
  try {
    reply = await fetch(path + query(parameters), { ...options, headers, cache: "no-store" });
  } catch (error) {
    throw options.signal?.aborted ? error : new ApiError(0, "The service cannot be reached.");
  }
  if (reply.ok) return reply;
  const problem = await reply.json().catch(() => ({}));
  throw new ApiError(reply.status, problem.detail ?? `The service answered ${reply.status}.`);
}

export const get = async (path, parameters, signal) => (await request(path, parameters, { signal })).json();

const LARGEST_PAGE = 1000;

/** The first page of a list, with `field` holding up to `count` items from as many pages as that takes. */
export async function getFirst(count, path, parameters, signal, field = "items") {
  const page = (taken, cursor) =>
    get(path, { ...parameters, cursor, limit: Math.min(count - taken, LARGEST_PAGE) }, signal);
  const all = await page(0);
  while (all.next && all[field].length < count) {
    const more = await page(all[field].length, all.next);
    all[field].push(...more[field]);
    all.next = more.next;
  }
  return all;
}
