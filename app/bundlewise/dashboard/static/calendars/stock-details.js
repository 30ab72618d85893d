// One stock: its outlook in words, and its booking curve.

import { offerLink } from "../lib/address.js";
import { call, get, offerPath } from "../lib/api.js";
import { Chart } from "../lib/chart.js";
import { binding } from "../lib/fields.js";
import { count, money, percent, signedPercent } from "../lib/format.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { amount, Card, Notice, Tiles } from "../lib/parts.js";
import { dayName, moment } from "../lib/time.js";
import { html, useLayoutEffect, useRef } from "../lib/view.js";
import { BLANK_SEARCH, previewRequest } from "../trying/search-request.js";
import { Waterfalls } from "../trying/waterfall.js";
import { detailsOn, readUsualItems } from "./usual-search.js";

const REFRESH_SECONDS = 10;
const LIKELY = 0.5;
const ADVICE = {
  max_price: "It will sell out early even at your highest price. Raise that under Settings to earn more.",
  min_price: "It will stay mostly empty even at your lowest price.",
};

/** Gives a look and a few words. @param {StockOutlook} stock */
export function outlook(stock) {
  if (!stock.left) return ["gone", "Sold out"];
  if (stock.held_out) return ["", "Holdout: list price"];
  if (stock.limit === "max_price") return ["busy", "Sells out too early"];
  if (stock.limit === "min_price") return ["slow", "Stays mostly empty"];
  return stock.sell_out_probability >= LIKELY ? ["busy", "Likely to sell out"] : ["", ""];
}

/** @param {StockOutlook} stock */
export const forecast = (stock) => `${count(Math.round(stock.expected_sales) + 0)} more`;

/** @param {StockOutlook} stock */
export const pace = (stock) => (stock.pace === null ? "–" : signedPercent(stock.pace - 1, 0));

/** Time runs from left to right, so the days before closing count down. @param {BookingCurve} curve */
function bookingCurve(curve) {
  const order = curve.days_before.map((_, index) => index).sort((a, b) => curve.days_before[b] - curve.days_before[a]);
  const line = (name, values, isDashed = false) => ({
    name,
    isDashed,
    values: order.map((index) => values[index] ?? null),
  });
  return {
    title: "Booking curve: units so far, by days before closing",
    xName: "Before closing",
    xs: order.map((index) => -curve.days_before[index]),
    formatX: (x) => `${count(Math.abs(+x.toFixed(1)))} ${x === -1 ? "day" : "days"}`,
    formatY: (units) => count(+units.toFixed(1)),
    series: [
      line("booked", curve.booked),
      line("searched for", curve.requested),
      line("usually searched for", curve.usually_requested, true),
    ],
  };
}

/** Explains the price that a search for one unit of it would get today. @param {{offer: Offer, stock: DatedStock, today: string}} props */
function WhyThisPrice({ offer, stock, today }) {
  const { id, kind, closes_at, left, day } = stock;
  async function read() {
    const items = (await readUsualItems(offer)).filter((item) => item.id === kind);
    const form = {
      ...BLANK_SEARCH,
      covariates: detailsOn(offer, day, today),
      items,
      stocks: [{ id, kind, closes_at, left }],
    };
    return { form, preview: await call("POST", "/preview", previewRequest(offer, binding(form, null))) };
  }
  const load = useLoad(read, [stock, offer, today], { seconds: 0 });
  function show({ form, preview }) {
    const key = Object.hasOwn(preview.explanation, kind) ? kind : Object.keys(preview.prices)[0];
    const isOther = stock.price && stock.price !== (preview.items ?? preview.prices)[key];
    return html`
      <${Waterfalls} plan=${preview} keys=${[key]} covariates=${form.covariates} />
      <p class="quiet">
        This is for one, on this date alone, searched for today. Details that do not follow from the date count as typical.
        ${isOther && ` The calendar's ${money(stock.price, offer.currency)} is for this date's latest search, which may have had more dates or other details.`}
      </p>
      <a href=${offerLink(offer.name, "try", { form: JSON.stringify(form), show: "plan" })}>Try a customer on this date</a>
    `;
  }
  return html`<${Card}><${Loaded} load=${load}>${show}<//><//>`;
}

/** @param {{offer: Offer, stock: DatedStock, today: string}} props */
export function StockDetails({ offer, stock, today }) {
  const { id, kind, closes_at: closesAt } = stock;
  const load = useLoad(() => get(offerPath(offer.name, "/booking-curve", { id })), [id], { seconds: REFRESH_SECONDS });
  const heading = useRef();
  useLayoutEffect(() => {
    heading.current.focus({ preventScroll: true });
    heading.current.scrollIntoView({ block: "start" });
  }, [Boolean(load.data)]);
  const tiles = [
    ["Today's price", stock.price ? amount(stock.price, offer.currency) : "–", "for one, in its latest search"],
    ["Left", count(stock.left), "at its latest search"],
    ["Booked", count(Math.round(stock.booked)), "through the storefront"],
    ["Forecast", forecast(stock), `${percent(stock.sell_out_probability, 0)} chance of selling out`],
    ["Pace", pace(stock), "searches, against usual"],
    ["Bid price", amount(stock.bid_price, offer.currency), "without tax"],
  ];
  return html`
    <section id="stock" class="stack">
      <h2 ref=${heading} tabindex="-1">${dayName(stock.day)}, ${kind}</h2>
      <p class="quiet">The storefront calls it ${id}. Sales close on ${moment(closesAt)}.</p>
      ${stock.limit && html`<${Notice} kind="warn">${ADVICE[stock.limit]}<//>`}
      ${stock.held_out && html`<${Notice}>This date is in the holdout. It sells at your list prices, so that the lift can be measured.<//>`}
      <${Tiles} tiles=${tiles} />
      <div class="charts">
        <${Loaded} load=${load}>${(curve) => curve.days_before.length > 0 && html`<${Chart} ...${bookingCurve(curve)} />`}<//>
        ${stock.left > 0 && html`<${WhyThisPrice} ...${{ offer, stock, today }} />`}
      </div>
    </section>
  `;
}
