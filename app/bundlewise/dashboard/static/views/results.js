// The results tab: the lift, the totals, how they moved, and what the model believes.

import { setQuery, useQuery } from "../lib/address.js";
import { get, offerPath } from "../lib/api.js";
import { Charts } from "../lib/chart.js";
import { Choice } from "../lib/fields.js";
import { count, counted, money, percent, plainPercent, shortMoney } from "../lib/format.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { amount, Tiles } from "../lib/parts.js";
import { periodName } from "../lib/time.js";
import { html } from "../lib/view.js";
import { Demand } from "./demand.js";
import { Events, LiftCard, moreOrLess } from "./lift.js";

const PERIODS = [
  ["", "All time"],
  ["3600", "Last hour"],
  ["86400", "Last 24 hours"],
  ["604800", "Last 7 days"],
  ["2592000", "Last 30 days"],
];

/** @param {Offer} offer @param {Results} report */
function tiles(offer, report) {
  const { currency, waiting } = report;
  const hasExtras = offer.ancillaries.length > 0;
  return [
    ["Revenue", amount(report.revenue, currency), "after refunds and tax"],
    [
      "Profit",
      amount(report.profit, currency),
      report.quotes > 0 && `${money(Number(report.profit) / report.quotes, currency)} a quote`,
    ],
    ["Quotes", count(report.quotes), waiting > 0 && `and ${count(waiting)} still waiting`],
    ["Conversion", percent(report.conversion), "quotes that sold"],
    hasExtras && ["Attach rate", percent(report.attach_rate), "buyers who added an extra"],
    hasExtras && ["Bundle share", percent(report.bundle_share), "quotes that were bundles"],
  ];
}

/** Conversion has a chart of its own, since beside the other rates 3% would be a flat line. @param {Offer} offer @param {Results} report */
function charts(offer, { currency, periods, prices, period_seconds: seconds }, zone) {
  const overTime = {
    xName: "From",
    xs: periods.map((period) => Date.parse(period.start)),
    formatX: (time) => periodName(time, seconds, zone),
    isByPoint: true,
  };
  const inMoney = {
    ...overTime,
    formatY: (value) => money(value, currency),
    formatTick: (value) => shortMoney(value, currency),
  };
  const inPercent = { ...overTime, formatY: percent, formatTick: plainPercent };
  const line = (name, value) => ({ name, values: periods.map(value) });
  const price = (key) => line(key, (period) => (Object.hasOwn(period.prices, key) ? Number(period.prices[key]) : null));
  const extras = [
    line("attach rate", (period) => period.attach_rate),
    line("bundle share", (period) => period.bundle_share),
  ];
  return [
    {
      ...inMoney,
      title: "Profit a quote",
      series: [line("profit", (period) => (period.quotes ? period.profit / period.quotes : null))],
    },
    { ...inPercent, title: "Conversion", series: [line("conversion", (period) => period.conversion)] },
    { ...inMoney, title: "Mean prices, in total for a stay or a party", series: Object.keys(prices).sort().map(price) },
    ...(offer.ancillaries.length ? [{ ...inPercent, title: "Extras", series: extras }] : []),
  ];
}

/** @param {{offer: Offer, report: Results, isAllTime: boolean}} props */
function Figures({ offer, report, isAllTime }) {
  const { lift, waiting, periods } = report;
  const zone = "UTC";
  return html`
    <${Tiles} tiles=${tiles(offer, report)} />
    <p class="quiet">
      ${waiting > 0 && `${counted(waiting, "recent quote")} will be counted once the customer has bought, or the time to decide is over. `}
      Days and hours are those of ${zone}.
    </p>
    ${
      lift &&
      !isAllTime &&
      html`
      <p id="period-lift">
        In this period alone, learned prices earned ${moreOrLess(lift.estimate)} (between ${moreOrLess(lift.low)} and ${moreOrLess(lift.high)}).
        Some periods look good or bad by chance, so go by the figure for all time.
      </p>
    `
    }
    ${periods.length > 0 && html`<${Charts} charts=${charts(offer, report, zone)} />`}
  `;
}

/** @param {Shown} shown */
function Sales({ offer, report: allTime }) {
  const { period: asked } = useQuery();
  const period = PERIODS.some(([value]) => value === asked) ? asked : "";
  const from = () => new Date(Date.now() - 1000 * Number(period)).toISOString();
  const load = useLoad(async () => period && get(offerPath(offer.name, "/report", { from: from() })), [period]);
  return html`
    <section class="stack">
      <div class="heading">
        <h2>Sales</h2>
        <${Choice} label="Period" options=${PERIODS} value=${period} onChange=${(value) => setQuery({ period: value })} />
      </div>
      <${Loaded} load=${period ? load : { data: allTime }}>
        ${(report) => html`<${Figures} offer=${offer} report=${report} isAllTime=${!period} />`}
      <//>
    </section>
  `;
}

/** @param {Shown} shown */
export const ResultsTab = (shown) => html`
  <div class="stack wide">
    <div class="stack"><${LiftCard} ...${shown} /><${Events} status=${shown.status} /></div>
    ${shown.status.quotes + shown.report.quotes > 0 && html`<${Sales} ...${shown} />`}
    <${Demand} ...${shown} />
  </div>
`;
