// Looking up quotes by id, customer or time.

import { call, getIfAny, offerPath, Problem } from "../lib/api.js";
import { Text } from "../lib/fields.js";
import { isId, Search } from "../lib/search.js";
import { html } from "../lib/view.js";
import { Erasure } from "./erasure.js";
import { Quote } from "./quote.js";

const QUOTES_AT_A_TIME = 25;
const LAST_MOMENT_OF_A_MINUTE = 59_999;

function time(field, local, extra = 0) {
  if (!local) return undefined;
  if (Number.isNaN(Date.parse(local))) throw new Problem([{ field, detail: "Give a day and a time." }]);
  return new Date(Date.parse(local) + extra).toISOString();
}

/** @returns {Promise<{quotes: StoredQuote[], next?: string}>} */
async function find(name, { quote_id: id, customer, from, to }, cursor) {
  if (!id) {
    const span = { from: time("from", from), to: time("to", to, LAST_MOMENT_OF_A_MINUTE) };
    return call("POST", offerPath(name, "/quotes/search"), {
      customer: customer || undefined,
      ...span,
      cursor,
      limit: QUOTES_AT_A_TIME,
    });
  }
  if (!isId(id))
    throw new Problem([{ field: "quote_id", detail: "A quote's id has only letters, digits and . _ : -" }]);
  const quote = await getIfAny(`/quotes/${encodeURIComponent(id)}`);
  return { quotes: quote ? [quote] : [] };
}

/** In a long log a page may be empty, and the search goes on with the next. */
function found({ quotes, next }, isNarrowed) {
  const none = next
    ? "None is among these quotes."
    : isNarrowed
      ? "No quote matches."
      : "The storefront has not asked for a quote yet.";
  return html`
    <div>${quotes.map((quote) => html`<${Quote} key=${quote.quote_id} quote=${quote} startsOpen=${quotes.length === 1} />`)}</div>
    ${quotes.length === 0 && html`<p class="quiet">${none}</p>`}
  `;
}

const fields = (at) => html`
  <${Text} label="Quote id" hint="If you give one, the other fields are not used." ...${at("quote_id")} />
  <${Text} label="Customer" hint="Exactly as the storefront sends it." ...${at("customer")} />
  <${Text} label="From" type="datetime-local" hint="In your own time zone." ...${at("from")} />
  <${Text} label="To" type="datetime-local" ...${at("to")} />
`;

/** @param {Shown} shown */
export const QuotesTab = ({ offer, mayEdit }) => html`
  <${Search} things="quotes" title="Quotes, newest first" terms=${["quote_id", "customer", "from", "to"]} fields=${fields}
    find=${(search, cursor) => find(offer.name, search, cursor)}>${found}<//>
  ${mayEdit && html`<${Erasure} />`}
`;
