// What the model believes: demand and profit curves, and what each covariate is worth.

import { drawCharts } from "./chart.js";
import { byId, html, setOptions } from "./dom.js";
import { money, percent, shortMoney } from "./format.js";

function showCurves({ curves, currency }) {
  setOptions(byId("product"), curves.map((curve) => curve.product));
  const curve = curves.find((each) => each.product === byId("product").value);
  const inMoney = (amount) => money(amount, currency);
  const byPrice = { xs: curve.prices, formatX: inMoney, marker: { at: curve.list_price, label: "list price" } };
  const band = (name, { estimate, low, high }) => [{ name, values: estimate, low, high }];
  drawCharts(byId("curves"), [
    { ...byPrice, title: "Chance of a sale at each price", series: band("chance", curve.purchase_probability), formatY: percent, formatTick: (share) => `${+(100 * share).toFixed(2)}%` },
    { ...byPrice, title: "Expected profit at each price", series: band("profit", curve.profit), formatY: inMoney, formatTick: (amount) => shortMoney(amount, currency) },
  ]);
}

function effectsTable({ effects, currency }) {
  const products = Object.keys(effects[0].willingness_to_pay);
  const signed = (amount) => money(amount, currency, { signDisplay: "exceptZero" }).replace(/^[+−]/, "$&\u2060"); // no break after a sign
  const cell = ({ estimate, low, high }) =>
    html("td", { class: low < 0 && high > 0 ? "unclear" : "" }, html("b", {}, signed(estimate)), " ", html("small", {}, `${signed(low)} to ${signed(high)}`));
  const row = ({ covariate, change, willingness_to_pay: amounts }) =>
    html("tr", {}, html("th", { scope: "row" }, html("b", {}, covariate), ` ${change}`), products.map((product) => cell(amounts[product])));
  return html(
    "table",
    {},
    html("caption", {}, "What changes willingness to pay ", html("span", { class: "legend" }, "Grey means that the data cannot yet tell it from nothing.")),
    html("thead", {}, html("tr", {}, ["Customer", ...products].map((name) => html("th", { scope: "col" }, name)))),
    html("tbody", {}, effects.map(row)),
  );
}

export function showDemand(insights) {
  showCurves(insights);
  byId("effects").replaceChildren(...(insights.effects.length ? [effectsTable(insights)] : []));
}
