// The calendar tab: a month of stock, and what a manager can do with it.

import { Button, Opens, Outcome, useAction } from "../lib/actions.js";
import { offerLink, setQuery, useQuery } from "../lib/address.js";
import { Choice } from "../lib/fields.js";
import { counted } from "../lib/format.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { Card } from "../lib/parts.js";
import { addDays, dayName, dayOf, isDay, lastDayOf } from "../lib/time.js";
import { html, useState } from "../lib/view.js";
import { StockDetails } from "./details.js";
import { EditDialog } from "./edit.js";
import { FillDialog } from "./fill.js";
import { Month } from "./month.js";
import { downloadRates, hasRates, NoRates } from "./rates.js";
import { LatestChange } from "./saving.js";
import { SelectionBar, selectionIn } from "./selection.js";
import { SpreadsheetDialog } from "./spreadsheet.js";
import { readFirstStocks, readStocks } from "./stock.js";

const REFRESH_SECONDS = 10;

/** @param {{offer: Offer}} props */
const NoStock = ({ offer }) => html`
  <${Card} title="No dates yet">
    <p>“Fill dates” makes a year from your room types and their prices. Dates that the storefront sends with its quotes appear here by themselves, and your developers will find the call under <a href=${offerLink(offer.name, "connect")}>Connect</a>.</p>
    ${!offer.sells_out && html`<p>If this offer can sell out, as rooms and seats do, say so under <a href=${offerLink(offer.name, "settings")}>Settings</a>. Otherwise busy dates sell too cheaply.</p>`}
  <//>
`;

/** @param {{stocks: StockOutlook[]}} props */
function Attention({ stocks }) {
  const dates = new Set(stocks.filter(({ attention }) => attention).map(({ date }) => date)).size;
  return html`
    <p class="quiet">
      ${dates > 0 && html`<b>${counted(dates, "date")} ${dates === 1 ? "needs" : "need"} attention. </b>`}
      Prices are for one, with tax. The forecast is how many will be booked in the end. Choose a price for its reasons.
    </p>
  `;
}

/** `first` is the open stock that closes first, if there is any. @param {Shown & {first?: StockOutlook}} props */
function Calendar({ offer, now, mayEdit, first }) {
  const query = useQuery();
  const today = dayOf(now, offer.timezone);
  const month = isDay(`${query.month}-01`) ? query.month : (first?.date ?? today).slice(0, 7);
  const span = { from: `${month}-01`, to: lastDayOf(month) };
  const load = useLoad(() => readStocks(offer.name, span), [month, offer], { seconds: REFRESH_SECONDS });
  const [edited, setEdited] = useState(null);
  const downloading = useAction();

  const all = load.data ?? [];
  const isEmpty = load.data && !first && !all.length;
  const kinds = [...new Set([...all.map(({ kind }) => kind), query.kind].filter(Boolean))].sort();
  const isShown = ({ kind }) => !query.kind || kind === query.kind;
  const selection = mayEdit ? selectionIn(query) : undefined;
  const opened = all.find(({ id }) => id === query.id);
  const linkWith = (changes) => offerLink(offer.name, "calendar", { ...query, month, ...changes });
  const monthLink = (label, day) => html`<a class="button" href=${linkWith({ month: day.slice(0, 7) })}>${label}</a>`;
  const closeDetails = () => setQuery({ id: "" }, { replace: true });

  const editSelection = () =>
    setEdited({
      title: selection.inWords,
      span: selection.span,
      includes: (stock) => isShown(stock) && selection.has(stock.date),
    });
  function editOpened() {
    closeDetails();
    setEdited({
      title: opened.id,
      span: { from: opened.date, to: opened.date },
      includes: ({ id }) => id === opened.id,
    });
  }
  function show() {
    const stocks = all.filter(isShown);
    if (isEmpty) return html`<${NoStock} offer=${offer} />`;
    if (!stocks.length) return html`<p class="quiet">The calendar has nothing in this month.</p>`;
    return html`
      <${Attention} stocks=${stocks} />
      <${Month} key=${month} ...${{ month, stocks, now, today, selection }} currency=${offer.currency} maySelect=${mayEdit} linkTo=${({ id }) => linkWith({ id })} />
    `;
  }
  return html`
    <div class="heading">
      <div class="row">
        <h2>${dayName(span.from, { month: "long", year: "numeric" })}</h2>
        ${monthLink("Previous month", addDays(span.from, -1))}
        ${monthLink("Next month", addDays(span.to, 1))}
      </div>
      <div class="row">
        ${
          (kinds.length > 1 || query.kind) &&
          html`<${Choice} label="Kind" options=${[["", "All kinds"], ...kinds.map((each) => [each, each])]} value=${query.kind} onChange=${(kind) => setQuery({ kind })} />`
        }
        ${mayEdit && html`<${Opens} label="Fill dates…" kind=${isEmpty ? "primary" : ""}>${(close) => html`<${FillDialog} offer=${offer} today=${today} onClose=${close} />`}<//>`}
        <${Opens} label="Spreadsheet…">${(close) => html`<${SpreadsheetDialog} offer=${offer} mayEdit=${mayEdit} onClose=${close} />`}<//>
        ${hasRates(offer) && first && html`<${Button} isBusy=${downloading.isBusy} onClick=${() => downloading.run(() => downloadRates(offer.name, today))}>Download rates<//>`}
      </div>
    </div>
    <${Outcome} of=${downloading} />
    ${!hasRates(offer) && (isEmpty || all.some((stock) => stock.list_price)) && html`<${NoRates} offer=${offer} mayEdit=${mayEdit} />`}
    <div class="stack calendar">
      ${
        mayEdit &&
        html`
        <div class="stack tools">
          ${!isEmpty && html`<${SelectionBar} query=${query} onEdit=${editSelection} />`}
          <${LatestChange} name=${offer.name} />
        </div>
      `
      }
      <${Loaded} load=${load}>${show}<//>
    </div>
    ${opened && html`<${StockDetails} key=${opened.id} offer=${offer} stock=${opened} now=${now} onEdit=${mayEdit && editOpened} onClose=${closeDetails} />`}
    ${edited && html`<${EditDialog} offer=${offer} ...${edited} onClose=${() => setEdited(null)} />`}
  `;
}

/** @param {Shown} shown */
export function CalendarTab(shown) {
  const { name } = shown.offer;
  const load = useLoad(() => readFirstStocks(name, 1), [name], { seconds: REFRESH_SECONDS });
  return html`<${Loaded} load=${load}>${({ stock }) => html`<${Calendar} ...${shown} first=${stock[0]} />`}<//>`;
}
