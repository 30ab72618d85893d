// The form that adds a row for each room type and date. It never changes a row that exists.

import { Dialog } from "../lib/actions.js";
import { Problem } from "../lib/api.js";
import { binding, EditableList, Figure, Text } from "../lib/fields.js";
import { count, counted, digitsOf, list } from "../lib/format.js";
import { Reader } from "../lib/numbers.js";
import { Notice } from "../lib/parts.js";
import { addDays, daysBetween, daysFrom, isDay } from "../lib/time.js";
import { html, useState } from "../lib/view.js";
import { hasRates } from "./rates.js";
import { saveRows } from "./saving.js";
import { isWeekend } from "./selection.js";
import { readStocks } from "./stock.js";

const [YEAR, MOST_DAYS, MOST_KINDS] = [365, 731, 50];

/** @param {Offer} offer */
function readForm(offer, { from, to, kinds: typed }) {
  const read = new Reader(digitsOf(offer.focal.list_price));
  if (!isDay(from)) read.refuse("from", "Choose a date.");
  else if (!isDay(to) || to < from) read.refuse("to", "Choose a date that is not before the first.");
  else if (daysBetween(from, to) >= MOST_DAYS) read.refuse("to", "Choose at most two years.");
  if (!typed.length) read.refuse(undefined, "Add a room type.");
  const kinds = typed.map((each, index) => ({
    kind: read.text(`kinds.${index}.kind`, each.kind, { isRequired: true }),
    capacity: read.number(`kinds.${index}.capacity`, each.capacity, { isRequired: true }),
    weekday: read.amount(`kinds.${index}.weekday`, each.weekday, { isRequired: true }),
    weekend: read.amount(`kinds.${index}.weekend`, each.weekend),
  }));
  const names = kinds.map(({ kind }) => kind?.toLowerCase());
  for (const [index, name] of names.entries())
    if (name && names.indexOf(name) < index) read.refuse(`kinds.${index}.kind`, "Give each a name of its own.");
  return read.finish({ from, to, kinds });
}

function rowsOf({ from, to, kinds }) {
  return kinds.flatMap((each, index) =>
    daysFrom(from, to).map((date) => {
      const price = isWeekend(date) && each.weekend ? "weekend" : "weekday";
      return {
        id: `${each.kind}/${date}`,
        set: { kind: each.kind, date, capacity: each.capacity, list_price: each[price] },
        placeOf: (field) => `kinds.${index}.${field === "list_price" ? price : field}`,
      };
    }),
  );
}

/** A storefront may have its own ids for the same rooms, so a kind's date counts as taken too. */
async function withoutExisting(name, rows, { from, to }) {
  // A night that closes after midnight may have the next day as its date.
  const existing = await readStocks(name, { from: addDays(from, -1), to: addDays(to, 1) });
  const slotOf = ({ kind, date }) => `${kind.toLowerCase()}/${date}`;
  const [ids, slots] = [new Set(existing.map(({ id }) => id)), new Set(existing.map(slotOf))];
  return rows.filter(({ id, set }) => !ids.has(id) && !slots.has(slotOf(set)));
}

/** @param {{offer: Offer, today: string, onClose: () => void}} props */
export function FillDialog({ offer, today, onClose }) {
  const [values, setValues] = useState({ from: today, to: addDays(today, YEAR - 1), kinds: [{}] });
  const at = binding(values, setValues);

  async function fill() {
    const form = readForm(offer, values);
    const wanted = rowsOf(form);
    const rows = await withoutExisting(offer.name, wanted, form);
    if (!rows.length)
      throw new Problem([{ detail: "All of these are in the calendar already. To change them, select their dates." }]);
    const distinct = (field) => [...new Set(rows.map(({ set }) => set[field]))];
    const existing = wanted.length - rows.length;
    const kept = existing ? ` It left alone the ${count(existing)} that the calendar already had.` : "";
    await saveRows(offer.name, {
      rows,
      span: form,
      message: `The fill added ${list(distinct("kind"))} on ${counted(distinct("date").length, "date")}.${kept}`,
      placeOf: (id, field) => rows.find((row) => row.id === id)?.placeOf(field),
    });
  }
  const kind = (index) => html`
    <div class="fields product">
      <${Text} label="Name" placeholder="double" ...${at("kinds", index, "kind")} />
      <${Figure} label="Rooms" ...${at("kinds", index, "capacity")} />
      <${Figure} label="Weekday price" ...${at("kinds", index, "weekday")} />
      <${Figure} label="Weekend price" placeholder="the same" ...${at("kinds", index, "weekend")} />
    </div>
  `;
  return html`
    <${Dialog} title="Fill dates" verb="Fill" onSubmit=${fill} onClose=${onClose}>
      <p>Give each room type its list prices for one night. The weekend is Friday and Saturday. What is already in the calendar stays as it is.</p>
      <div class="fields pair">
        <${Text} label="First date" type="date" ...${at("from")} />
        <${Text} label="Last date" type="date" ...${at("to")} />
      </div>
      <${EditableList} noun="room type" most=${MOST_KINDS} blank=${{}} ...${at("kinds")}>${kind}<//>
      <p class="quiet">Your storefront and channels name each night by its room type and date, as in double/${today}.</p>
      ${!hasRates(offer) && html`<${Notice} kind="warn">These dates will have no rates until prices are public. Afterwards, choose “Turn on public rates”.<//>`}
    <//>
  `;
}
