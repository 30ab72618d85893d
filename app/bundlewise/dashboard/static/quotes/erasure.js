// Erasing what is stored about a customer.

import { changing, Dialog, Opens } from "../lib/actions.js";
import { setQuery, useQuery } from "../lib/address.js";
import { call } from "../lib/api.js";
import { Text } from "../lib/fields.js";
import { count } from "../lib/format.js";
import { Reader } from "../lib/numbers.js";
import { Card, Notice } from "../lib/parts.js";
import { html, useState } from "../lib/view.js";

function EraseDialog({ onErased, onClose }) {
  const [typed, setTyped] = useState(useQuery().customer);
  async function erase() {
    const read = new Reader();
    const body = read.finish({ customer: read.text("customer", typed, { isRequired: true }) });
    const { erased } = await changing(call("POST", "/customers/erase", body));
    setQuery({ customer: "" }, { replace: true });
    onErased(erased);
  }
  return html`
    <${Dialog} title="Erase a customer?" verb="Erase" kind="danger" onSubmit=${erase} onClose=${onClose}>
      <p>Their id and details are removed from all their quotes and orders, in all your offers. This cannot be undone.</p>
      <${Text} label="Customer to erase" hint="Exactly as the storefront sends it." place="customer" value=${typed} onChange=${setTyped} />
    <//>
  `;
}

export function Erasure() {
  const [erased, setErased] = useState(null);
  return html`
    <${Card} title="Erase a customer">
      <p class="quiet">Use this when someone asks to be forgotten. Their quotes and orders keep their amounts, so your totals stand and refunds still work.</p>
      ${
        erased !== null &&
        html`
        <${Notice} role="status" kind=${erased ? "" : "warn"}>
          ${erased ? `The customer was erased from ${erased === 1 ? "1 quote or order" : `${count(erased)} quotes and orders`}.` : "No quote or order had that customer. Check the id, unless it was erased before."}
        <//>
      `
      }
      <div class="row">
        <${Opens} label="Erase a customer…">${(close) => html`<${EraseDialog} onErased=${setErased} onClose=${close} />`}<//>
      </div>
    <//>
  `;
}
