// Signing in, choosing the view that the address names, and keeping it fresh.

import { forgetDrafts } from "./editor/editor.js";
import { newOffer } from "./editor/new-offer.js";
import { ApiError, call, key } from "./lib/api.js";
import { byId, fill } from "./lib/dom.js";
import { offerLink } from "./lib/parts.js";
import { offerPage } from "./views/offer.js";
import { overview } from "./views/overview.js";

const REFRESH_SECONDS = 3;
const SIGN_IN_ERRORS = {
  401: "That key is unknown or has been revoked.",
  403: "That is a storefront key. The dashboard needs an admin or viewer key.",
};

/** @type {View} */
let view = null;
let role = null;
let turn = 0;
let timer;

function showError(message) {
  byId("error").hidden = !message;
  if (byId("error").textContent !== message) byId("error").textContent = message;
}

function showSignedIn() {
  byId("sign-in").hidden = Boolean(role);
  byId("controls").hidden = !role;
  byId("read-only").hidden = role !== "viewer";
}

function signOut(message = "") {
  key.forget();
  forgetDrafts();
  turn += 1;
  view = role = null;
  document.querySelector("dialog")?.close();
  fill(byId("view"));
  showSignedIn();
  showError(message);
  byId("key").focus();
}

function viewOfAddress() {
  const [, section, name, tab] = location.hash.split("/");
  const mayEdit = role === "admin";
  if (section === "new" && mayEdit) return newOffer(name);
  if (section === "offers" && name) return offerPage(decodeURIComponent(name), tab, mayEdit);
  return overview(mayEdit);
}

/** Opens the only offer if the address names no view. */
async function signIn() {
  const [caller, { offers }] = await Promise.all([call("GET", "/key"), call("GET", "/offers")]);
  if (offers.length === 1 && !location.hash) history.replaceState(null, "", offerLink(offers[0].name));
  return caller.role;
}

/** A new view replaces the old one only once it has its data. A refresh that a later one has overtaken is dropped. */
async function refresh() {
  clearTimeout(timer);
  if (!key.get()) return;
  const mine = ++turn;
  try {
    const known = role ?? (await signIn());
    if (mine !== turn) return;
    role = known;
    showSignedIn();
    view ??= viewOfAddress();
    await view.refresh?.();
    if (mine !== turn) return;
    if (!view.node.isConnected) show(view);
    showError("");
  } catch (error) {
    if (mine !== turn) return;
    if (error.status in SIGN_IN_ERRORS) return signOut(SIGN_IN_ERRORS[error.status]);
    if (!(error instanceof ApiError)) console.error(error);
    if (error.status === 404 || !view?.node.isConnected) fill(byId("view"));
    if (error.status === 404) return showError("There is no such offer. Choose one under “All offers”.");
    showError(`${error.message} ${view?.node.isConnected ? "These figures may be out of date. " : ""}Trying again…`);
  }
  timer = setTimeout(() => document.hidden || refresh(), 1000 * Math.max(REFRESH_SECONDS, view?.seconds?.() ?? 0));
}

/** @param {View} next */
function show(next) {
  const cameByTab = document.activeElement.closest(".tabs");
  fill(byId("view"), next.node);
  next.redraw?.();
  const heading = next.node.querySelector("h1");
  document.title = `${heading.textContent} · Bundlewise`;
  heading.tabIndex = -1;
  const start = /** @type {HTMLElement} */ (cameByTab && next.node.querySelector(".tabs [aria-current]"));
  (start ?? heading).focus({ preventScroll: true });
  if (!start) scrollTo(0, 0);
}

function navigate() {
  // A key after # is never sent to a server. It is taken out of the address and the history at once.
  const linked = new URLSearchParams(location.hash.slice(1)).get("key");
  if (linked) {
    signOut();
    key.set(linked);
    history.replaceState(null, "", location.pathname);
  }
  document.querySelector("dialog")?.close();
  view = null;
  return key.get() ? refresh() : signOut();
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const form = /** @type {HTMLFormElement} */ (event.target);
  key.set(form.key.value.trim());
  form.reset();
  return key.get() ? refresh() : signOut(SIGN_IN_ERRORS[401]);
});
byId("sign-out").addEventListener("click", () => {
  history.replaceState(null, "", location.pathname);
  signOut();
});
addEventListener("resize", () => view?.node.isConnected && view.redraw?.());
addEventListener("hashchange", navigate);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
navigate();
