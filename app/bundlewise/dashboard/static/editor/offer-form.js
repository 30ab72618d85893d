// The fields of an offer's definition. They write into a draft.

import { html } from "../lib/dom.js";
import { editableList } from "../lib/editable-list.js";
import { amount, choice, field, fields, percentage, scaled, text } from "../lib/fields.js";
import { card, quiet } from "../lib/parts.js";
import { safetyFields } from "../views/going-live.js";
import { KINDS, MECHANISMS, PRODUCT_LABELS, SILENCES } from "./draft.js";

const [MOST_EXTRAS, MOST_COVARIATES] = [6, 32];

function productFields(product, place) {
  const names = Object.keys(PRODUCT_LABELS).filter((name) => name !== "group" || place !== "focal");
  const control = (name) => (["name", "group"].includes(name) ? text : amount)(product, name);
  return html(
    "div",
    { class: "fields product" },
    names.map((name) => field(PRODUCT_LABELS[name], control(name), { place: `${place}.${name}` })),
  );
}

function covariateFields(covariate, redraw) {
  const place = `covariates.${covariate.name ?? ""}`;
  const input = (event) =>
    (covariate.values = event.target.value
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean));
  const all = fields(
    field("Name", text(covariate, "name", { required: true, change: () => rename() }), { place }),
    field("Kind", choice(covariate, "type", Object.entries(KINDS), redraw)),
    covariate.type === "number" && [
      field("Usually from", amount(covariate, "min"), { place: `${place}.min` }),
      field("Usually up to", amount(covariate, "max"), { place: `${place}.max` }),
    ],
    covariate.type === "category" &&
      field("Values, one on each line", html("textarea", { rows: 3, input }, covariate.values?.join("\n")), {
        place: `${place}.values`,
      }),
  );
  const ends = [...all.querySelectorAll("[data-place]")].map(
    (control) => /** @type {const} */ ([control, control.getAttribute("data-place").slice(place.length)]),
  );
  const rename = () =>
    ends.forEach(([control, end]) => control.setAttribute("data-place", `covariates.${covariate.name ?? ""}${end}`));
  return all;
}

export function offerFields(draft, isNew) {
  return [
    card(
      "Offer",
      fields(
        isNew &&
          field("Offer name", text(draft, "name", { required: true }), {
            place: "offer",
            hint: "The storefront asks for it by this name.",
          }),
        field("Currency", text(draft, "currency"), {
          place: "currency",
          hint: "A code such as EUR. It is fixed once the offer has data.",
        }),
        field("Tax, in %", percentage(draft, "tax_rate"), {
          place: "tax_rate",
          hint: "The tax that your prices include. Costs are without tax.",
        }),
      ),
    ),
    card(
      "Main product",
      quiet(
        "The list price is what you charge today. Learned prices stay between the lowest and the highest. A step of 1 with an ending of 0.99 gives prices such as 27.99.",
      ),
      html("fieldset", { "aria-label": "main product" }, productFields(draft.focal, "focal")),
    ),
    card(
      "Extras",
      quiet(
        "Extras with the same tier group exclude each other, as Plus and Flex do. Price each by what it adds.",
        !isNew && " A renamed extra counts as a new one, and is learned afresh.",
      ),
      editableList(draft.ancillaries, {
        noun: "extra",
        most: MOST_EXTRAS,
        blank: () => ({}),
        fieldsOf: (each, index) => productFields(each, `ancillaries.${index}`),
      }),
    ),
    card(
      "Customer details",
      quiet(
        "What the storefront knows about a customer or a search that bears on what they would pay. The API calls these covariates.",
        !isNew && " A renamed detail counts as a new one, and the storefront must stop sending one that you remove.",
      ),
      editableList(draft.covariates, {
        noun: "detail",
        most: MOST_COVARIATES,
        blank: () => ({ type: "number" }),
        fieldsOf: (each, _, redraw) => covariateFields(each, redraw),
      }),
    ),
    card(
      "Selling",
      fields(
        field("Bundling", choice(draft, "mechanism", Object.entries(MECHANISMS)), { place: "mechanism" }),
        field("Minutes to decide", scaled(draft, "feedback_window", 60, { required: true }), {
          place: "feedback_window",
          hint: "How long a customer may take to buy.",
        }),
        field("If no outcome is reported", choice(draft, "unanswered", Object.entries(SILENCES)), {
          place: "unanswered",
          hint: "Ignore it only if the storefront reports every decline.",
        }),
      ),
    ),
    !isNew && card("Safety", fields(safetyFields(draft))),
  ];
}
