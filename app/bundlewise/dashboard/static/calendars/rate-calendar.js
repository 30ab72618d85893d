// The rate calendar: the public price of each date, on the screen and as a spreadsheet.

import { Button, Dialog, Form } from "../lib/actions.js";
import { formIn, offerLink, setQuery, useQuery } from "../lib/address.js";
import { call } from "../lib/api.js";
import { binding, Choice, Text } from "../lib/fields.js";
import { download, spreadsheet } from "../lib/files.js";
import { list, money } from "../lib/format.js";
import { Loaded, reloadAll, useLoad } from "../lib/loading.js";
import { amount, Card, ScrollingTable } from "../lib/parts.js";
import { addDays, dayName, dayOf, moment } from "../lib/time.js";
import { html, useState } from "../lib/view.js";
import { CovariateField, ItemList } from "../trying/search-fields.js";
import { Waterfalls } from "../trying/waterfall.js";
import { readRates } from "./rate-requests.js";
import { readUsualItems, ruleOf, RULES } from "./usual-search.js";

const USUAL_DAYS = 30;
const REFRESH_SECONDS = 60;

/** The key of the answer that has a column's price, and that price if it is on sale. */
function rateOf({ request, answer }, name) {
  if (!answer) return {};
  const key = request.items ? name : answer.bundled.length ? "bundle" : name;
  const prices = (request.items ? answer.items : answer.prices) ?? {};
  return {
    key,
    price: Object.hasOwn(prices, key) ? prices[key] : undefined,
    isSoldOut: answer.sold_out?.includes(name),
  };
}

/** @param {Offer} offer */
function asSpreadsheet({ ancillaries, currency }, { names, dates }) {
  const line = (date, name) => {
    const [{ price, isSoldOut }, { answer }] = [rateOf(date, name), date];
    const extras = ancillaries.map((extra) => (answer?.add_ons.includes(extra.name) ? answer.prices[extra.name] : ""));
    const state = price ? "open" : isSoldOut ? "sold out" : "not known";
    return [date.day, name, price, currency, state, answer?.bundled.join(" + "), ...extras, answer?.holds_until];
  };
  const headings = [
    "date",
    "item",
    "price",
    "currency",
    "state",
    "includes",
    ...ancillaries.map(({ name }) => name),
    "holds_until",
  ];
  return spreadsheet([headings, ...dates.flatMap((date) => names.map((name) => line(date, name)))]);
}

function WhyThisRate({ date, name, onClose }) {
  const load = useLoad(() => call("POST", "/preview", date.request), [date], { seconds: 0 });
  const show = (preview) =>
    html`<${Waterfalls} plan=${preview} keys=${[rateOf(date, name).key]} covariates=${date.request.covariates} />`;
  return html`<${Dialog} title="${name} on ${dayName(date.day)}" onClose=${onClose}><${Loaded} load=${load}>${show}<//><//>`;
}

function Rates({ offer, rates }) {
  const { names, dates } = rates;
  const [asked, setAsked] = useState(null);
  function cell(date, name) {
    const { price, isSoldOut } = rateOf(date, name);
    if (!price) return html`<small>${isSoldOut ? "sold out" : "stock not known"}</small>`;
    return html`<${Button} kind="link" onClick=${() => setAsked({ date, name })}>${amount(price, offer.currency)}<//>`;
  }
  const extras = ({ bundled, add_ons: addOns, prices }) =>
    [
      ...(bundled.length ? [`${list(bundled)} included`] : []),
      ...addOns.map((name) => `${name} ${money(prices[name], offer.currency)}`),
    ].join(", ");
  const hasExtras = offer.ancillaries.length > 0;
  const row = (date) => [
    dayName(date.day),
    ...names.map((name) => cell(date, name)),
    ...(hasExtras ? [html`<small>${date.answer && extras(date.answer)}</small>`] : []),
  ];
  const holdsUntil = dates.find(({ answer }) => answer)?.answer.holds_until;
  return html`
    <div class="heading">
      <h2>What the public sees</h2>
      <${Button} onClick=${() => download(`${offer.name}-rates-${dates[0].day}.csv`, asSpreadsheet(offer, rates))}>Download as a spreadsheet<//>
    </div>
    <p class="quiet">
      Each price is for one night, person or piece, with tax. Choose one to see why. What is sold out is as of its latest search.
      ${holdsUntil && ` They hold until ${moment(holdsUntil)}, unless you pause or edit the offer.`}
    </p>
    <${ScrollingTable} label="Rates" headings=${["Date", ...names, ...(hasExtras ? ["Extras"] : [])]} rows=${dates.map(row)} />
    ${asked && html`<${WhyThisRate} ...${asked} onClose=${() => setAsked(null)} />`}
  `;
}

function DetailFields({ name, covariate, at }) {
  const rules = Object.entries(RULES).filter(([, { type }]) => type === covariate.type);
  const rule = ruleOf(at("rules", name).value, name, covariate);
  const options = [...rules.map(([id, { label }]) => [id, label]), ["", "The same on every date"]];
  return html`
    <div class="stack">
      ${rules.length > 0 && html`<${Choice} label="How to find ${name}" options=${options} ...${at("rules", name)} value=${rule} />`}
      ${!rule && html`<${CovariateField} name=${name} covariate=${covariate} ...${at("covariates", name)} />`}
    </div>
  `;
}

/** @param {Shown & {items: object[]}} props */
function RateCalendar({ offer, now, items }) {
  const { form, editing } = useQuery();
  const today = dayOf(now, offer.timezone);
  const usual = { from: today, to: addDays(today, USUAL_DAYS - 1), rules: {}, covariates: {}, items };
  const values = formIn(form, usual);
  // Only what was changed goes into the address, so that a bookmark still starts on the day that it is opened.
  const changes = (next) => Object.fromEntries(Object.entries(next).filter(([name, value]) => value !== usual[name]));
  // Typing takes the rates away, so that they are never those of another search.
  const at = binding(values, (next) =>
    setQuery({ form: JSON.stringify(changes(next)), editing: "yes" }, { replace: Boolean(editing) }),
  );
  const load = useLoad(async () => !editing && readRates(offer, at, today), [values, editing, offer, today], {
    seconds: REFRESH_SECONDS,
  });
  const refusal = load.error?.status === 422 ? load.error : undefined;
  const submit = () => void (editing ? setQuery({ editing: "" }, { replace: true }) : reloadAll());
  return html`
    <div class="try">
      <${Form} class="card" verb="Show the rates" onSubmit=${submit} refusal=${refusal}>
        <h2>Dates</h2>
        <div class="fields pair">
          <${Text} label="From" type="date" min=${today} ...${at("from")} />
          <${Text} label="To" type="date" min=${today} ...${at("to")} />
        </div>
        <h2>The search</h2>
        <p class="quiet">These are the public's prices if the storefront sends the same details, list prices and costs. Bookmark the page to keep what you change.</p>
        ${Object.entries(offer.covariates).map(([name, covariate]) => html`<${DetailFields} ...${{ name, covariate, at }} />`)}
        <p class="quiet">Room types and other items start as the storefront last sent them.</p>
        <${ItemList} at=${at} />
      <//>
      <div id="rates" class="card stack">
        ${
          editing || refusal
            ? html`<p class="quiet">Choose “Show the rates” when the search is as you want it.</p>`
            : html`<${Loaded} load=${load}>${(rates) => html`<${Rates} offer=${offer} rates=${rates} />`}<//>`
        }
      </div>
    </div>
  `;
}

/** @param {Shown} shown */
export function RatesTab(shown) {
  const load = useLoad(() => readUsualItems(shown.offer), [shown.offer.name], { once: true });
  if (shown.offer.public_prices)
    return html`<${Loaded} load=${load}>${(items) => html`<${RateCalendar} ...${shown} items=${items} />`}<//>`;
  return html`
    <${Card} title="This offer has no public rates">
      <p>Its prices may differ from one customer to the next. You can give everyone the same under <a href=${offerLink(shown.offer.name, "settings")}>Settings</a>.</p>
    <//>
  `;
}
