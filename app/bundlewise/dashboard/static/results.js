import { drawCharts } from "./chart.js";
import { byId, html } from "./dom.js";
import { clock, count, money, percent, shortMoney } from "./format.js";

export function showResults(offer, report) {
  const { currency, periods } = report;
  const hasAncillaries = offer.ancillaries.length > 0;
  const sum = (amount) => money(amount, currency, Math.abs(amount) >= 1e5 ? { notation: "compact", maximumSignificantDigits: 4 } : {});
  const totals = [
    ["Profit", sum(report.profit)],
    ["Profit a quote", report.quotes ? money(report.profit / report.quotes, currency) : "–"],
    ["Quotes", count(report.quotes)],
    ["Conversion", percent(report.conversion)],
    Number(report.refunded) > 0 && ["Refunded", sum(report.refunded)],
    hasAncillaries && ["Attach rate", percent(report.attach_rate)],
    hasAncillaries && ["Bundle share", percent(report.bundle_share)],
  ];
  const tile = ([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
  byId("totals").replaceChildren(...totals.filter(Boolean).map(tile));
  if (!periods.length) {
    byId("over-time").replaceChildren(html("p", { class: "card quiet" }, "No outcomes have been counted in this period."));
    return;
  }

  const overTime = { xs: periods.map((period) => Date.parse(period.start)), formatX: (time) => clock(time, report.period_seconds) };
  const inMoney = { ...overTime, formatY: (amount) => money(amount, currency), formatTick: (amount) => shortMoney(amount, currency) };
  const inPercent = { ...overTime, formatY: percent, formatTick: (share) => `${+(100 * share).toFixed(2)}%` };
  const line = (name, value) => ({ name, values: periods.map(value) });
  const prices = Object.keys(report.prices).sort().map((key) => line(key, (period) => (Object.hasOwn(period.prices, key) ? Number(period.prices[key]) : null)));
  const rates = [line("conversion", (period) => period.conversion)];
  if (hasAncillaries) rates.push(line("attach rate", (period) => period.attach_rate), line("bundle share", (period) => period.bundle_share));
  drawCharts(byId("over-time"), [
    { ...inMoney, title: "Profit a quote", series: [line("profit", (period) => period.profit / period.quotes)] },
    { ...inPercent, title: "Rates", series: rates },
    { ...inMoney, title: "Mean prices", series: prices },
  ]);
}
