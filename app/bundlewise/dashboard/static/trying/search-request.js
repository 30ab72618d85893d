// A customer's search as a request, read from the form that `at` is tied to.

import { digitsOf } from "../lib/format.js";
import { PERCENT, Reader } from "../lib/numbers.js";

const readCovariate = (read, { type }, { place, value }) =>
  type === "number" ? read.number(place, value) : read.text(place, value);

const idOfItem = (at, index) => `${at("items", index, "id").value ?? ""}`.trim();

/** The API names an item's errors by its id, which a blank or repeated one cannot go by. */
export function placeOfItem(at, index) {
  const ids = at("items").value.map((_, each) => idOfItem(at, each));
  return `items.${ids[index] && ids.indexOf(ids[index]) === index ? ids[index] : `#${index}`}`;
}

/** Each item's price goes into `priceField`. */
function readItems(read, at, priceField) {
  function item(_, index) {
    const [place, id] = [placeOfItem(at, index), idOfItem(at, index)];
    if (place !== `items.${id}`) read.refuse(`${place}.id`, "Give each item a name of its own.");
    const price = read.amount(place, at("items", index, "list_price").value, { isRequired: true });
    return [id, { [priceField]: price, cost: read.amount(`${place}.cost`, at("items", index, "cost").value) }];
  }
  return Object.fromEntries(at("items").value.map(item));
}

/** Gives each stock as its kind, its id and what a request says of it. */
function readStocks(read, at) {
  return at("stocks").value.map((_, index) => {
    const [id, kind, left, units] = ["id", "kind", "left", "units"].map((name) => at("stocks", index, name));
    const stock = {
      left: read.number(left.place, left.value),
      units: read.number(units.place, units.value) ?? 1,
    };
    return { kind: kind.value, id: id.value, stock };
  });
}

export const BLANK_SEARCH = { covariates: {}, products: {}, items: [], stocks: [], isPinned: false };

/** @param {Offer} offer */
export function previewRequest(offer, at) {
  const read = new Reader(digitsOf(offer.focal.list_price));
  const priceField = at("isPinned").value ? "price" : "list_price";
  const items = readItems(read, at, priceField);
  const isPage = Object.keys(items).length > 0;

  function override({ name, list_price: usual }, index) {
    const [price, quantity, discount] = ["list_price", "quantity", "discount"].map((field) =>
      at("products", name, field),
    );
    const given = {
      quantity: read.number(quantity.place, quantity.value),
      discount: read.number(discount.place, discount.value, { unit: PERCENT }),
    };
    const amount = read.amount(price.place, price.value);
    if (index) return [name, { ...given, list_price: amount }];
    return [name, isPage ? given : { ...given, [priceField]: amount ?? (priceField === "price" ? usual : undefined) }];
  }
  const products = Object.fromEntries([offer.focal, ...offer.ancillaries].map(override));
  // A stock belongs to the item or product that its kind names, and otherwise to the main product.
  for (const { kind, id, stock } of readStocks(read, at)) {
    const line = [items, products].find((lines) => Object.hasOwn(lines, kind))?.[kind] ?? products[offer.focal.name];
    line.stock = { ...line.stock, [id]: stock };
  }
  const covariates = Object.entries(offer.covariates).map(([name, each]) => [
    name,
    readCovariate(read, each, at("covariates", name)),
  ]);
  return read.finish({
    offer: offer.name,
    covariates: Object.fromEntries(covariates),
    products,
    items: isPage ? items : undefined,
  });
}
