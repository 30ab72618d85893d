// Describes how two definitions of an offer differ.

import { plainPercent } from "../lib/format.js";
import { KINDS, MECHANISMS, PRODUCT_LABELS, SILENCES } from "./draft.js";

const yesOrNo = (value) => (value ? "yes" : "no");

export const terms = (product) =>
  `list price ${+product.list_price}, from ${+product.min_price} to ${+product.max_price}, cost ${+(product.cost ?? 0)}`;

/** Flattens a definition to [label, text] pairs. @param {Offer} offer */
function facts(offer) {
  const shown = (name, value) =>
    ["name", "group"].includes(name) ? (value ?? "none") : value === undefined ? "default" : `${+value}`;
  const ofProduct = (product, owner) =>
    Object.entries(PRODUCT_LABELS).map(([name, label]) => [
      `${label} of ${name === "name" ? owner : product.name}`,
      shown(name, product[name]),
    ]);
  const kind = (each) =>
    ({
      number: `a number from ${each.min} to ${each.max}`,
      category: each.values?.map((value) => `“${value}”`).join(", "),
    })[each.type] ?? KINDS[each.type].toLowerCase();
  return {
    products: new Map(
      [offer.focal, ...offer.ancillaries].map((each, index) => [
        index ? `Extra ${each.name}` : "Main product",
        ofProduct(each, "the main product"),
      ]),
    ),
    rest: new Map([
      ...Object.entries(offer.covariates).map(([name, each]) => /** @type {const} */ ([`Detail ${name}`, kind(each)])),
      ["Currency", offer.currency],
      ["Tax", plainPercent(offer.tax_rate ?? 0)],
      ["Bundling", MECHANISMS[offer.mechanism].toLowerCase()],
      ["Minutes to decide", `${+(offer.feedback_window / 60).toFixed(2)}`],
      ["If no outcome is reported", SILENCES[offer.unanswered].toLowerCase()],
      ["Ramp", offer.ramp ? `${plainPercent(offer.ramp)} a day` : "none"],
      ["Holdout", plainPercent(offer.holdout ?? 0)],
      ["Pause on a loss", yesOrNo(offer.pause_on_loss)],
      ["Paused", yesOrNo(offer.paused)],
      ["Learner", offer.learner.type === "adaptive" ? "adaptive" : JSON.stringify(offer.learner)],
    ]),
  };
}

/** @param {Offer} before @param {Offer} after */
export function differences(before, after) {
  const [old, now] = [before, after].map(facts);
  const compare = (one, other, changed, described) =>
    [...new Set([...one.keys(), ...other.keys()])].flatMap((label) => {
      if (!other.has(label)) return `${label}: removed`;
      if (!one.has(label)) return `${label}: added (${described(label)})`;
      return changed(label, one.get(label), other.get(label));
    });
  const arrow = (label, from, to) => (from === to ? [] : [`${label}: ${from} → ${to}`]);
  const eachField = (_, from, to) => to.flatMap(([label, value], index) => arrow(label, from[index][1], value));
  const order = (offer, other) =>
    offer.ancillaries
      .map(({ name }) => name)
      .filter((name) => other.products.has(`Extra ${name}`))
      .join(", ");
  return [
    ...compare(old.products, now.products, eachField, (label) =>
      terms(after.ancillaries.find(({ name }) => label === `Extra ${name}`)),
    ),
    ...arrow("Order of the extras", order(before, now), order(after, old)),
    ...compare(old.rest, now.rest, arrow, (label) => now.rest.get(label)),
  ];
}
