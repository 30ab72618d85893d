// What the model believes: demand and profit curves, and what each covariate is worth.

import { drawCharts } from "./chart.js";
import { byId, html, setOptions } from "./dom.js";
import { money, percent, shortMoney } from "./format.js";

function showCurves({ curves, number_curves: numberCurves, currency }) {
  setOptions(byId("product"), curves.map((curve) => curve.product));
  const curve = curves.find((each) => each.product === byId("product").value);
  const inMoney = (amount) => money(amount, currency);
  const byPrice = { xs: curve.prices, formatX: inMoney, marker: { at: curve.list_price, label: "list price" } };
  const band = (name, { estimate, low, high }) => [{ name, values: estimate, low, high }];
  const inShortMoney = (amount) => shortMoney(amount, currency);
  const byNumber = ({ covariate, values, willingness_to_pay: worth }) => ({
    title: `Willingness to pay by ${covariate}, against the average`,
    xs: values,
    series: band(curve.product, worth[curve.product]),
    formatX: (value) => `${+value.toPrecision(4)}`,
    formatY: inMoney,
    formatTick: inShortMoney,
  });
  drawCharts(byId("curves"), [
    { ...byPrice, title: "Chance of a sale at each price", series: band("chance", curve.purchase_probability), formatY: percent, formatTick: (share) => `${+(100 * share).toFixed(2)}%` },
    { ...byPrice, title: "Expected profit at each price", series: band("profit", curve.profit), formatY: inMoney, formatTick: inShortMoney },
    ...numberCurves.filter((each) => Object.hasOwn(each.willingness_to_pay, curve.product)).map(byNumber),
  ]);
}

function effectsTable({ effects, currency }) {
  const products = Object.keys(effects[0].willingness_to_pay);
  const signed = (amount) => money(amount, currency, { signDisplay: "exceptZero" }).replace(/^[+−]/, "$&\u2060"); // no break after a sign
  const signedPercent = (share) => `${share < 0 ? "−" : "+"}\u2060${percent(Math.abs(share), 0)}`;
  const cell = ({ estimate, low, high }, format) =>
    html("td", { class: low <= 0 && high >= 0 ? "unclear" : "" }, html("b", {}, format(estimate)), " ", html("small", {}, `${format(low)} to ${format(high)}`));
  const row = ({ covariate, change, willingness_to_pay: amounts, intent }) =>
    html(
      "tr",
      {},
      html("th", { scope: "row" }, html("b", {}, covariate), ` ${change}`),
      products.map((product) => cell(amounts[product], signed)),
      cell(intent, signedPercent),
    );
  return html(
    "table",
    {},
    html("caption", {}, "What changes willingness to pay, and the chance of being a shopper ", html("span", { class: "legend" }, "Grey means that the data cannot yet tell it from nothing.")),
    html("thead", {}, html("tr", {}, ["Customer", ...products, "Shoppers"].map((name) => html("th", { scope: "col" }, name)))),
    html("tbody", {}, effects.map(row)),
  );
}

function habits({ shoppers, attention, curves }) {
  const share = ({ estimate, low, high }) => [html("b", {}, percent(estimate, 0)), ` (${percent(low, 0)} to ${percent(high, 0)})`];
  return html(
    "p",
    {},
    ["About ", share(shoppers), " of visitors are shoppers, who would buy at some price."],
    attention && [` In deciding on ${curves[0].product}, they count `, share(attention), " of what the add-ons would gain them."],
  );
}

export function showDemand(insights) {
  showCurves(insights);
  byId("effects").replaceChildren(habits(insights), ...(insights.effects.length ? [effectsTable(insights)] : []));
}
