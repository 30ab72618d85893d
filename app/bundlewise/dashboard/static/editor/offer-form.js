// The fields of an offer's definition. `at` ties each to its place in a draft.

import { Choice, EditableList, Figure, Lines, Text, Tick } from "../lib/fields.js";
import { MINUTES, PERCENT } from "../lib/numbers.js";
import { Card } from "../lib/parts.js";
import { html } from "../lib/view.js";
import { AMOUNT_LABELS, KINDS, MECHANISMS, placeOfCovariate, SILENCES } from "./draft.js";
import { nameOfExtra, PackageFields } from "./packages.js";
import { SamePriceFields } from "./same-price.js";

const [MOST_EXTRAS, MOST_COVARIATES] = [12, 32];

function SellsOutField({ place, value, onChange }) {
  const options = [
    ...(typeof value === "boolean" ? [] : [["", "Choose…"]]),
    ["yes", "Yes, as rooms and seats do"],
    ["no", "No, there is always more"],
  ];
  return html`
    <${Choice} label="Can it sell out?" options=${options} place=${place}
      value=${{ true: "yes", false: "no" }[value]} onChange=${(answer) => onChange(answer === "yes")}
      hint="If so, the storefront says with each quote how many are left. A wrong no sells your busy dates too cheaply." />
  `;
}

const ProductFields = ({ at, path }) => html`
  <div class="fields product">
    <${Text} label="Name" ...${path[0] === "focal" ? at("focal", "name") : nameOfExtra(at, path[1])} />
    ${Object.entries(AMOUNT_LABELS).map(([name, label]) => html`<${Figure} label=${label} ...${at(...path, name)} />`)}
    <${Figure} label="Own tax (%)" unit=${PERCENT} ...${at(...path, "tax_rate")} />
    ${path[0] !== "focal" && html`<${Text} label="Tier group" ...${at(...path, "group")} />`}
  </div>
`;

function CovariateFields({ at, index }) {
  const place = placeOfCovariate(at("covariates").value, index);
  const of = (name) => ({ ...at("covariates", index, name), place: `${place}.${name}` });
  const kind = of("type").value;
  return html`
    <div class="fields">
      <${Text} label="Name" ...${of("name")} place=${place} />
      <${Choice} label="Kind" options=${Object.entries(KINDS)} ...${of("type")} />
      ${
        kind === "number" &&
        html`
        <${Figure} label="Usually from" ...${of("min")} />
        <${Figure} label="Usually up to" ...${of("max")} />
      `
      }
      ${kind === "category" && html`<${Lines} label="Values, one on each line" ...${of("values")} />`}
    </div>
  `;
}

export const SafeguardFields = ({ at }) => html`
  <${Figure} label="Ramp, in % a day" unit=${PERCENT} ...${at("ramp")}
    hint="With 5, prices stay within 5% of list on the first live day, 10% on the second, and so on. Leave it blank for no ramp." />
  <${Figure} label="Holdout, in %" unit=${PERCENT} ...${at("holdout")}
    hint="This share is sold at your list prices, so that the lift can be measured. It is whole dates if the offer can sell out, whole periods if prices are public, and otherwise customers." />
  <${Tick} label="Pause if learned prices lose money" ...${at("pause_on_loss")}
    hint="It acts once the loss is more than chance explains, and needs a holdout." />
`;

export const OfferFields = ({ at, isNew }) => html`
  <${Card} title="Offer">
    <div class="fields">
      ${isNew && html`<${Text} label="Offer name" hint="The storefront asks for it by this name." ...${at("name")} place="offer" />`}
      <${SellsOutField} ...${at("sells_out")} />
      <${Text} label="Currency" hint="A code such as EUR. It is fixed once the offer has data." ...${at("currency")} />
      <${Figure} label="Tax, in %" unit=${PERCENT} hint="The tax that your prices include, unless a product has its own. Costs are without tax." ...${at("tax_rate")} />
    </div>
  <//>
  <${SamePriceFields} at=${at} />
  <${Card} title="Main product">
    <p class="quiet">
      The list price is what you charge today, for one night, person or piece. Learned prices stay between the lowest
      and the highest. A step of 1 with an ending of 0.99 gives prices such as 27.99. A levy is a fixed part of the
      price that you pass on, such as a city tax.
    </p>
    <fieldset aria-label="main product"><${ProductFields} at=${at} path=${["focal"]} /></fieldset>
  <//>
  <${Card} title="Extras">
    <p class="quiet">
      Extras with the same tier group exclude each other, as a 20 kg and a 30 kg bag do. If one holds another, make it a package.
      ${!isNew && " A renamed extra counts as a new one, and is learned afresh."}
    </p>
    <${EditableList} noun="extra" most=${MOST_EXTRAS} blank=${{}} ...${at("ancillaries")}>
      ${(index) => html`<${ProductFields} at=${at} path=${["ancillaries", index]} />`}
    <//>
  <//>
  <${PackageFields} at=${at} />
  <${Card} title="Customer details">
    <p class="quiet">
      What the storefront knows about a customer or a search that bears on what they would pay. The API calls these covariates.
      ${!isNew && " A renamed detail counts as a new one, and one that you remove is ignored."}
    </p>
    <${EditableList} noun="detail" most=${MOST_COVARIATES} blank=${{ type: "number" }} ...${at("covariates")}>
      ${(index) => html`<${CovariateFields} at=${at} index=${index} />`}
    <//>
  <//>
  <${Card} title="Selling">
    <div class="fields">
      ${!at("packages").value.length && html`<${Choice} label="Bundling" options=${Object.entries(MECHANISMS)} ...${at("mechanism")} />`}
      <${Figure} label="Minutes to decide" unit=${MINUTES} hint="How long a customer may take to buy." ...${at("feedback_window")} />
      <${Choice} label="If no outcome is reported" options=${Object.entries(SILENCES)} ...${at("unanswered")}
        hint="Ignore it only if the storefront reports every decline." />
      <${Tick} label="Keep items in the order of their list prices" ...${at("keep_item_order")}
        hint="A double then never costs more than a suite, however scarce it is." />
    </div>
  <//>
  ${!isNew && html`<${Card} title="Safety"><div class="fields"><${SafeguardFields} at=${at} /></div><//>`}
`;
