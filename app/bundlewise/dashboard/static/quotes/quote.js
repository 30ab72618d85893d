// One stored quote: what was offered, and what came of it.

import { get } from "../lib/api.js";
import { Choice } from "../lib/fields.js";
import { list, money, moneyRange, sum } from "../lib/format.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { amount, Badge, Table } from "../lib/parts.js";
import { moment } from "../lib/time.js";
import { html, useState } from "../lib/view.js";
import { inOurWords } from "../lib/words.js";
import { valueInWords, Waterfalls } from "../trying/waterfall.js";

const SOURCES = {
  learner: "learned prices",
  holdout: "holdout, at list prices",
  paused: "paused, at list prices",
  no_stock: "no stock was sent, so at list prices",
};
const inWords = (outcome) => (outcome === true ? "bought" : outcome === false ? "declined" : "not reported");

/** The keys of the prices that are not the lead's. @param {StoredQuote} quote */
const extrasIn = (quote) => [...quote.add_ons, ...Object.keys(quote.packages ?? {})];

/** A refund is shown as the reports count it. @param {{quote: StoredQuote, lead: string}} props */
function OutcomeBadge({ quote, lead }) {
  const { order, sale } = quote;
  const isCancelled = order ? !Object.keys(order.lines).length : sale && quote.refunded === true;
  if (quote.void) return html`<${Badge} kind="plain">void<//>`;
  if (!lead && !quote.after) return html`<${Badge} kind="plain">sold out<//>`;
  const answers = Object.values(quote.outcomes);
  const outcome = lead ? quote.outcomes[lead] : answers.includes(true) || (answers.includes(false) ? false : null);
  if (isCancelled) return html`<${Badge} kind="warn">cancelled<//>`;
  if (Number(sale?.refunded) > 0)
    return html`<${Badge} kind="warn">${money(sale.refunded, quote.currency)} refunded<//>`;
  return html`<${Badge} kind=${outcome ? "" : "plain"}>${inWords(outcome)}<//>`;
}

/** @param {StoredQuote} quote */
function Order({ order, sale, currency }) {
  const lines = Object.entries(order?.lines ?? {}).map(([name, { quantity, paid }]) => [
    name,
    quantity,
    amount(paid, currency),
  ]);
  const fee = Number(order?.fee) > 0 ? [["fee", "–", amount(order.fee, currency)]] : [];
  const counts = ["revenue", "tax", "discounts", "refunded", "profit"].map(
    (name) => sale && `${name} ${money(sale[name], currency)}`,
  );
  return html`
    ${order && html`<h3>The order as it stands, in version ${order.version}${order.item && `, for ${order.item}`}</h3>`}
    ${lines.length + fee.length > 0 && html`<${Table} label="Order" headings=${["Line", "Quantity", "Paid"]} rows=${[...lines, ...fee]} />`}
    ${sale && html`<p>In the reports: ${list(counts)}.</p>`}
  `;
}

/** Of a page, it starts with the item that was bought, or else the cheapest. @param {{quote: StoredQuote, lead: string}} props */
function Why({ quote, lead }) {
  const load = useLoad(() => get(`/quotes/${encodeURIComponent(quote.quote_id)}/explanation`), [quote.quote_id], {
    seconds: 0,
  });
  const items = Object.keys(quote.items ?? {});
  const cheapest = items.find((id) => quote.items[id] === quote.prices[lead]);
  const [key, setKey] = useState(quote.item ?? cheapest ?? lead);
  return html`
    ${items.length > 1 && html`<${Choice} label="Explain the price of" value=${key} onChange=${setKey} options=${items.map((id) => [id, id])} />`}
    <${Loaded} load=${load}>${(found) => html`<${Waterfalls} plan=${quote} explanation=${found.explanation} keys=${[key, ...extrasIn(quote)]} covariates=${quote.covariates} />`}<//>
  `;
}

/** @param {{quote: StoredQuote, lead: string}} props */
function Offered({ quote, lead }) {
  const { currency, prices, quantities } = quote;
  const parts = Object.keys(quote.list_prices).filter(
    (name) => !quote.add_ons.includes(name) && (quote.bundled.length || name === lead),
  );
  const ofLead = (amountOf) => lead && sum(parts.map(amountOf));
  const listPrices = { ...quote.list_prices, [lead]: ofLead((name) => quote.list_prices[name]) };
  const leadBounds = ["min_price", "max_price"].map((bound) => [bound, ofLead((name) => quote.bounds[name][bound])]);
  const bounds = { ...quote.bounds, [lead]: Object.fromEntries(leadBounds) };
  const cells = (name) => [
    [
      name,
      quote.packages?.[name] && ` (${list(quote.packages[name])})`,
      Object.hasOwn(quantities, name) && ` × ${quantities[name]}`,
      quote.items && [lead, parts[0]].includes(name) && ", cheapest item",
    ],
    Object.hasOwn(prices, name) ? html`<b>${amount(prices[name], currency)}</b>` : "in the bundle",
    amount(listPrices[name], currency),
    [moneyRange(bounds[name], currency), bounds[name].min_price === bounds[name].max_price && ", fixed"],
    quote.item && name === lead
      ? `bought ${quote.item}`
      : Object.hasOwn(prices, name)
        ? inWords(quote.outcomes[name])
        : "–",
  ];
  const item = ([id, price]) => [
    id,
    amount(price, currency),
    amount(sum([quote.item_list_prices[id], ...quote.bundled.map((name) => listPrices[name])]), currency),
    id === quote.item ? "bought" : "–",
  ];
  return html`
    <${Table} headings=${["Product", "Price shown", "List price", "Bounds", "Outcome"]}
      rows=${[...new Set([lead, ...parts, ...extrasIn(quote)])].filter(Boolean).map(cells)} />
    ${
      quote.items &&
      html`
      <${Table} headings=${[quote.bundled.length ? "Item, as a bundle" : "Item", "Price shown", "List price", "Outcome"]}
        rows=${Object.entries(quote.items).map(item)} />
    `
    }
    ${Object.keys(quantities).length > 0 && html`<p class="quiet">Each amount is a total for the quantity shown.</p>`}
  `;
}

/** @param {{quote: StoredQuote, lead: string}} props */
function Details({ quote, lead }) {
  const covariates = Object.entries(quote.covariates).map(([name, value]) => `${name} ${valueInWords(value)}`);
  const customer = covariates.length ? `The customer had ${list(covariates)}.` : "Nothing is known of the customer.";
  return html`
    <div class="stack">
      ${quote.after && html`<p>It followed the booking of quote ${quote.after}.</p>`}
      ${Object.keys(quote.prices).length > 0 && html`<${Offered} quote=${quote} lead=${lead} /><${Order} ...${quote} /><${Why} quote=${quote} lead=${lead} />`}
      ${quote.bid_prices && html`<p class="quiet">Its stock, with the bid prices of that moment: ${list(Object.entries(quote.bid_prices).map(([id, bid]) => `${id} (${money(bid, quote.currency)})`))}.</p>`}
      ${quote.sold_out?.length > 0 && html`<p>Sold out: ${list(quote.sold_out)}.</p>`}
      <p class="quiet">Quote ${quote.quote_id} of ${quote.offer}. ${customer}</p>
      ${quote.warnings.map((warning) => html`<p class="quiet">${inOurWords(warning)}</p>`)}
    </div>
  `;
}

/** @param {{quote: StoredQuote, startsOpen: boolean}} props */
export function Quote({ quote, startsOpen }) {
  const [isOpen, setOpen] = useState(startsOpen);
  const lead = Object.keys(quote.prices).find((name) => !extrasIn(quote).includes(name));
  const [what, price] = quote.item
    ? [`${quote.item} at`, quote.items[quote.item]]
    : [`${lead} ${quote.items ? "from" : "at"}`, quote.prices[lead]];
  const isTotal = Object.keys(quote.quantities).some((name) => !extrasIn(quote).includes(name));
  const isFixed =
    quote.source === "learner" &&
    Object.hasOwn(quote.bounds, lead) &&
    quote.bounds[lead].min_price === quote.bounds[lead].max_price;
  return html`
    <details class="quote" open=${isOpen} onToggle=${(event) => setOpen(event.target.open)}>
      <summary>
        <span>${moment(quote.created_at)}</span>
        <span>${lead ? html`${what} <b>${amount(price, quote.currency)}</b>${isTotal && " in total"}` : quote.after ? "extras after a booking" : "no price"}</span>
        <small>${isFixed ? "at a fixed price" : SOURCES[quote.source]}</small>
        <${OutcomeBadge} quote=${quote} lead=${lead} />
      </summary>
      ${isOpen && html`<${Details} quote=${quote} lead=${lead} />`}
    </details>
  `;
}
