const STORAGE_NAME = "bundlewise-key";

export const key = {
  get: () => sessionStorage.getItem(STORAGE_NAME),
  set: (value) => sessionStorage.setItem(STORAGE_NAME, value),
  forget: () => sessionStorage.removeItem(STORAGE_NAME),
};

export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export async function call(method, path, body) {
  if (!/^[!-~]+$/.test(key.get())) throw new ApiError(401, "");
  let response;
  try {
    // Relative to the page, since a proxy may serve the service under a path of its own.
    response = await fetch(`.${path}`, {
      method,
      headers: { Authorization: `Bearer ${key.get()}` },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(20000),
    });
  } catch {
    throw new ApiError(0, "The service cannot be reached.");
  }
  const content = await response.json().catch(() => ({}));
  if (!response.ok) throw new ApiError(response.status, content.detail ?? `The service answered ${response.status}.`);
  return content;
}

export const offerPath = (name) => `/offers/${encodeURIComponent(name)}`;
