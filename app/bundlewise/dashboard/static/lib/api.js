// Calls to the service, with the key that the user signed in with.

import { queryString } from "./address.js";
import { shared } from "./view.js";

const KEY_NAME = "bundlewise-key";
const TIMEOUT_MILLISECONDS = 60000;

/** The key, or why there is none. */
export const session = shared({ key: sessionStorage.getItem(KEY_NAME), refusal: "" });

export function signOut(refusal = "") {
  sessionStorage.clear();
  session.set({ key: null, refusal });
}

const UNKNOWN_KEY = "That key is unknown or has been revoked.";

export function signIn(key) {
  if (!/^[!-~]+$/.test(key)) return signOut(UNKNOWN_KEY);
  if (key !== session.get().key) sessionStorage.clear();
  sessionStorage.setItem(KEY_NAME, key);
  session.set({ key, refusal: "" });
}

/** What the service, or a form before it, finds wrong. The status is 0 if no answer came. */
export class Problem extends Error {
  /** @param {Mistake[]} errors */
  constructor(errors, status = 422, code = "invalid") {
    super(errors.map((each) => each.detail).join(" "));
    this.errors = errors;
    this.status = status;
    this.code = code;
    /** What the check of a refused file found. @type {Finding[] | undefined} */
    this.findings = undefined;
    this.errorCount = 0;
  }

  /** Whether the same request may work later. It may also have been carried out. */
  get isTemporary() {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

/** Makes a problem from a problem document, which a proxy's own answer is not. */
export function problemOf(document, status = document.status) {
  const detail = document.detail ?? `The service answered ${status}.`;
  return Object.assign(new Problem(document.errors ?? [{ detail }], status, document.code), {
    findings: document.findings,
    errorCount: document.error_count,
  });
}

/** A body is a file, or goes as JSON. Files may take any time, in either direction. */
async function exchange(method, path, body, headers, read) {
  const { key } = session.get();
  const isFile = body instanceof Blob;
  let response;
  try {
    // The address is relative to the page, since a proxy may serve the service under a path of its own.
    response = await fetch(`.${path}`, {
      method,
      headers: { Authorization: `Bearer ${key}`, ...headers },
      body: isFile ? body : body && JSON.stringify(body),
      signal: isFile || path.endsWith("/history") ? null : AbortSignal.timeout(TIMEOUT_MILLISECONDS),
      cache: "no-store",
    });
    if (response.ok) return await read(response);
  } catch {
    const advice = isFile ? " If you have changed the file, choose it again." : "";
    throw new Problem([{ detail: `The service cannot be reached.${advice}` }], 0, "unreachable");
  }
  if (key === session.get().key) {
    if (response.status === 401) signOut(UNKNOWN_KEY);
    if (response.status === 403 && method === "GET" && ["/key", "/offers"].includes(path))
      signOut("That is a storefront key. The dashboard needs an admin or viewer key.");
  }
  throw problemOf(await response.json().catch(() => ({})), response.status);
}

export const call = (method, path, body, headers) =>
  exchange(method, path, body, headers, (response) => (response.status === 204 ? null : response.json()));

export const get = (path) => call("GET", path);

/** Gives null for what does not exist. */
export const getIfAny = (path) => get(path).catch((error) => (error.status === 404 ? null : Promise.reject(error)));

export const getFile = (path) => exchange("GET", path, undefined, {}, (response) => response.blob());

export const offerPath = (name, rest = "", query = {}) =>
  `/offers/${encodeURIComponent(name)}${rest}${queryString(query)}`;

/** Some proxies drop the entity tag. @returns {Promise<{offer: Offer, etag: string | null}>} */
export const getVersion = (name) =>
  exchange("GET", offerPath(name), undefined, {}, async (response) => ({
    offer: await response.json(),
    etag: response.headers.get("ETag"),
  }));

/** The service's time differs from the browser's on a test clock. @returns {Promise<{status: Status, now: string}>} */
export const getStatus = (name) =>
  exchange("GET", offerPath(name, "/status"), undefined, {}, async (response) => ({
    status: await response.json(),
    // Some proxies drop the headers that they do not know.
    now: response.headers.get("Bundlewise-Time") ?? new Date().toISOString(),
  }));
