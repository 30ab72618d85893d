// One stock: its figures, its booking curve and the reasons for its price.

import { Button, Dialog } from "../lib/actions.js";
import { offerLink } from "../lib/address.js";
import { call, getIfAny, offerPath } from "../lib/api.js";
import { Chart } from "../lib/chart.js";
import { count, money, percent, signedPercent } from "../lib/format.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { amount, Badge, Card, Notice, Tiles } from "../lib/parts.js";
import { dayName, moment } from "../lib/time.js";
import { html } from "../lib/view.js";
import { Waterfalls } from "../trying/waterfall.js";
import { isPast, settingsOf, stateOf, units, warningInWords } from "./marks.js";

const REFRESH_SECONDS = 10;
const ADVICE = {
  max_price: "It will sell out early even at your highest price. Raise that to earn more.",
  min_price: "It will stay mostly empty even at your lowest price.",
};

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
      line("usually booked", curve.usually_booked, true),
      ...(curve.usually_requested.some(Boolean)
        ? [line("searched for", curve.requested), line("usually searched for", curve.usually_requested, true)]
        : []),
    ],
  };
}

/** The service has no curve for a stock that is newer than its latest forecast. */
function Curve({ name, id }) {
  const load = useLoad(() => getIfAny(offerPath(name, "/booking-curve", { id })), [id], { seconds: REFRESH_SECONDS });
  const show = (curve) =>
    curve?.days_before.length
      ? html`<${Chart} ...${bookingCurve(curve)} />`
      : html`<p class="quiet">There is no booking curve yet.</p>`;
  return html`<${Loaded} load=${load}>${show}<//>`;
}

/** The calendar's price is without a bundle, which a preview may prefer. @returns {Promise<Preview>} */
async function readPreview(name, products) {
  const ask = (more) => call("POST", "/preview", { offer: name, products, ...more });
  const best = await ask();
  return best.bundled.length ? ask({ bundled: [] }) : best;
}

/** @param {StockOutlook} stock */
function outlookInWords({ booked, usually_booked: usual, demand, left }) {
  if (demand === null) return "Nothing has been searched for or booked yet, so there is no forecast.";
  const room = left === null ? "" : `, and you have ${count(left)} left`;
  return `It has ${units(booked)} booked, where such a date usually has ${units(usual)} by now. At your list price about ${units(demand)} more would be booked and not cancelled${room}.`;
}

/** @param {{offer: Offer, stock: StockOutlook}} props */
function WhyThisPrice({ offer, stock }) {
  const { request, price, held_out: isHeldOut } = stock;
  const load = useLoad(() => readPreview(offer.name, request), [request, price], { seconds: REFRESH_SECONDS });
  const [product] = Object.keys(request);
  /** @param {Preview} preview */
  function show(preview) {
    if (preview.prices[product] === price) return html`<${Waterfalls} plan=${preview} keys=${[product]} />`;
    const reasons = preview.warnings.filter((each) => each.startsWith("stock.")).map(warningInWords);
    if (!Object.hasOwn(preview.prices, product))
      return html`<p class="quiet">One of it cannot be bought just now, so its price is not explained. ${reasons.join(" ")}</p>`;
    // Without rates, a preview shows the learned price even where customers get the list price.
    return offer.paused || isHeldOut
      ? html`<p>While it is ${offer.paused ? "paused" : "in the holdout"}, its price is your list price, or your own price, floor or ceiling for the date.</p>`
      : html`<p class="quiet">Its price has just moved. The calendar will follow in a moment.</p>`;
  }
  return html`<${Card}><p id="outlook">${outlookInWords(stock)}</p><${Loaded} load=${load}>${show}<//><//>`;
}

/** @param {StockOutlook} stock */
function tiles(stock, currency, isOpen) {
  const hasLimit = stock.left !== null;
  return [
    isOpen && [
      "Price",
      stock.price ? amount(stock.price, currency) : "–",
      stock.list_price && `lists at ${money(stock.list_price, currency)}`,
    ],
    ["Booked", units(stock.booked), `${money(stock.revenue, currency)} of revenue`],
    ["Left", hasLimit ? count(stock.left) : "no limit", stock.capacity !== null && `of ${count(stock.capacity)}`],
    isOpen && [
      "Forecast",
      units(stock.forecast),
      hasLimit && `${percent(stock.sell_out_probability, 0)} chance of selling out`,
    ],
    isOpen && ["Pace", stock.pace === null ? "–" : signedPercent(stock.pace - 1, 0), "demand, against usual"],
    isOpen && ["Bid price", amount(stock.bid_price, currency), "the worth of the last one"],
  ];
}

/** The form of "Try a customer" that asks for one of it. @param {StockOutlook} stock */
function searchFor({ id, kind, request }) {
  const products = Object.entries(request).map(([name, line]) => [name, { list_price: line["list_price"] }]);
  return JSON.stringify({ products: Object.fromEntries(products), stocks: [{ id, kind }] });
}

/** @param {{offer: Offer, stock: StockOutlook, now: string, onEdit?: () => void, onClose: () => void}} props */
export function StockDetails({ offer, stock, now, onEdit, onClose }) {
  const { name, currency } = offer;
  const isOpen = !isPast(stock, now);
  const marks = [stateOf(stock)[1], ...settingsOf(stock, currency)].filter(Boolean);
  return html`
    <${Dialog} title="${stock.kind} on ${dayName(stock.date)}" onClose=${onClose}>
      <p class="quiet">Its id is ${stock.id}. Sales ${isOpen ? "close" : "closed"} on ${moment(stock.closes_at)}.</p>
      <div class="row">${marks.map((mark) => html`<${Badge} kind="plain">${mark}<//>`)}</div>
      ${stock.note && html`<p><q>${stock.note}</q></p>`}
      ${stock.limit && html`<${Notice} kind="warn">${ADVICE[stock.limit]}<//>`}
      ${stock.held_out && html`<${Notice}>This date is in the holdout. Its price is not learned, so that the lift can be measured.<//>`}
      <${Tiles} tiles=${tiles(stock, currency, isOpen)} />
      <div class="row">
        ${onEdit && html`<${Button} onClick=${onEdit}>Change…<//>`}
        <a href=${offerLink(name, "orders", { stock: stock.id })}>Show its orders</a>
        ${isOpen && html`<a href=${offerLink(name, "try", { form: searchFor(stock), show: "plan" })}>Try a customer on this date</a>`}
      </div>
      ${isOpen && stock.price && html`<${WhyThisPrice} offer=${offer} stock=${stock} />`}
      ${isOpen && html`<${Curve} name=${name} id=${stock.id} />`}
    <//>
  `;
}
