// One stock: its outlook in words, and its booking curve.

import { offerLink } from "../lib/address.js";
import { get, offerPath } from "../lib/api.js";
import { Chart } from "../lib/chart.js";
import { count, percent, signedPercent } from "../lib/format.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { amount, Notice, Tiles } from "../lib/parts.js";
import { dayName, moment } from "../lib/time.js";
import { html, useLayoutEffect, useRef } from "../lib/view.js";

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

/** @param {{offer: Offer, stock: DatedStock}} props */
export function StockDetails({ offer, stock }) {
  const { id, kind, closes_at: closesAt } = stock;
  const load = useLoad(() => get(offerPath(offer.name, "/booking-curve", { id })), [id], { seconds: REFRESH_SECONDS });
  const heading = useRef();
  useLayoutEffect(() => {
    heading.current.focus({ preventScroll: true });
    heading.current.scrollIntoView({ block: "start" });
  }, [Boolean(load.data)]);
  const tiles = [
    ["Today's price", stock.price ? amount(stock.price, offer.currency) : "–", "for one"],
    ["Left", count(stock.left), `${count(Math.round(stock.booked))} booked here`],
    ["Forecast", forecast(stock), `${percent(stock.sell_out_probability, 0)} chance of selling out`],
    ["Pace", pace(stock), "searches, against usual"],
    ["Bid price", amount(stock.bid_price, offer.currency), "without tax"],
  ];
  const form = JSON.stringify({ stocks: [{ id, kind, closes_at: closesAt, left: stock.left }] });
  return html`
    <section id="stock" class="stack">
      <div class="heading">
        <h2 ref=${heading} tabindex="-1">${dayName(stock.day)}, ${kind}</h2>
        <a href=${offerLink(offer.name, "try", { form, show: "plan" })}>Try a customer on this date</a>
      </div>
      <p class="quiet">The storefront calls it ${id}. Sales close on ${moment(closesAt)}.</p>
      ${stock.limit && html`<${Notice} kind="warn">${ADVICE[stock.limit]}<//>`}
      ${stock.held_out && html`<${Notice}>This date is in the holdout. It sells at your list prices, so that the lift can be measured.<//>`}
      <${Tiles} tiles=${tiles} />
      <${Loaded} load=${load}>${(curve) => curve.days_before.length > 0 && html`<${Chart} ...${bookingCurve(curve)} />`}<//>
    </section>
  `;
}
