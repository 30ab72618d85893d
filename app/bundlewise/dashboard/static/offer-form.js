// The fields of an offer's definition. They write into a draft, whose covariates are a list so that names can be edited.

import { fill, html } from "./dom.js";
import { amount, choice, field, fields, percentage, scaled, text } from "./fields.js";
import { safetyFields } from "./going-live.js";
import { button, card, quiet, row, stack } from "./parts.js";

export const PRODUCT_LABELS = { name: "Name", list_price: "List price", min_price: "Lowest price", max_price: "Highest price", cost: "Cost", price_step: "Price step", price_ending: "Price ending", group: "Tier group" };
export const KINDS = { number: "A number", boolean: "Yes or no", category: "One of a few values", id: "An id, such as a route" };
export const MECHANISMS = { personalized: "Decide for each customer", unbundled: "Never bundle", one_switch: "Bundle for all, once proven" };
export const SILENCES = { no_purchase: "Count it as no purchase", ignore: "Ignore the quote" };
const [MOST_EXTRAS, MOST_COVARIATES] = [6, 32];

export const toDraft = (offer) => structuredClone({ ...offer, covariates: Object.entries(offer.covariates).map(([name, each]) => ({ name, ...each })) });

/** What the service would take, though it is hardly what was meant, or what it cannot point to a field for. */
function* slips(draft) {
  const isRepeated = (list, index) => list.slice(0, index).some(({ name }) => name?.toLowerCase() === list[index].name?.toLowerCase());
  if (!/^[^./][^/]*$/.test(draft.name ?? "")) yield "offer: must start with a letter or a digit, and have no slash.";
  const code = draft.currency ?? "";
  const hasThreeDigits = /^[a-z]{3}$/i.test(code) && new Intl.NumberFormat("en", { style: "currency", currency: code }).resolvedOptions().maximumFractionDigits === 3;
  const products = [draft.focal, ...draft.ancillaries];
  for (const [index, product] of products.entries()) {
    const place = index ? `ancillaries.${index - 1}` : "focal";
    if (product.name && isRepeated(products, index)) yield `${place}.name: another product has this name. Choose a different one.`;
    for (const name of Object.keys(PRODUCT_LABELS).filter((each) => /price|cost/.test(each))) {
      if (!hasThreeDigits && /^[1-9]\d{0,2}\.\d{3}$/.test(product[name])) yield `${place}.${name}: write it without a separator for thousands.`;
    }
  }
  for (const [index, { name = "", type, values }] of draft.covariates.entries()) {
    if (isRepeated(draft.covariates, index)) yield `covariates.${name}: another detail has this name. Choose a different one.`;
    if (type === "category" && values?.length === 1 && /[,;]/.test(values[0])) yield `covariates.${name}.values: put each value on a line of its own.`;
  }
}

export function check(draft) {
  const found = [...slips(draft)];
  if (found.length) throw new Error(found.join(" "));
}

export function toOffer(draft) {
  const declared = ({ type, min, max, values }) => ({ type, ...(type === "number" && { min, max }), ...(type === "category" && { values }) });
  return JSON.parse(JSON.stringify({ ...draft, covariates: Object.fromEntries(draft.covariates.map((each) => [each.name ?? "", declared(each)])) }));
}

function productFields(product, place) {
  const names = Object.keys(PRODUCT_LABELS).filter((name) => name !== "group" || place !== "focal");
  const control = (name) => (["name", "group"].includes(name) ? text : amount)(product, name);
  return html("div", { class: "fields product" }, names.map((name) => field(PRODUCT_LABELS[name], control(name), { place: `${place}.${name}` })));
}

function covariateFields(covariate, redraw) {
  const place = `covariates.${covariate.name ?? ""}`;
  const input = (event) => (covariate.values = event.target.value.split("\n").map((line) => line.trim()).filter(Boolean));
  const all = fields(
    field("Name", text(covariate, "name", { required: true, change: () => rename() }), { place }),
    field("Kind", choice(covariate, "type", Object.entries(KINDS), redraw)),
    covariate.type === "number" && [field("Usually from", amount(covariate, "min"), { place: `${place}.min` }), field("Usually up to", amount(covariate, "max"), { place: `${place}.max` })],
    covariate.type === "category" && field("Values, one on each line", html("textarea", { rows: 3, input }, covariate.values?.join("\n")), { place: `${place}.values` }),
  );
  const ends = [...all.querySelectorAll("[data-place]")].map((control) => /** @type {const} */ ([control, control.getAttribute("data-place").slice(place.length)]));
  const rename = () => ends.forEach(([control, end]) => control.setAttribute("data-place", `covariates.${covariate.name ?? ""}${end}`));
  return all;
}

/** A list of groups of fields, to which the user can add and from which they can remove. */
export function editableList(entries, { noun, most, blank, fieldsOf }) {
  const node = stack();
  const change = (act, focusOn) => () => {
    act();
    draw();
    node.dispatchEvent(new Event("input", { bubbles: true }));
    /** @type {HTMLElement} */ (node.querySelector(focusOn()))?.focus();
  };
  const group = (entry, index) => {
    const redraw = change(() => {}, () => `fieldset:nth-child(${index + 1}) select`);
    const remove = button("Remove", change(() => entries.splice(index, 1), () => ":scope > .row button"), "small");
    return html("fieldset", { class: "entry", "aria-label": `${noun} ${index + 1}` }, fieldsOf(entry, index, redraw), remove);
  };
  const add = button(`Add ${/^[aeiou]/.test(noun) ? "an" : "a"} ${noun}`, change(() => entries.push(blank()), () => "fieldset:last-of-type input"));
  const draw = () => fill(node, entries.map(group), entries.length < most && row(add));
  draw();
  return node;
}

export function offerFields(draft, isNew) {
  return [
    card(
      "Offer",
      fields(
        isNew && field("Offer name", text(draft, "name", { required: true }), { place: "offer", hint: "The storefront asks for it by this name." }),
        field("Currency", text(draft, "currency"), { place: "currency", hint: "A code such as EUR. It is fixed once the offer has data." }),
        field("Tax, in %", percentage(draft, "tax_rate"), { place: "tax_rate", hint: "The tax that your prices include. Costs are without tax." }),
      ),
    ),
    card(
      "Main product",
      quiet("The list price is what you charge today. Learned prices stay between the lowest and the highest. A step of 1 with an ending of 0.99 gives prices such as 27.99."),
      html("fieldset", { "aria-label": "main product" }, productFields(draft.focal, "focal")),
    ),
    card(
      "Extras",
      quiet("Extras with the same tier group exclude each other, as Plus and Flex do. Price each by what it adds.", !isNew && " A renamed extra counts as a new one, and is learned afresh."),
      editableList(draft.ancillaries, { noun: "extra", most: MOST_EXTRAS, blank: () => ({}), fieldsOf: (each, index) => productFields(each, `ancillaries.${index}`) }),
    ),
    card(
      "Customer details",
      quiet("What the storefront knows about a customer or a search that bears on what they would pay. The API calls these covariates.", !isNew && " A renamed detail counts as a new one, and the storefront must stop sending one that you remove."),
      editableList(draft.covariates, { noun: "detail", most: MOST_COVARIATES, blank: () => ({ type: "number" }), fieldsOf: (each, _, redraw) => covariateFields(each, redraw) }),
    ),
    card(
      "Selling",
      fields(
        field("Bundling", choice(draft, "mechanism", Object.entries(MECHANISMS)), { place: "mechanism" }),
        field("Minutes to decide", scaled(draft, "feedback_window", 60, { required: true }), { place: "feedback_window", hint: "How long a customer may take to buy." }),
        field("If no outcome is reported", choice(draft, "unanswered", Object.entries(SILENCES)), { place: "unanswered", hint: "Ignore it only if the storefront reports every decline." }),
      ),
    ),
    !isNew && card("Safety", fields(safetyFields(draft))),
  ];
}
