// "Try a customer": the same request that a storefront would send, as a preview.

import { call } from "../lib/api.js";
import { fill, html } from "../lib/dom.js";
import { editableList } from "../lib/editable-list.js";
import { amount, choice, field, text, tick, withErrorsBeside } from "../lib/fields.js";
import { messages, quiet, row } from "../lib/parts.js";
import { planCards } from "./plans.js";

const MOST_ITEMS = 200;
const pair = (...children) => html("div", { class: "fields pair" }, children);

function covariateField(values, name, covariate) {
  const { type, values: known, min, max } = covariate;
  const options = (type === "boolean" ? ["yes", "no"] : known)?.map((value) => [value, value]);
  const control = options
    ? choice(values, name, [["", "not known"], ...options])
    : type === "id"
      ? text(values, name)
      : amount(values, name, { placeholder: `${min} to ${max}` });
  return field(name, control, { place: `covariates.${name}` });
}

function productFields(override, { name, list_price: usual }) {
  return pair(
    field(`List price of ${name}`, amount(override, "list_price", { placeholder: usual }), {
      place: `products.${name}`,
    }),
    field(`Quantity of ${name}`, amount(override, "quantity", { placeholder: "1" }), {
      place: `products.${name}.quantity`,
    }),
  );
}

/** @param {Offer} offer */
function request(offer, { covariates, overrides, items, isPinned }) {
  const ids = items.map(({ id }) => id);
  if (new Set(ids).size < ids.length) throw new Error("Two items have the same name. Give each its own.");
  const lead = (price) => ({ [isPinned ? "price" : "list_price"]: price });
  const [{ list_price: price, quantity }, ...extras] = overrides;
  const focal = { quantity, ...(!items.length && lead(price ?? (isPinned ? offer.focal.list_price : undefined))) };
  return {
    offer: offer.name,
    covariates,
    products: Object.fromEntries([
      [offer.focal.name, focal],
      ...offer.ancillaries.map(({ name }, index) => [name, extras[index]]),
    ]),
    items: items.length ? Object.fromEntries(items.map((item) => [item.id, lead(item.list_price)])) : undefined,
  };
}

/** @param {Shown} shown @returns {View} */
export function tryTab(shown) {
  const { offer } = shown;
  const products = [offer.focal, ...offer.ancillaries];
  const given = {
    covariates: Object.create(null),
    overrides: products.map(() => ({ list_price: undefined })),
    items: [],
    isPinned: false,
  };
  const told = messages();
  const invitation = () =>
    quiet("Describe a customer to see what they would be offered, and why. Nothing is recorded.");
  const plans = html("div", { id: "plans", class: "card stack", "aria-live": "polite" }, invitation());
  const itemFields = (item) =>
    pair(
      field("Item", text(item, "id", { required: true })),
      field("Its list price", amount(item, "list_price", { required: true })),
    );
  const submit = told.guard(async () => {
    const preview = await withErrorsBeside(form, () => call("POST", "/preview", request(offer, given)));
    const isUsual = !given.items.length && !given.overrides[0].list_price;
    fill(plans, planCards(preview, offer, { hasLearned: shown.status.learned > 0, isUsual }));
    plans.scrollIntoView({ block: "nearest" });
  });
  const form = html(
    "form",
    // Clear the plans when the customer is edited.
    { class: "card stack", submit, input: () => fill(plans, invitation()) },
    Object.keys(offer.covariates).length > 0 && [
      html("h2", {}, "Customer"),
      pair(Object.entries(offer.covariates).map(([name, each]) => covariateField(given.covariates, name, each))),
    ],
    html("h2", {}, "What they are looking at"),
    quiet(
      "Give the list prices that the storefront would send, such as that of a suite. Each is for one night, person or piece.",
    ),
    products.map((product, index) => productFields(given.overrides[index], product)),
    field(`Another system sets the price of ${offer.focal.name}`, tick(given, "isPinned")),
    quiet(
      `For a page of search results, add each item. Their list prices take the place of that of ${offer.focal.name}.`,
    ),
    editableList(given.items, { noun: "item", most: MOST_ITEMS, blank: () => ({}), fieldsOf: itemFields }),
    told.node,
    row(html("button", { class: "primary" }, "Show the plan")),
  );
  return { node: html("div", { class: "try" }, form, plans) };
}
