// What the model believes: demand and profit curves, and what each covariate is worth.

import { drawCharts } from "../lib/chart.js";
import { fill, html, whenChanged } from "../lib/dom.js";
import { choice, field } from "../lib/fields.js";
import { money, percent, plainPercent, shortMoney, signedPercent } from "../lib/format.js";
import { card, quiet, stack, table } from "../lib/parts.js";

/** @param {Insights} insights */
function charts({ curves, number_curves: numberCurves, currency }, product) {
  const curve = curves.find((each) => each.product === product);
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
  return [
    {
      ...byPrice,
      title: "Chance of a sale at each price",
      series: band("chance", curve.purchase_probability),
      formatY: percent,
      formatTick: plainPercent,
    },
    {
      ...byPrice,
      title: "Expected profit at each price",
      series: band("profit", curve.profit),
      formatY: inMoney,
      formatTick: inShortMoney,
    },
    ...numberCurves.filter((each) => Object.hasOwn(each.willingness_to_pay, curve.product)).map(byNumber),
  ];
}

/** @param {Insights} insights */
function effectsTable({ effects, currency }) {
  const products = Object.keys(effects[0].willingness_to_pay);
  const signed = (amount) => money(amount, currency, { signDisplay: "exceptZero" }).replace(/^[+−]/, "$&\u2060"); // no break after a sign
  const cell = ({ estimate, low, high }, format) => [
    html("b", { class: low <= 0 && high >= 0 && "unclear" }, format(estimate)),
    html("small", {}, `${format(low)} to ${format(high)}`),
  ];
  const cells = ({ covariate, change, willingness_to_pay: amounts, intent }) => [
    [html("b", {}, covariate), ` ${change}`],
    ...products.map((product) => cell(amounts[product], signed)),
    cell(intent, (share) => signedPercent(share, 0)),
  ];
  return [
    html("h3", {}, "What changes willingness to pay, and the chance of being a shopper"),
    quiet("Grey means that the data cannot yet tell it from nothing."),
    table(["Customer", ...products, "Shoppers"], effects.map(cells)),
  ];
}

/** @param {Insights} insights */
function habits({ shoppers, attention, curves }) {
  const share = ({ estimate, low, high }) => [
    html("b", {}, percent(estimate, 0)),
    ` (${percent(low, 0)} to ${percent(high, 0)})`,
  ];
  return html(
    "p",
    {},
    ["About ", share(shoppers), " of visitors are shoppers, who would buy at some price."],
    attention && [
      ` In deciding on ${curves[0].product}, they count `,
      share(attention),
      " of what the add-ons would gain them.",
    ],
  );
}

export function demandSection() {
  const [picker, curves, effects, wanted] = [
    stack(),
    html("div", { class: "charts" }),
    html("div", { id: "effects" }),
    { product: "" },
  ];
  const about = quiet();
  let latest;
  const drawCurves = () => drawCharts(curves, latest ? charts(latest, wanted.product) : []);
  const drawPicker = whenChanged((products) => {
    if (!products.includes(wanted.product)) wanted.product = products[0];
    fill(
      picker,
      products.length > 1 &&
        field(
          "Product",
          choice(
            wanted,
            "product",
            products.map((name) => [name, name]),
            drawCurves,
          ),
        ),
    );
  });

  /** @param {Insights | null} insights */
  function show(insights) {
    latest = insights;
    drawPicker(insights?.curves.map((curve) => curve.product) ?? []);
    fill(
      about,
      insights
        ? "For your average recent customer. The shaded bands are 95% intervals."
        : "Demand curves appear here once there are outcomes or imported rows to learn from.",
    );
    drawCurves();
    fill(effects, insights && card("", habits(insights), insights.effects.length > 0 && effectsTable(insights)));
  }

  const heading = html("div", { class: "heading" }, html("h2", {}, "What customers will pay"), picker);
  return { node: html("section", { class: "stack" }, heading, about, curves, effects), show };
}
