// The results tab: the lift, the totals, how they moved, and what the model believes.

import { call, offerPath, readReport } from "../lib/api.js";
import { drawCharts } from "../lib/chart.js";
import { fill, html, whenChanged } from "../lib/dom.js";
import { choice, field } from "../lib/fields.js";
import { clock, count, money, percent, plainPercent, shortMoney, total } from "../lib/format.js";
import { messages, stack } from "../lib/parts.js";
import { demandSection } from "./demand.js";
import { eventNotices, liftCard } from "./summary.js";

const PERIODS = [
  ["", "All time"],
  ["3600", "Last hour"],
  ["86400", "Last 24 hours"],
  ["604800", "Last 7 days"],
  ["2592000", "Last 30 days"],
];

/** @param {Offer} offer @param {Results} report */
function tiles(offer, report) {
  const { currency } = report;
  const kind = Number(report.profit) < 0 && "loss";
  const tile = (name, value, look) => html("div", {}, html("dt", {}, name), html("dd", { class: look }, value));
  return [
    tile("Profit", total(report.profit, currency), kind),
    tile("Profit a quote", report.quotes ? money(Number(report.profit) / report.quotes, currency) : "–", kind),
    tile("Quotes", count(report.quotes)),
    tile("Conversion", percent(report.conversion)),
    Number(report.refunded) > 0 && tile("Refunded", total(report.refunded, currency)),
    offer.ancillaries.length > 0 && [
      tile("Attach rate", percent(report.attach_rate)),
      tile("Bundle share", percent(report.bundle_share)),
    ],
  ];
}

/** Conversion has a chart of its own, since beside the other rates 3% would be a flat line. @param {Offer} offer @param {Results} report */
function charts(offer, { currency, periods, prices, period_seconds: seconds }) {
  const overTime = { xs: periods.map((period) => Date.parse(period.start)), formatX: (time) => clock(time, seconds) };
  const inMoney = {
    ...overTime,
    formatY: (amount) => money(amount, currency),
    formatTick: (amount) => shortMoney(amount, currency),
  };
  const inPercent = { ...overTime, formatY: percent, formatTick: plainPercent };
  const line = (name, value) => ({ name, values: periods.map(value) });
  const price = (key) => line(key, (period) => (Object.hasOwn(period.prices, key) ? Number(period.prices[key]) : null));
  const extras = [
    line("attach rate", (period) => period.attach_rate),
    line("bundle share", (period) => period.bundle_share),
  ];
  return [
    { ...inMoney, title: "Profit a quote", series: [line("profit", (period) => period.profit / period.quotes)] },
    { ...inPercent, title: "Conversion", series: [line("conversion", (period) => period.conversion)] },
    { ...inMoney, title: "Mean prices", series: Object.keys(prices).sort().map(price) },
    ...(offer.ancillaries.length ? [{ ...inPercent, title: "Extras", series: extras }] : []),
  ];
}

/** @param {Shown} shown @returns {View} */
export function resultsTab(shown) {
  const { name } = shown.offer;
  const [top, totals, overTime, demand, told] = [
    stack(),
    html("dl", { class: "tiles" }),
    html("div", { class: "charts" }),
    demandSection(),
    messages(),
  ];
  const wanted = { seconds: "" };
  const period = choice(wanted, "seconds", PERIODS);
  const figures = html(
    "section",
    { class: "stack" },
    html("div", { class: "heading" }, html("h2", {}, "Sales"), field("Period", period)),
    told.node,
    totals,
    overTime,
  );
  let report, insights;

  function redraw() {
    fill(top, liftCard(shown.offer, shown.status, report), eventNotices(shown.status));
    figures.hidden = !shown.status.quotes && !report.quotes && !wanted.seconds;
    fill(totals, tiles(shown.offer, report));
    drawCharts(overTime, report.periods.length ? charts(shown.offer, report) : []);
    demand.show(insights);
  }
  const drawIfChanged = whenChanged(redraw);

  async function refresh() {
    const { seconds } = wanted;
    // Before anything is learned, the curves would show only the model's starting guess.
    const loaded = await Promise.all([
      readReport(name, Number(seconds)),
      shown.status.learned ? call("GET", offerPath(name, "/insights")) : null,
    ]);
    if (seconds !== wanted.seconds) return;
    [report, insights] = loaded;
    drawIfChanged(shown.offer, shown.status, report, insights);
  }

  period.addEventListener("change", told.guard(refresh));
  return { node: html("div", { class: "stack wide" }, top, figures, demand.node), refresh, redraw };
}
