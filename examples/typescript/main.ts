// One customer sees a price, and buys the fare or the bundle but no add-on.
import { Pricing } from "./pricing.js";

const { BUNDLEWISE_URL = "http://127.0.0.1:8000", BUNDLEWISE_KEY, TIMEOUT_MS = "500" } = process.env;
if (!BUNDLEWISE_KEY) throw new Error("Set BUNDLEWISE_KEY to a storefront key.");
const pricing = new Pricing(BUNDLEWISE_URL, BUNDLEWISE_KEY, Number(TIMEOUT_MS));

// Seats sell out, so each request says how many are left, and until when they can be sold.
const departure = new Date(Date.now() + 21 * 86_400_000).toISOString().slice(0, 10);
const flight = `BW101/${departure}`;
const seats = { left: 40, closes_at: `${departure}T06:00:00Z` };
const shown = await pricing.quote(
  {
    offer: "flights",
    customer: "visitor-81f3",
    covariates: { days_ahead: 21, passengers: 1, business: false },
    products: { fare: { stock: { [flight]: seats } } },
  },
  { prices: { fare: "150.00", bag: "30.00" }, add_ons: ["bag"] },
);
console.log(JSON.stringify(shown));

// When the order changes, send all of it again with a higher version.
const lead = shown.strategy === "bundled" ? "bundle" : "fare";
const order = { version: 1, lines: { [lead]: { paid: shown.prices[lead], stock: { [flight]: 1 } } } };
const sale = {
  offer: "flights",
  order_id: crypto.randomUUID(),
  channel: "direct",
  placed_at: new Date().toISOString(),
};
const isDelivered = shown.quote_id
  ? await pricing.feedback(shown, { order })
  : await pricing.order({ ...sale, ...order });
if (!isDelivered) console.warn("The order was not delivered. Send it later.");
