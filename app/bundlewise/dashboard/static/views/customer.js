// "Try a customer": the same request that a storefront would send, as a preview.

import { Form } from "../lib/actions.js";
import { formIn, setQuery, useQuery } from "../lib/address.js";
import { call } from "../lib/api.js";
import { binding, Choice, EditableList, Figure, Text, Tick } from "../lib/fields.js";
import { digitsOf } from "../lib/format.js";
import { Loaded, reloadAll, useLoad } from "../lib/loading.js";
import { Reader } from "../lib/numbers.js";
import { html, useLayoutEffect, useRef } from "../lib/view.js";
import { Plans } from "./plans.js";

const MOST_ITEMS = 200;
const BLANK = { covariates: {}, products: {}, items: [], isPinned: false };

/** A control for one covariate's value. Other props tie it to a form. */
export function CovariateField({ name, covariate: { type, values, min, max }, ...bound }) {
  const known = type === "boolean" ? ["yes", "no"] : values;
  if (known)
    return html`<${Choice} label=${name} options=${[["", "not known"], ...known.map((each) => [each, each])]} ...${bound} />`;
  if (type === "id") return html`<${Text} label=${name} ...${bound} />`;
  return html`<${Figure} label=${name} placeholder="${min} to ${max}" ...${bound} />`;
}

/** @param {Reader} read */
export const readCovariate = (read, { type }, { place, value }) =>
  type === "number" ? read.number(place, value) : read.text(place, value);

/** The API names an item's errors by its id. */
const placeOfItem = (at, index) => {
  const ids = at("items").value.map((item) => item?.id?.trim());
  return `items.${ids[index] && ids.indexOf(ids[index]) === index ? ids[index] : `#${index}`}`;
};

/** @param {Offer} offer */
function request(offer, at) {
  const read = new Reader(digitsOf(offer.focal.list_price));
  const [items, isPinned] = [at("items").value, at("isPinned").value];
  const priceField = isPinned ? "price" : "list_price";

  function override({ name, list_price: usual }, index) {
    const [price, quantity] = ["list_price", "quantity"].map((field) => at("products", name, field));
    const given = { quantity: read.number(quantity.place, quantity.value) };
    const amount = read.amount(price.place, price.value);
    if (index) return [name, { ...given, list_price: amount }];
    return [name, items.length ? given : { ...given, [priceField]: amount ?? (isPinned ? usual : undefined) }];
  }
  function item(_, index) {
    const [place, id] = [placeOfItem(at, index), at("items", index, "id").value?.trim()];
    if (place !== `items.${id}`) read.refuse(`${place}.id`, "Give each item a name of its own.");
    return [id, { [priceField]: read.amount(place, at("items", index, "list_price").value, { isRequired: true }) }];
  }
  const covariates = Object.entries(offer.covariates).map(([name, each]) => [
    name,
    readCovariate(read, each, at("covariates", name)),
  ]);
  return read.finish({
    offer: offer.name,
    covariates: Object.fromEntries(covariates),
    products: Object.fromEntries([offer.focal, ...offer.ancillaries].map(override)),
    items: items.length ? Object.fromEntries(items.map(item)) : undefined,
  });
}

/** @param {{offer: Offer, at: Function}} props */
function CustomerFields({ offer, at }) {
  const covariates = Object.entries(offer.covariates);
  const product = ({ name, list_price: usual }) => html`
    <div class="fields pair">
      <${Figure} label="List price of ${name}" placeholder=${usual} ...${at("products", name, "list_price")} place="products.${name}" />
      <${Figure} label="Quantity of ${name}" placeholder="1" ...${at("products", name, "quantity")} />
    </div>
  `;
  const item = (index) => html`
    <div class="fields pair">
      <${Text} label="Item" ...${at("items", index, "id")} place="${placeOfItem(at, index)}.id" />
      <${Figure} label="Its list price" ...${at("items", index, "list_price")} place=${placeOfItem(at, index)} />
    </div>
  `;
  return html`
    ${
      covariates.length > 0 &&
      html`
      <h2>Customer</h2>
      <div class="fields pair">
        ${covariates.map(([name, each]) => html`<${CovariateField} name=${name} covariate=${each} ...${at("covariates", name)} />`)}
      </div>
    `
    }
    <h2>What they are looking at</h2>
    <p class="quiet">Give the list prices that the storefront would send, such as that of a suite. Each is for one night, person or piece.</p>
    ${[offer.focal, ...offer.ancillaries].map(product)}
    <${Tick} label="Another system sets the price of ${offer.focal.name}" ...${at("isPinned")} />
    <p class="quiet">For a page of search results, add each item. Their list prices take the place of that of ${offer.focal.name}.</p>
    <${EditableList} noun="item" most=${MOST_ITEMS} blank=${{}} ...${at("items")}>${item}<//>
  `;
}

/** @param {Shown} shown */
export function TryTab({ offer, status }) {
  const { form, show } = useQuery();
  // Typing takes the plans away, so that they are never those of another customer.
  const at = binding(formIn(form, BLANK), (values) =>
    setQuery({ form: JSON.stringify(values), show: "" }, { replace: !show }),
  );
  async function read() {
    const asked = show && request(offer, at);
    return asked && { asked, preview: await call("POST", "/preview", asked) };
  }
  const load = useLoad(read, [form, show, offer], { seconds: 0 });
  const refusal = load.error?.status === 422 ? load.error : undefined;
  const plans = useRef();
  useLayoutEffect(() => void (load.data && plans.current.scrollIntoView({ block: "nearest" })), [Boolean(load.data)]);
  const submit = () => void (show ? reloadAll() : setQuery({ show: "plan" }, { replace: true }));
  return html`
    <div class="try">
      <${Form} class="card" verb="Show the plan" onSubmit=${submit} refusal=${refusal}><${CustomerFields} offer=${offer} at=${at} /><//>
      <div id="plans" ref=${plans} class="card stack" aria-live="polite">
        ${
          show && !refusal
            ? html`<${Loaded} load=${load}>${(data) => html`<${Plans} ...${data} offer=${offer} hasLearned=${status.learned > 0} />`}<//>`
            : html`<p class="quiet">Describe a customer to see what they would be offered, and why. Nothing is recorded.</p>`
        }
      </div>
    </div>
  `;
}
