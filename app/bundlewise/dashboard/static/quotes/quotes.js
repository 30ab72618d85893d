// Looking up quotes by id, customer or time.

import { Button, Form } from "../lib/actions.js";
import { setQuery, useQuery } from "../lib/address.js";
import { call, get, offerPath, Problem } from "../lib/api.js";
import { binding, Text } from "../lib/fields.js";
import { Loaded, reloadAll, useLoad } from "../lib/loading.js";
import { Card } from "../lib/parts.js";
import { html, useLayoutEffect, useState } from "../lib/view.js";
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
  if (!/^(?!\.+$)[\w.:-]+$/.test(id))
    throw new Problem([{ field: "quote_id", detail: "A quote's id has only letters, digits and . _ : -" }]);
  try {
    return { quotes: [await get(`/quotes/${encodeURIComponent(id)}`)] };
  } catch (error) {
    if (error.status === 404) return { quotes: [] };
    throw error;
  }
}

/** In a long log a page may be empty, and the search goes on with the next. */
function Found({ quotes, next, isNarrowed }) {
  const none = next
    ? "None is among these quotes."
    : isNarrowed
      ? "No quote matches."
      : "The storefront has not asked for a quote yet.";
  return html`
    <div>${quotes.map((quote) => html`<${Quote} key=${quote.quote_id} quote=${quote} startsOpen=${quotes.length === 1} />`)}</div>
    ${quotes.length === 0 && html`<p class="quiet">${none}</p>`}
    ${next && html`<div class="row"><${Button} onClick=${() => setQuery({ cursor: next })}>Show older quotes<//></div>`}
  `;
}

/** @param {Shown} shown */
export function QuotesTab({ offer, mayEdit }) {
  const { quote_id = "", customer = "", from = "", to = "", cursor } = useQuery();
  const search = { quote_id, customer, from, to };
  const [typed, setTyped] = useState(search);
  useLayoutEffect(() => setTyped(search), Object.values(search));
  const trimmed = Object.fromEntries(Object.entries(typed).map(([name, text]) => [name, text.trim()]));
  const isAsked = JSON.stringify(trimmed) === JSON.stringify(search);
  // The clock does not refresh the list, since new quotes would push away the one that is being read.
  const load = useLoad(() => find(offer.name, search, cursor), [search, cursor], { seconds: 0 });
  const refusal = load.error?.status === 422 ? load.error : undefined;
  const submit = () => void (isAsked && !cursor ? reloadAll() : setQuery({ ...trimmed, cursor: "" }));
  const at = binding(typed, setTyped);
  return html`
    <${Form} class="card" role="search" verb="Find quotes" onSubmit=${submit} refusal=${isAsked ? refusal : undefined}>
      <div class="fields">
        <${Text} label="Quote id" hint="If you give one, the other fields are not used." ...${at("quote_id")} />
        <${Text} label="Customer" hint="Exactly as the storefront sends it." ...${at("customer")} />
        <${Text} label="From" type="datetime-local" hint="In your own time zone." ...${at("from")} />
        <${Text} label="To" type="datetime-local" ...${at("to")} />
      </div>
    <//>
    <${Card} title="Quotes, newest first">
      ${
        isAsked && !refusal
          ? html`<${Loaded} load=${load}>${(found) => html`<${Found} ...${found} isNarrowed=${Object.values(search).some(Boolean)} />`}<//>`
          : html`<p class="quiet">Choose “Find quotes” to search.</p>`
      }
    <//>
    ${mayEdit && html`<${Erasure} />`}
  `;
}
