// An offer as its form holds it: with the text that was typed, and with its covariates in a list so they can be renamed.

import { digitsOf } from "../lib/format.js";
import { MINUTES, PERCENT, Reader } from "../lib/numbers.js";

export const AMOUNT_LABELS = {
  list_price: "List price",
  min_price: "Lowest price",
  max_price: "Highest price",
  cost: "Cost",
  price_step: "Price step",
  price_ending: "Price ending",
  levy: "Levy",
};
export const PACKAGE_AMOUNTS = ["list_price", "min_price", "max_price", "price_step", "price_ending"];
const REQUIRED_AMOUNTS = ["list_price", "min_price", "max_price"];
export const KINDS = {
  number: "A number",
  boolean: "Yes or no",
  category: "One of a few values",
  id: "An id, such as a route",
};
export const MECHANISMS = {
  personalized: "Decide for each customer",
  unbundled: "Never bundle",
  one_switch: "Bundle for all, once proven",
};
export const SILENCES = { no_purchase: "Count it as no purchase", ignore: "Ignore the quote" };

/** @param {Offer} offer */
export const toDraft = (offer) => ({
  packages: [],
  ...offer,
  covariates: Object.entries(offer.covariates).map(([name, each]) => ({
    ...each,
    name,
    values: "values" in each ? each.values.join("\n") : "",
  })),
});

/** The service knows a stored offer's decimal places best. For another currency, the browser's will do. */
function digitsFor(code, stored) {
  if (stored?.currency === code) return digitsOf(stored.focal.list_price);
  if (!/^[A-Z]{3}$/.test(code)) return 2;
  return new Intl.NumberFormat("en", { style: "currency", currency: code }).resolvedOptions().maximumFractionDigits;
}

/** @param {Reader} read */
function nameAmong(read, entries, index, field, noun) {
  const comparable = (entry) => entry.name?.trim().toLowerCase();
  const name = read.text(field, entries[index].name, { isRequired: true });
  if (name && entries.slice(0, index).some((other) => comparable(other) === comparable(entries[index])))
    read.refuse(field, `Another ${noun} has this name. Choose a different one.`);
  return name;
}

/** @param {Reader} read */
function readProduct(read, products, index) {
  const [product, place] = [products[index], index ? `ancillaries.${index - 1}` : "focal"];
  const amounts = Object.keys(AMOUNT_LABELS).map((name) => [
    name,
    read.amount(`${place}.${name}`, product[name], { isRequired: REQUIRED_AMOUNTS.includes(name) }),
  ]);
  return {
    ...product,
    ...Object.fromEntries(amounts),
    name: nameAmong(read, products, index, `${place}.name`, "product"),
    group: read.text(`${place}.group`, product.group),
    tax_rate: read.number(`${place}.tax_rate`, product.tax_rate, { unit: PERCENT }),
  };
}

/** A part that is no longer among the extras is dropped. @param {Reader} read */
function readPackage(read, { focal, ancillaries, packages }, index) {
  const [own, place] = [packages[index], `packages.${index}`];
  const includes = ancillaries.filter(({ name }) => own.includes.includes(name)).map(({ name }) => name?.trim());
  if (!includes.length) read.refuse(`${place}.includes`, "Tick the extras that it holds.");
  const amounts = PACKAGE_AMOUNTS.map((name) => [
    name,
    read.amount(`${place}.${name}`, own[name], { isRequired: name === "list_price" }),
  ]);
  const named = [focal, ...ancillaries, ...packages];
  const name = nameAmong(read, named, 1 + ancillaries.length + index, `${place}.name`, "product or package");
  return { name, includes, ...Object.fromEntries(amounts) };
}

/** The API names a covariate's errors by its name, which a new or repeated one cannot go by. */
export function placeOfCovariate(covariates, index) {
  const names = covariates.map(({ name }) => name?.trim());
  return `covariates.${names[index] && names.indexOf(names[index]) === index ? names[index] : `#${index}`}`;
}

/** @param {Reader} read */
function readCovariate(read, covariates, index) {
  const [{ type, min, max, values = "" }, place] = [covariates[index], placeOfCovariate(covariates, index)];
  const declared = { type };
  if (type === "number") {
    declared.min = read.number(`${place}.min`, min, { isRequired: true });
    declared.max = read.number(`${place}.max`, max, { isRequired: true });
    if (declared.max <= declared.min) read.refuse(`${place}.max`, "It must be above “Usually from”.");
  }
  if (type === "category") {
    const lines = values.split("\n").filter((line) => line.trim());
    if (lines.length === 0 || (lines.length === 1 && /[,;]/.test(lines[0])))
      read.refuse(`${place}.values`, "Put each value on a line of its own.");
    declared.values = lines.map((line) => line.trim());
  }
  return [nameAmong(read, covariates, index, place, "detail"), declared];
}

/** @param {Reader} read */
export const readSafeguards = (read, { ramp, holdout, pause_on_loss }) => ({
  ramp: read.number("ramp", ramp, { unit: PERCENT }) || null,
  holdout: read.number("holdout", holdout, { unit: PERCENT }) ?? 0,
  pause_on_loss: Boolean(pause_on_loss),
});

/** Throws a Problem with all that cannot be read. A new offer has no `stored` version. @returns {Offer} */
export function toOffer(draft, stored) {
  const currency = draft.currency.trim().toUpperCase();
  const read = new Reader(digitsFor(currency, stored));
  const name = draft.name.trim();
  if (!/^[^./][^/]*$/.test(name)) read.refuse("offer", "It must start with a letter or a digit, and have no slash.");
  if (typeof draft.sells_out !== "boolean") read.refuse("sells_out", "Choose yes or no.");
  const products = [draft.focal, ...draft.ancillaries];
  const [focal, ...ancillaries] = products.map((_, index) => readProduct(read, products, index));
  return read.finish({
    ...draft,
    ...readSafeguards(read, draft),
    name,
    currency,
    timezone: read.text("timezone", draft.timezone, { isRequired: true }),
    focal,
    ancillaries,
    packages: draft.packages.map((_, index) => readPackage(read, draft, index)),
    packages_shown: read.number("packages_shown", draft.packages_shown) ?? null,
    covariates: Object.fromEntries(draft.covariates.map((_, index) => readCovariate(read, draft.covariates, index))),
    tax_rate: read.number("tax_rate", draft.tax_rate, { unit: PERCENT }) ?? 0,
    feedback_window: read.number("feedback_window", draft.feedback_window, { unit: MINUTES, isRequired: true }),
  });
}
