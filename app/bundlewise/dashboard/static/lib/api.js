const STORAGE_NAME = "bundlewise-key";
const TIMEOUT_MILLISECONDS = 60000;
// A browser that does not know its zone reports an invalid one.
const TIME_ZONE = Intl.supportedValuesOf("timeZone").find(
  (zone) => zone === Intl.DateTimeFormat().resolvedOptions().timeZone,
);

export const key = {
  get: () => sessionStorage.getItem(STORAGE_NAME),
  set: (value) => sessionStorage.setItem(STORAGE_NAME, value),
  forget: () => sessionStorage.removeItem(STORAGE_NAME),
};

export class ApiError extends Error {
  constructor(status, message, code = "") {
    super(message);
    this.status = status;
    this.code = code;
  }
}

/** A body is a file, or goes as JSON. Files may take any time, in either direction. */
export async function send(method, path, body, headers = {}) {
  if (!/^[!-~]+$/.test(key.get())) throw new ApiError(401, "");
  const isFile = body instanceof Blob;
  let response;
  try {
    // Relative to the page, since a proxy may serve the service under a path of its own.
    response = await fetch(`.${path}`, {
      method,
      headers: { Authorization: `Bearer ${key.get()}`, ...headers },
      body: isFile ? body : body && JSON.stringify(body),
      signal: isFile || path.endsWith("/history") ? null : AbortSignal.timeout(TIMEOUT_MILLISECONDS),
      cache: "no-store",
    });
  } catch {
    throw new ApiError(
      0,
      `The service cannot be reached.${isFile ? " If you have changed the file, choose it again." : ""}`,
    );
  }
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(response.status, problem.detail ?? `The service answered ${response.status}.`, problem.code);
}

export async function call(method, path, body, headers) {
  const response = await send(method, path, body, headers);
  return response.status === 204 ? null : response.json();
}

export const offerPath = (name, rest = "") => `/offers/${encodeURIComponent(name)}${rest}`;

/** @returns {Promise<{offer: Offer, etag: string}>} */
export async function readOffer(name) {
  const response = await send("GET", offerPath(name));
  return { offer: await response.json(), etag: response.headers.get("ETag") };
}

/** @returns {Promise<Status>} */
export const readStatus = (name) => call("GET", offerPath(name, "/status"));

/** Covers the last `seconds`, or all time for 0. @returns {Promise<Results>} */
export function readReport(name, seconds = 0) {
  const span = new URLSearchParams(TIME_ZONE ? { timezone: TIME_ZONE } : {});
  if (seconds) span.set("from", new Date(Date.now() - 1000 * seconds).toISOString());
  return call("GET", offerPath(name, `/report?${span}`));
}

/** @returns {Promise<Change[]>} */
export const readChanges = async (name, options = {}) =>
  (await call("GET", offerPath(name, `/changes?${new URLSearchParams(options)}`))).changes;
