// "Try a customer": the same request that a storefront would send, as a preview.

import { readFirstStocks } from "../calendar/stock.js";
import { Form } from "../lib/actions.js";
import { formIn, setQuery, useQuery } from "../lib/address.js";
import { call } from "../lib/api.js";
import { binding, Figure, Tick } from "../lib/fields.js";
import { Loaded, reloadAll, useLoad } from "../lib/loading.js";
import { PERCENT } from "../lib/numbers.js";
import { html, useLayoutEffect, useRef } from "../lib/view.js";
import { Plans } from "./plans.js";
import { CovariateField, ItemList, StockList } from "./search-fields.js";
import { BLANK_SEARCH, previewRequest } from "./search-request.js";

/** @param {{offer: Offer, at: Function}} props */
function CustomerFields({ offer, at }) {
  const stocks = useLoad(() => readFirstStocks(offer.name), [offer.name], { seconds: 0 });
  const covariates = Object.entries(offer.covariates);
  const product = ({ name, list_price: usual }) => html`
    <div class="fields triple">
      <${Figure} label="List price of ${name}" placeholder=${usual} ...${at("products", name, "list_price")} place="products.${name}" />
      <${Figure} label="Quantity of ${name}" placeholder="1" ...${at("products", name, "quantity")} />
      <${Figure} label="% off ${name}" placeholder="0" unit=${PERCENT} ...${at("products", name, "discount")} />
    </div>
  `;
  const stockFields = ({ stock: open }) =>
    open.length + at("stocks").value.length > 0 &&
    html`
      <h2>Their dates</h2>
      <p class="quiet">Add each night or departure that they would take. Without any, ${offer.sells_out ? "a real quote gets your list prices" : "the price is as if nothing could run out"}.</p>
      <${StockList} at=${at} open=${open} />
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
    <${ItemList} at=${at} />
    <${Loaded} load=${stocks}>${stockFields}<//>
  `;
}

/** @param {Shown} shown */
export function TryTab({ offer, status }) {
  const { form, show } = useQuery();
  // Typing takes the plans away, so that they are never those of another customer.
  const at = binding(formIn(form, BLANK_SEARCH), (values) =>
    setQuery({ form: JSON.stringify(values), show: "" }, { replace: !show }),
  );
  async function read() {
    const asked = show && previewRequest(offer, at);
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
