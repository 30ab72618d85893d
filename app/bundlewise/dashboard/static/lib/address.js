// A screen's state is in its address, as in #/offers/stays/results?period=week, so Back, reload and links keep it.

import { shared } from "./view.js";

function decoded(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

/** @returns {{path: string[], query: Record<string, string>}} */
function parse(hash) {
  const [path, ...query] = hash.split("?");
  return {
    path: path.split("/").slice(1).map(decoded),
    query: Object.fromEntries(new URLSearchParams(query.join("?"))),
  };
}

const address = shared(parse(location.hash));
addEventListener("hashchange", () => address.set(parse(location.hash)));

export const usePath = () => address.use().path;
export const useQuery = () => address.use().query;

/** Blank values are left out. */
export function queryString(values) {
  const given = Object.entries(values).filter(([, value]) => value);
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

export const link = (path, query = {}) => `#/${path.map(encodeURIComponent).join("/")}${queryString(query)}`;
export const offerLink = (name, tab = "results", query = {}) => link(["offers", name, tab], query);

/** With `replace`, Back skips the address that was left. */
export function go(hash, { replace = false } = {}) {
  address.set(parse(hash));
  try {
    history[replace || hash === location.hash ? "replaceState" : "pushState"](null, "", hash || location.pathname);
  } catch {
    // Safari refuses more than about a hundred changes in a row. The next one catches up.
  }
}

export function setQuery(changes, options) {
  const { path, query } = address.get();
  go(link(path, { ...query, ...changes }), options);
}

/** Reads a form that is kept in the address as JSON. Parts that are missing or of another kind are taken from `blank`. */
export function formIn(text, blank) {
  const kind = (value) => Object.prototype.toString.call(value);
  try {
    const form = JSON.parse(text);
    return Object.fromEntries(
      Object.entries(blank).map(([name, value]) => [name, kind(form[name]) === kind(value) ? form[name] : value]),
    );
  } catch {
    return blank;
  }
}
