// Templates for a new offer. Their amounts are only examples.

import { Title } from "../lib/parts.js";
import { html } from "../lib/view.js";
import { NewOfferForm } from "./editor.js";

const product = (name, list_price, min_price, max_price, cost, more = {}) => ({
  name,
  list_price,
  min_price,
  max_price,
  cost,
  ...more,
});
const WHOLE = { price_step: 1 };
const NINETY_NINE = { price_step: 1, price_ending: "0.99" };
const channel = { type: "category", values: ["web", "app"] };

const TEMPLATES = {
  hotel: {
    title: "Hotel",
    summary: "Rooms that sell out, with breakfast and parking. Everyone sees the same rates.",
    offer: {
      name: "stays",
      sells_out: true,
      focal: product("room", 120, 80, 200, 25, WHOLE),
      ancillaries: [product("breakfast", 16, 8, 28, 6, WHOLE), product("parking", 12, 5, 25, 1, WHOLE)],
      covariates: { days_ahead: { type: "number", min: 0, max: 180 }, weekend: { type: "boolean" } },
      public_prices: true,
      price_hold: 86400,
    },
  },
  airline: {
    title: "Airline",
    summary: "Seats that sell out, with Plus and Flex packages beside a bag, a seat and free changes.",
    offer: {
      name: "flights",
      sells_out: true,
      focal: product("fare", 150, 90, 260, 30),
      ancillaries: [product("bag", 30, 12, 70, 4), product("seat", 12, 4, 35, 0), product("changes", 28, 10, 80, 8)],
      packages: [
        { name: "plus", includes: ["bag", "seat"], list_price: 38 },
        { name: "flex", includes: ["bag", "seat", "changes"], list_price: 60 },
      ],
      mechanism: "unbundled",
      covariates: { days_ahead: { type: "number", min: 0, max: 180 }, route: { type: "id" }, channel },
    },
  },
  shop: {
    title: "Shop",
    summary: "A product that never runs out, with a warranty and express delivery.",
    offer: {
      name: "products",
      sells_out: false,
      focal: product("product", "79.99", 60, 110, 45, NINETY_NINE),
      ancillaries: [
        product("warranty", "9.99", 4, 20, 2, NINETY_NINE),
        product("express", "6.99", 4, 15, 4, NINETY_NINE),
      ],
      covariates: { sku: { type: "id" }, returning: { type: "boolean" }, channel },
    },
  },
};
// A browser that does not know its zone reports an offset, or an invalid name.
const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
const SETTINGS = {
  timezone: /^(?!Etc\/Unknown)[A-Z]/.test(timeZone ?? "") ? timeZone : "UTC",
  keep_item_order: true,
  currency: "EUR",
  mechanism: "personalized",
  feedback_window: 1800,
  unanswered: "no_purchase",
  paused: true,
};

export const Templates = () => html`
  <div class="templates">
    ${Object.entries(TEMPLATES).map(([id, { title, summary }]) => html`<a class="card" href="#/new/${id}"><b>${title}</b><p class="quiet">${summary}</p></a>`)}
  </div>
`;

export function NewOffer({ template: id }) {
  if (!Object.hasOwn(TEMPLATES, id)) {
    return html`
      <${Title} text="New offer" />
      <p>Start from the template that is closest to what you sell.</p>
      <${Templates} />
    `;
  }
  const { title, offer } = TEMPLATES[id];
  return html`
    <${Title} text="New ${title.toLowerCase()} offer" />
    <p>Replace the example names and amounts with your own. The offer starts paused, so customers see your list prices until you go live.</p>
    <${NewOfferForm} id=${id} template=${{ ...SETTINGS, ...offer }} />
  `;
}
