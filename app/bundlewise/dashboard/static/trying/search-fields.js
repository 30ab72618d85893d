// The parts of a customer's search, as form fields. `at` ties them to a form.

import { Choice, EditableList, Figure, Text } from "../lib/fields.js";
import { html } from "../lib/view.js";
import { placeOfItem } from "./search-request.js";

const [MOST_ITEMS, MOST_STOCKS] = [200, 30];

export function CovariateField({ name, covariate: { type, values, min, max }, ...bound }) {
  const known = type === "boolean" ? ["yes", "no"] : values;
  if (known)
    return html`<${Choice} label=${name} options=${[["", "not known"], ...known.map((each) => [each, each])]} ...${bound} />`;
  if (type === "id") return html`<${Text} label=${name} ...${bound} />`;
  return html`<${Figure} label=${name} placeholder="${min} to ${max}" ...${bound} />`;
}

export function ItemList({ at }) {
  const item = (index) => html`
    <div class="fields product">
      <${Text} label="Item" ...${at("items", index, "id")} place="${placeOfItem(at, index)}.id" />
      <${Figure} label="Its list price" ...${at("items", index, "list_price")} place=${placeOfItem(at, index)} />
      <${Figure} label="Its cost" placeholder="as usual" ...${at("items", index, "cost")} place="${placeOfItem(at, index)}.cost" />
    </div>
  `;
  return html`<${EditableList} noun="item" most=${MOST_ITEMS} blank=${{}} ...${at("items")}>${item}<//>`;
}

/** A choice among the `open` stocks. @param {{at: Function, open: StockOutlook[]}} props */
export function StockList({ at, open }) {
  const entryOf = ({ id, kind }) => ({ id, kind });
  function fields(index) {
    const entry = at("stocks", index);
    const ids = [...new Set([...open.map(({ id }) => id), entry.value?.id])];
    const choose = (id) => entry.onChange(entryOf(open.find((each) => each.id === id) ?? entry.value));
    return html`
      <div class="stack">
        <${Choice} label="Stock" options=${ids.map((id) => [id, id])} value=${entry.value?.id} onChange=${choose} />
        <div class="fields pair">
          <${Figure} label="Left" placeholder="as it stands" ...${at("stocks", index, "left")} />
          <${Figure} label="Units that they take" placeholder="1" ...${at("stocks", index, "units")} />
        </div>
      </div>
    `;
  }
  const chosen = at("stocks").value;
  const next = open.find(({ id, kind }) => !chosen.length || (kind === chosen.at(-1)?.kind && id > chosen.at(-1).id));
  return html`<${EditableList} noun="stock" most=${open.length && MOST_STOCKS} blank=${open.length && entryOf(next ?? open[0])} ...${at("stocks")}>${fields}<//>`;
}
