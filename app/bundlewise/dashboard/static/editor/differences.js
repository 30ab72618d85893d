// Describes how two definitions of an offer differ.

import { digitsOf, list, plainPercent } from "../lib/format.js";
import { AMOUNT_LABELS, KINDS, MECHANISMS, PACKAGE_AMOUNTS, SILENCES } from "./draft.js";
import { holdInWords } from "./same-price.js";

const yesOrNo = (value) => (value ? "yes" : "no");

export const terms = (product) =>
  `list price ${+product.list_price}, from ${+product.min_price} to ${+product.max_price}, cost ${+(product.cost ?? 0)}`;

export const contents = (each) => `${list(each.includes)}, at a list price of ${+each.list_price}`;

function packageFacts(each) {
  const amounts = PACKAGE_AMOUNTS.map((name) => [AMOUNT_LABELS[name], Number(each[name] ?? 0) || "none"]);
  return { Parts: list(each.includes.toSorted()), ...Object.fromEntries(amounts) };
}

/** A version from before packages has none. @param {Offer} offer */
export const packagesOf = (offer) => new Map((offer.packages ?? []).map((each) => [each.name, each]));

function kindOf(covariate) {
  if (covariate.type === "number") return `a number from ${covariate.min} to ${covariate.max}`;
  if (covariate.type === "category") return covariate.values.map((value) => `“${value}”`).join(", ");
  return KINDS[covariate.type].toLowerCase();
}

/** A field that is left out reads as its default, so that a form compares equal with what was stored from it. */
function productFacts(product, smallestAmount) {
  const amounts = Object.entries(AMOUNT_LABELS).map(([name, label]) => [
    label,
    Number(product[name] ?? (name === "price_step" ? smallestAmount : 0)),
  ]);
  const tax = typeof product.tax_rate === "number" ? plainPercent(product.tax_rate) : "the offer's";
  return { ...Object.fromEntries(amounts), Tax: tax, "Tier group": product.group ?? "none" };
}

/** @param {Offer} offer */
const settingFacts = (offer) => ({
  Currency: offer.currency,
  "Can sell out": yesOrNo(offer.sells_out),
  Tax: plainPercent(offer.tax_rate ?? 0),
  "Same price for everyone": yesOrNo(offer.public_prices),
  "Prices are held for": offer.price_hold ? holdInWords(offer.price_hold) : "no time",
  "Time zone": offer.timezone ?? "UTC",
  "Items keep their order": yesOrNo(offer.keep_item_order ?? true),
  Bundling: MECHANISMS[offer.mechanism].toLowerCase(),
  "Packages shown at once": offer.packages_shown ?? "all",
  "Minutes to decide": +(offer.feedback_window / 60).toFixed(2),
  "If no outcome is reported": SILENCES[offer.unanswered].toLowerCase(),
  Ramp: offer.ramp ? `${plainPercent(offer.ramp)} a day` : "none",
  Holdout: plainPercent(offer.holdout ?? 0),
  "Pause on a loss": yesOrNo(offer.pause_on_loss),
  Paused: yesOrNo(offer.paused),
  Learner: offer.learner?.type === "confidence" ? JSON.stringify(offer.learner) : "adaptive",
});

const arrow = (label, from, to) => (from === to ? [] : [`${label}: ${from} → ${to}`]);

function ofLists(noun, before, after, described, compared) {
  return [...new Set([...before.keys(), ...after.keys()])].flatMap((name) => {
    if (!after.has(name)) return `${noun} ${name}: removed`;
    if (!before.has(name)) return `${noun} ${name}: added (${described(after.get(name))})`;
    return compared(before.get(name), after.get(name), name);
  });
}

/** One line for each difference. `before` is a stored version. @param {Offer} before @param {Offer} after */
export function differences(before, after) {
  const smallestAmount = `1e-${digitsOf(before.focal.list_price)}`;
  const ofFacts = (old, now, owner = "") =>
    Object.keys(now).flatMap((name) => arrow(name + owner, old[name], now[name]));
  const ofProduct = (old, now) =>
    ofFacts(productFacts(old, smallestAmount), productFacts(now, smallestAmount), ` of ${now.name}`);
  const [oldExtras, extras] = [before, after].map(
    (offer) => new Map(offer.ancillaries.map((each) => [each.name, each])),
  );
  const [oldDetails, details] = [before, after].map((offer) => new Map(Object.entries(offer.covariates)));
  const order = (own, other) => [...own.keys()].filter((name) => other.has(name)).join(", ");
  return [
    ...arrow("Name of the main product", before.focal.name, after.focal.name),
    ...ofProduct(before.focal, after.focal),
    ...ofLists("Extra", oldExtras, extras, terms, ofProduct),
    ...arrow("Order of the extras", order(oldExtras, extras), order(extras, oldExtras)),
    ...ofLists("Package", packagesOf(before), packagesOf(after), contents, (old, now) =>
      ofFacts(packageFacts(old), packageFacts(now), ` of ${now.name}`),
    ),
    ...ofLists("Detail", oldDetails, details, kindOf, (old, now, name) =>
      arrow(`Detail ${name}`, kindOf(old), kindOf(now)),
    ),
    ...ofFacts(settingFacts(before), settingFacts(after)),
  ];
}

export const isSame = (stored, other) => differences(stored, other).length === 0;
