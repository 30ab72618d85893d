// What the model believes: demand and profit curves, and what each covariate is worth.

import { setQuery, useQuery } from "../lib/address.js";
import { get, offerPath } from "../lib/api.js";
import { Charts } from "../lib/chart.js";
import { Choice } from "../lib/fields.js";
import { list, money, percent, plainPercent, shortMoney, SIGNED, signedPercent } from "../lib/format.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { amount, Card, Notice, Table } from "../lib/parts.js";
import { html } from "../lib/view.js";

const REFRESH_SECONDS = 10;

/** @param {Insights} insights @param {Insights["curves"][0]} curve */
function charts({ number_curves: numberCurves, currency }, curve) {
  const inMoney = { formatY: (value) => money(value, currency), formatTick: (value) => shortMoney(value, currency) };
  const band = (name, { estimate, low, high }) => [{ name, values: estimate, low, high }];
  const byPrice = {
    xName: "Price",
    xs: curve.prices,
    formatX: inMoney.formatY,
    marker: { at: curve.list_price, label: "list price" },
  };
  const byNumber = ({ covariate, values, willingness_to_pay: worth }) => ({
    ...inMoney,
    title: `Willingness to pay by ${covariate}, against the average`,
    xName: covariate,
    xs: values,
    formatX: (value) => `${+value.toPrecision(4)}`,
    series: band(curve.product, worth[curve.product]),
  });
  return [
    {
      ...byPrice,
      title: "Chance of a sale at each price",
      series: band("chance", curve.purchase_probability),
      formatY: percent,
      formatTick: plainPercent,
    },
    { ...byPrice, ...inMoney, title: "Expected profit at each price", series: band("profit", curve.profit) },
    ...numberCurves.filter((each) => Object.hasOwn(each.willingness_to_pay, curve.product)).map(byNumber),
  ];
}

/** @param {Insights} insights */
function Effects({ effects, currency }) {
  const products = Object.keys(effects[0].willingness_to_pay);
  const cell = ({ estimate, low, high }, format) =>
    html`<b class=${low <= 0 && high >= 0 ? "unclear" : ""}>${format(estimate)}</b><small>${format(low)} to ${format(high)}</small>`;
  const cells = ({ covariate, change, willingness_to_pay: amounts, intent }) => [
    html`<b>${covariate}</b> ${change}`,
    ...products.map((product) => cell(amounts[product], (value) => amount(value, currency, SIGNED))),
    cell(intent, (share) => signedPercent(share, 0)),
  ];
  return html`
    <h3>What changes willingness to pay, and the chance of being a shopper</h3>
    <p class="quiet">Grey means that the data cannot yet tell it from nothing: its range includes 0.</p>
    <${Table} headings=${["Customer", ...products, "Shoppers"]} rows=${effects.map(cells)} />
  `;
}

/** @param {Insights} insights */
function Habits({ shoppers, attention, curves }) {
  const share = ({ estimate, low, high }) =>
    html`<b>${percent(estimate, 0)}</b> (${percent(low, 0)} to ${percent(high, 0)})`;
  return html`
    <p>
      About ${share(shoppers)} of visitors are shoppers, who would buy at some price.
      ${attention && html` In deciding on ${curves[0].product}, they count ${share(attention)} of what the extras would gain them.`}
    </p>
  `;
}

const Heading = ({ children }) => html`<div class="heading"><h2>What customers will pay</h2>${children}</div>`;

/** @param {{insights: Insights, seesVisitors: boolean}} props */
function Beliefs({ insights, seesVisitors }) {
  const { product } = useQuery();
  const curve = insights.curves.find((each) => each.product === product) ?? insights.curves[0];
  const options = insights.curves.map((each) => [each.product, each.product]);
  const choose = (value) => setQuery({ product: value });
  return html`
    <${Heading}>
      ${options.length > 1 && html`<${Choice} label="Product" options=${options} value=${curve.product} onChange=${choose} />`}
    <//>
    <p class="quiet">For your average recent customer, as if nothing could sell out. The shaded bands are 95% intervals.</p>
    ${
      insights.mostly_bundled.length > 0 &&
      html`
      <${Notice} title="Bundles hide the split between products.">
        Customers mostly see ${list(insights.mostly_bundled)} in a bundle, which shows only what its products are worth together. Trust the sum of their figures more than each one.
      <//>
    `
    }
    ${
      !seesVisitors &&
      html`
      <${Notice} title="Orders do not show who looked and left.">
        So the curves for ${insights.curves[0].product} show how bookings change with its price, and their height is a guess.
      <//>
    `
    }
    <${Charts} charts=${charts(insights, curve)} />
    <div id="effects">
      ${seesVisitors && html`<${Card}><${Habits} ...${insights} />${insights.effects.length > 0 && html`<${Effects} ...${insights} />`}<//>`}
    </div>
  `;
}

function Learned({ name, seesVisitors }) {
  const load = useLoad(() => get(offerPath(name, "/insights")), [name], { seconds: REFRESH_SECONDS });
  return html`<${Loaded} load=${load}>${(insights) => html`<${Beliefs} insights=${insights} seesVisitors=${seesVisitors} />`}<//>`;
}

/** Before anything is learned, the curves would show only the model's starting guess. @param {Shown} shown */
export const Demand = ({ offer, status }) => html`
  <section class="stack">
    ${
      status.learned
        ? html`<${Learned} name=${offer.name} seesVisitors=${status.quotes + status.imported > 0} />`
        : html`<${Heading} /><p class="quiet">Demand curves appear here once there are outcomes, orders at published rates or imported rows to learn from.</p>`
    }
  </section>
`;
