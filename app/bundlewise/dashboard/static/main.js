import { call, key, offerPath } from "./api.js";
import { forgetCustomer, showCustomerForm, tryCustomer } from "./customer.js";
import { showDemand } from "./demand.js";
import { byId, setOptions } from "./dom.js";
import { showResults } from "./results.js";
import { showSummary } from "./summary.js";

const REFRESH_MILLISECONDS = 3000;
// A browser that does not know its zone names one that does not exist.
const TIME_ZONE = Intl.supportedValuesOf("timeZone").find((zone) => zone === Intl.DateTimeFormat().resolvedOptions().timeZone);
const SIGN_IN_ERRORS = {
  401: "That key is unknown or has been revoked.",
  403: "That is a storefront key. The dashboard needs an admin key.",
};

let shown = null;
let latestRefresh = 0;
let timer;

function showView(name) {
  for (const view of ["sign-in", "no-offers", "board"]) byId(view).hidden = view !== name;
  byId("controls").hidden = name === "sign-in";
  for (const label of byId("controls").querySelectorAll("label")) label.hidden = name !== "board";
}

function showError(message) {
  byId("error").hidden = !message;
  if (byId("error").textContent !== message) byId("error").textContent = message;
}

function signOut(message = "") {
  key.forget();
  forgetCustomer();
  latestRefresh += 1;
  shown = null;
  showView("sign-in");
  showError(message);
  byId("key").focus();
}

function failed(error, consequence = "") {
  if (error.status in SIGN_IN_ERRORS) signOut(SIGN_IN_ERRORS[error.status]);
  else showError(`${error.message} ${consequence}`);
}

function draw() {
  if (!shown) return;
  showSummary(shown.offer, shown.status, shown.report);
  showResults(shown.offer, shown.report);
  showDemand(shown.insights);
  showCustomerForm(shown.offer);
}

async function load() {
  const { offers } = await call("GET", "/offers");
  setOptions(byId("offer"), offers.map((offer) => offer.name));
  const offer = offers.find((each) => each.name === byId("offer").value);
  if (!offer) return null;
  const seconds = Number(byId("period").value);
  const span = new URLSearchParams(TIME_ZONE ? { timezone: TIME_ZONE } : {});
  if (seconds) span.set("from", new Date(Date.now() - 1000 * seconds).toISOString());
  const parts = ["/status", `/report?${span}`, "/insights"];
  const [status, report, insights] = await Promise.all(parts.map((part) => call("GET", offerPath(offer.name) + part)));
  return { offer, status, report, insights };
}

/** An answer that a later refresh has overtaken is dropped, so that one offer's figures never stand under another's name. */
async function refresh() {
  clearTimeout(timer);
  if (!key.get()) return;
  const mine = ++latestRefresh;
  try {
    const loaded = await load();
    if (mine !== latestRefresh) return;
    const changed = JSON.stringify(loaded) !== JSON.stringify(shown);
    shown = loaded;
    showError("");
    showView(shown ? "board" : "no-offers");
    if (changed) draw();
  } catch (error) {
    if (mine !== latestRefresh) return;
    failed(error, shown ? "These figures may be out of date. Trying again…" : "Trying again…");
  }
  timer = setTimeout(() => document.hidden || refresh(), REFRESH_MILLISECONDS);
}

function start() {
  // A key after # is never sent to a server. It is taken out of the address and the history at once.
  const linked = new URLSearchParams(location.hash.slice(1)).get("key");
  if (linked) {
    key.set(linked);
    history.replaceState(null, "", location.pathname);
  }
  if (key.get()) refresh();
  else signOut();
}

function on(id, event, act) {
  byId(id).addEventListener(event, (happening) => {
    happening.preventDefault();
    Promise.resolve().then(act).catch(failed);
  });
}

on("sign-in", "submit", () => {
  key.set(byId("key").value.trim());
  byId("key").value = "";
  return key.get() ? refresh() : signOut(SIGN_IN_ERRORS[401]);
});
on("sign-out", "click", () => signOut());
on("offer", "change", refresh);
on("period", "change", refresh);
on("product", "change", draw);
on("try", "submit", () => tryCustomer(shown.offer));
on("pause", "click", async () => {
  await call("PATCH", offerPath(shown.offer.name), { paused: !shown.offer.paused });
  await refresh();
});
addEventListener("resize", draw);
addEventListener("hashchange", start);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
start();
