// Why a price is what it is: from the list price, one cause at a time.

import { list, SIGNED, sum } from "../lib/format.js";
import { amount } from "../lib/parts.js";
import { html } from "../lib/view.js";

const CAUSES = {
  list_price: "Your list price",
  pinned: "Set by your system",
  demand: "What customers in general will pay",
  add_ons: "Allowing for the extras that buyers add",
  commission: "Allowing for the commission that channels keep",
  test: "A price test, to keep learning",
  limits: "Your bounds, ramp and price steps",
  manager: "Your price, floor or ceiling for the date",
  discount: "The sale",
  erased: "Customer details that were erased, and a price test",
  other: "Other causes",
};

export const valueInWords = (value) => (value === true ? "yes" : value === false ? "no" : value);

/** @param {Cause} step */
function inWords({ cause, amount: change }, covariates) {
  if (cause === "stock")
    return Number(change) > 0 ? "It may sell out, so what is left is worth more" : "Steering buyers to what is free";
  if (!cause.startsWith("covariates.")) return CAUSES[cause] ?? cause;
  const name = cause.slice("covariates.".length);
  return Object.hasOwn(covariates, name) ? `${name} is ${valueInWords(covariates[name])}` : name;
}

/** @param {{title: string, causes: Cause[], currency: string, covariates?: object}} props */
function Waterfall({ title, causes, currency, covariates = {} }) {
  const totals = causes.map((_, index) => sum(causes.slice(0, index + 1).map((each) => each.amount)));
  const levels = totals.map(Number);
  // The bars start a little below the lowest level, since from 0 the steps would be too small to see.
  const high = Math.max(...levels);
  const low = Math.min(...levels) - Math.max(high - Math.min(...levels), 0.1 * high, 0.01) / 2;
  const share = (length) => `${(100 * length) / (high - low)}%`;
  const row = (name, from, to, text, kind) => html`
    <tr class=${kind}>
      <th scope="row">${name}</th>
      <td class="bar"><i style=${{ marginLeft: share(Math.min(from, to) - low), width: share(Math.abs(to - from)) }} /></td>
      <td>${text}</td>
    </tr>
  `;
  const step = (each, index) =>
    index
      ? row(
          inWords(each, covariates),
          levels[index - 1],
          levels[index],
          amount(each.amount, currency, SIGNED),
          Number(each.amount) > 0 ? "up" : "down",
        )
      : row(inWords(each, covariates), low, levels[0], amount(each.amount, currency), "");
  return html`
    <table class="waterfall columns">
      <caption>${title}</caption>
      <tbody>${causes.map(step)}${row("The price", low, levels.at(-1), amount(totals.at(-1), currency), "total")}</tbody>
    </table>
  `;
}

/** An item of a bundled plan has the extras in its price, and says so. */
function nameOf(key, { bundled, add_ons: addOns }) {
  if (!bundled.length || addOns.includes(key)) return key;
  return `${key === "bundle" ? "the bundle" : key} with ${list(bundled)}`;
}

/** Explains each of a plan's `keys` that has an explanation. */
export const Waterfalls = ({ plan, explanation = plan.explanation, keys, covariates }) =>
  keys
    .filter((key) => Object.hasOwn(explanation, key))
    .map(
      (key) =>
        html`<${Waterfall} title="Why this price for ${nameOf(key, plan)}" causes=${explanation[key]} currency=${plan.currency} covariates=${covariates} />`,
    );
