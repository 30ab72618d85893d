// The stock calendar: for each date, what is left, how it is selling, and what it sells for.

import { offerLink, setQuery, useQuery } from "../lib/address.js";
import { Choice } from "../lib/fields.js";
import { count, money } from "../lib/format.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { amount, Card, ScrollingTable } from "../lib/parts.js";
import { addDays, dayName, dayOf, isDay, moment } from "../lib/time.js";
import { html } from "../lib/view.js";
import { forecast, outlook, pace, StockDetails } from "./stock-details.js";
import { dayOfStock, readFirstStocks, readStocks } from "./stock.js";

const REFRESH_SECONDS = 10;

const nextMonth = (month) => addDays(`${month}-01`, 31).slice(0, 7);
const previousMonth = (month) => addDays(`${month}-01`, -1).slice(0, 7);
const lastDayOf = (month) => addDays(`${nextMonth(month)}-01`, -1);
const weekdayOf = (day) => (new Date(day).getUTCDay() + 6) % 7;

/** @param {{stock: DatedStock, currency: string, href: string, isNamed: boolean, isChosen: boolean}} props */
function Entry({ stock, currency, href, isNamed, isChosen }) {
  const [kind, verdict] = outlook(stock);
  return html`
    <a class="stock ${kind}" href=${href} aria-current=${isChosen ? "true" : null}>
      <span class=${isNamed ? "name" : "unseen"}>${stock.id}</span>
      <span class="figures"><b>${stock.price ? amount(stock.price, currency) : "–"}</b><b>${count(stock.left)} left</b></span>
      <span class="figures"><span>Forecast</span><span>${forecast(stock)}</span></span>
      <span class="figures"><span>Pace</span><span>${pace(stock)}</span></span>
      <span class="figures"><span>Bid price</span>${amount(stock.bid_price, currency)}</span>
      ${verdict && html`<em>${verdict}</em>`}
    </a>
  `;
}

/** The weeks before the first open date are left out. On a narrow screen it is a list of the dates that have stock. */
function Month({ month, stocks, currency, chosen, linkTo }) {
  const firstOpen = stocks.map(({ day }) => day).sort()[0];
  const days = [];
  for (let day = addDays(firstOpen, -weekdayOf(firstOpen)); day <= lastDayOf(month); day = addDays(day, 1))
    days.push(day);
  function cell(day) {
    const own = stocks.filter((stock) => stock.day === day);
    const entry = (stock) =>
      html`<${Entry} ...${{ stock, currency }} href=${linkTo(stock)} isNamed=${own.length > 1} isChosen=${stock.id === chosen} />`;
    return html`
      <li key=${day} class=${own.length ? "" : "empty"}>
        ${day.startsWith(month) && html`<time datetime=${day}>${dayName(day, { weekday: "short", day: "numeric" })}</time>`}
        ${own.map(entry)}
      </li>
    `;
  }
  return html`<ol class="month" aria-label="Dates">${days.map(cell)}</ol>`;
}

function StockTable({ stocks, currency, linkTo }) {
  const cells = (stock) => [
    html`<a href=${linkTo(stock)}>${dayName(stock.day)}</a>`,
    stock.id,
    count(stock.left),
    forecast(stock),
    pace(stock),
    amount(stock.bid_price, currency),
    stock.price ? money(stock.price, currency) : "–",
    outlook(stock)[1] || "–",
  ];
  const headings = ["Date", "Stock", "Left", "Forecast", "Pace", "Bid price", "Today's price", "Outlook"];
  return html`<${ScrollingTable} label="Stock" headings=${headings} rows=${stocks.map(cells)} />`;
}

/** @param {{offer: Offer, first: StockList, today: string}} props */
function Calendar({ offer, first, today }) {
  const query = useQuery();
  const firstMonth = dayOfStock(first.stock[0], offer.timezone).slice(0, 7);
  const month = isDay(`${query.month}-01`) ? query.month : firstMonth;
  const load = useLoad(() => readStocks(offer, `${month}-01`, lastDayOf(month)), [month, offer.timezone], {
    seconds: REFRESH_SECONDS,
  });
  const kinds = [...new Set((load.data ?? []).map((each) => each.kind))].sort();
  const kind = kinds.includes(query.kind) ? query.kind : kinds[0];
  const linkWith = (changes) => offerLink(offer.name, "stock", { ...query, ...changes });

  function show(all) {
    const stocks = all.filter((each) => each.kind === kind);
    const chosen = stocks.find(({ id }) => id === query.id);
    const props = { month, stocks, currency: offer.currency, chosen: query.id, linkTo: ({ id }) => linkWith({ id }) };
    if (!stocks.length) return html`<p class="quiet">No one has asked for a date in this month yet.</p>`;
    return html`
      <${query.view === "table" ? StockTable : Month} ...${props} />
      ${chosen && html`<${StockDetails} key=${chosen.id} offer=${offer} stock=${chosen} today=${today} />`}
    `;
  }
  return html`
    <div class="heading">
      <div class="row">
        <h2>${dayName(`${month}-01`, { month: "long", year: "numeric" })}</h2>
        ${month > firstMonth && html`<a class="button" href=${linkWith({ month: previousMonth(month), id: "" })}>Previous month</a>`}
        <a class="button" href=${linkWith({ month: nextMonth(month), id: "" })}>Next month</a>
      </div>
      <div class="row">
        ${
          kinds.length > 1 &&
          html`
          <${Choice} label="Kind" options=${kinds.map((each) => [each, each])} value=${kind} onChange=${(each) => setQuery({ kind: each, id: "" })} />
        `
        }
        <a href=${linkWith({ view: query.view ? "" : "table" })}>Show as a ${query.view ? "calendar" : "table"}</a>
      </div>
    </div>
    <${Loaded} load=${load}>${show}<//>
    <p class="quiet">
      Each date has what is left and today's price for one, both for its latest search. The <b>forecast</b> is how many more will sell. The <b>pace</b> compares
      its searches so far with a usual date's. The <b>bid price</b> is what the last one is worth if you keep it for a later buyer, and
      it raises the price as a cost would. Choose a date for its booking curve.
      ${first.solved_at && ` Last worked out on ${moment(first.solved_at)}.`}
    </p>
  `;
}

/** @param {Shown} shown */
export function StockTab({ offer, now }) {
  const load = useLoad(() => readFirstStocks(offer.name, 1), [offer.name], { seconds: REFRESH_SECONDS });
  const awaited = html`
    <${Card} title="No stock yet">
      <p>The storefront must say with each quote how many are left. Until it does, customers get your list prices.</p>
      <p>Your developers will find the call under <a href=${offerLink(offer.name, "connect")}>Connect</a>. The dates then appear here by themselves.</p>
    <//>
  `;
  const needless = html`
    <${Card} title="This offer does not sell out">
      <p>If it can, as rooms and seats do, say so under <a href=${offerLink(offer.name, "settings")}>Settings</a>. Otherwise busy dates sell too cheaply.</p>
    <//>
  `;
  const none = offer.sells_out ? awaited : needless;
  return html`<${Loaded} load=${load}>${(first) => (first.stock.length ? html`<${Calendar} offer=${offer} first=${first} today=${dayOf(now, offer.timezone)} />` : none)}<//>`;
}
