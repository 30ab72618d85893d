// "Try a customer": the plan for one customer, the plans that lost, and why.

import { call } from "./api.js";
import { byId, html } from "./dom.js";
import { list, money, percent } from "./format.js";

const MOST_ALTERNATIVES = 3;
let formIsFor = null;

function field(name, covariate) {
  const values = covariate.type === "boolean" ? ["yes", "no"] : covariate.values;
  const control = values
    ? html("select", {}, html("option", { value: "" }, "not known"), values.map((value) => html("option", { value }, value)))
    : html("input", covariate.type === "id" ? { type: "text" } : { type: "number", step: "any", placeholder: `${covariate.min} to ${covariate.max}` });
  control.dataset.covariate = name;
  return html("label", {}, name, control);
}

/** The form is rebuilt only when the offer's covariates change, so that a refresh keeps what was typed. */
export function showCustomerForm(offer) {
  const shape = JSON.stringify([offer.name, offer.covariates]);
  if (shape === formIsFor) return;
  formIsFor = shape;
  byId("covariates").replaceChildren(...Object.entries(offer.covariates).map(([name, each]) => field(name, each)));
  byId("plans").replaceChildren(html("p", { class: "quiet" }, "Describe a customer to see what they would be offered, and why. Nothing is recorded."));
}

export function forgetCustomer() {
  formIsFor = null;
}

const leadOf = (plan, offer) => (plan.bundled.length ? "bundle" : offer.focal.name);

function planName(plan, offer) {
  if (plan.bundled.length) return `Bundle ${list([offer.focal.name, ...plan.bundled])}`;
  return plan.add_ons.length ? `Sell ${offer.focal.name} alone, then offer ${list(plan.add_ons)}` : `Sell ${offer.focal.name}`;
}

function whyItLost(plan, best, offer) {
  const gap = best.expected_profit - plan.expected_profit;
  if (gap <= 0) return gap ? "It would earn more, but is not on the allowed price steps." : "It would earn the same.";
  const [chance, bestChance] = [plan, best].map((each) => each.purchase_probability[leadOf(each, offer)]);
  const reason =
    chance >= bestChance
      ? "it sells at least as often, but each sale brings less"
      : plan.expected_profit / chance > best.expected_profit / bestChance
        ? "each sale brings more, but too few would buy"
        : "fewer would buy, and each sale brings less";
  return `That is ${money(gap, offer.currency)} less: ${reason}.`;
}

function planCard(title, plan, offer, why) {
  const line = (key, who) =>
    html("li", {}, `${key} at `, html("b", {}, money(plan.prices[key], offer.currency)), `, which ${percent(plan.purchase_probability[key], 0)} of ${who} buy`);
  return html(
    "article",
    { class: why ? "plan" : "plan best" },
    html("h3", {}, title),
    html("ul", {}, line(leadOf(plan, offer), "such customers"), plan.add_ons.map((key) => line(key, "the buyers"))),
    html("p", {}, "Expected profit: ", html("b", {}, money(plan.expected_profit, offer.currency)), "."),
    why ? html("p", { class: "quiet" }, why) : null,
  );
}

export async function tryCustomer(offer) {
  const controls = [...byId("covariates").querySelectorAll("input, select")].filter((control) => control.value !== "");
  const covariates = Object.fromEntries(controls.map((control) => [control.dataset.covariate, control.value]));
  const best = await call("POST", "/preview", { offer: offer.name, covariates });
  const lost = (title, plan) => planCard(title, plan, offer, whyItLost(plan, best, offer));
  const hidden = best.alternatives.length - MOST_ALTERNATIVES;
  const remarks = [
    hidden > 0 && `${hidden} more plans would earn still less.`,
    ...best.warnings.map((warning) => warning.replace(/^covariates\./, "")),
    "A real quote varies a little around this plan, to keep learning.",
  ];
  byId("plans").replaceChildren(
    planCard(`Best plan: ${planName(best, offer)}`, best, offer),
    ...best.alternatives.slice(0, MOST_ALTERNATIVES).map((plan) => lost(planName(plan, offer), plan)),
    lost("Your list prices", best.at_list_prices),
    html("p", { class: "quiet" }, remarks.filter(Boolean).join(" ")),
  );
}
