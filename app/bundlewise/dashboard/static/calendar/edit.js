// The form that sets or clears a manager's settings, for the selected dates or for one stock.

import { Dialog } from "../lib/actions.js";
import { Problem } from "../lib/api.js";
import { binding, Choice, Figure, Text, Tick } from "../lib/fields.js";
import { counted, digitsOf, list } from "../lib/format.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { Reader } from "../lib/numbers.js";
import { html, useState } from "../lib/view.js";
import { saveRows } from "./saving.js";
import { readStocks } from "./stock.js";

/** Each field's label, and the method of a Reader that reads it. */
const SETTINGS = {
  list_price: ["List price", "amount"],
  fixed_price: ["Fixed price", "amount"],
  min_price: ["Floor", "amount"],
  max_price: ["Ceiling", "amount"],
  min_stay: ["Minimum stay", "number"],
  capacity: ["Capacity", "number"],
  note: ["Note", "text"],
};
const SALES = [
  ["", "Leave as it is"],
  ["close", "Close"],
  ["open", "Open"],
];
const NONE_THERE = "The calendar has nothing on these dates. Add them with “Fill dates”.";

/** @param {Offer} offer */
function readSettings(offer, { typed, cleared, sales }) {
  const read = new Reader(digitsOf(offer.focal.list_price));
  const values = Object.entries(SETTINGS).map(([field, [, as]]) => [
    field,
    cleared[field] ? null : read[as](field, typed[field]),
  ]);
  return read.finish({ ...Object.fromEntries(values), closed: { close: true, open: null }[sales] });
}

/** @param {{stocks: StockOutlook[], at: Function}} props */
function Fields({ stocks, at }) {
  const valuesOf = (field) => [...new Set(stocks.map((stock) => stock[field]))];
  function setting([field, [label, as]]) {
    const [first, ...others] = valuesOf(field);
    const isCleared = Boolean(at("cleared", field).value);
    return html`
      <div class="setting-field">
        <${as === "text" ? Text : Figure} label=${label} ...${at("typed", field)} place=${field} disabled=${isCleared}
          hint=${others.length ? "It now varies." : first === null ? "Not set." : `Now: ${first}`} />
        ${(others.length > 0 || first !== null || isCleared) && html`<${Tick} label="Clear the ${label.toLowerCase()}" ...${at("cleared", field)} />`}
      </div>
    `;
  }
  const closed = stocks.filter((stock) => stock.closed).length;
  return html`
    <p>This changes ${list(valuesOf("kind"))} on ${counted(valuesOf("date").length, "date")}. What you leave blank stays as it is.</p>
    <div class="settings">
      ${Object.entries(SETTINGS).map(setting)}
      <${Choice} label="Sales" options=${SALES} hint="Now: ${closed === stocks.length ? "closed" : closed ? "partly closed" : "open"}" ...${at("sales")} />
    </div>
    <p class="quiet">Learned prices start from the list price. A fixed price, a floor and a ceiling outrank the offer's bounds, and hold while it is paused too.</p>
  `;
}

/** It changes the stocks within `span` that `includes` accepts. */
export function EditDialog({ offer, title, span, includes, onClose }) {
  const [values, setValues] = useState({ typed: {}, cleared: {}, sales: "" });
  const readChosen = async () => (await readStocks(offer.name, span)).filter(includes);
  const load = useLoad(readChosen, [span], { once: true });

  async function save() {
    const set = readSettings(offer, values);
    if (!Object.keys(set).length) throw new Problem([{ detail: "Fill in or clear at least one setting." }]);
    // They are read again, so that undoing brings back what stood just before the change.
    const stocks = await readChosen();
    if (!stocks.length) throw new Problem([{ detail: NONE_THERE }]);
    await saveRows(offer.name, {
      rows: stocks.map((before) => ({ id: before.id, set, before })),
      span,
      message: `Changed ${title}.`,
      placeOf: (_, field) => field,
    });
  }
  return html`
    <${Dialog} title="Change ${title}" verb=${load.data?.length > 0 && "Save"} onSubmit=${save} onClose=${onClose}>
      <${Loaded} load=${load}>
        ${(stocks) => (stocks.length ? html`<${Fields} stocks=${stocks} at=${binding(values, setValues)} />` : html`<p>${NONE_THERE}</p>`)}
      <//>
    <//>
  `;
}
