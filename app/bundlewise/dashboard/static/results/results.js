// The results tab: the lift, the totals, how they moved, and what the model believes.

import { setQuery, useQuery } from "../lib/address.js";
import { get, offerPath } from "../lib/api.js";
import { Charts } from "../lib/chart.js";
import { Choice, Text } from "../lib/fields.js";
import { count, counted, money, percent, plainPercent, shortMoney } from "../lib/format.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { amount, Tiles } from "../lib/parts.js";
import { addDays, dayName, dayOf, isDay, lastDayOf, periodName } from "../lib/time.js";
import { html } from "../lib/view.js";
import { Books } from "./books.js";
import { Channels } from "./channels.js";
import { Demand } from "./demand.js";
import { Extras } from "./extras.js";
import { Events, LiftCard, moreOrLess } from "./lift.js";

const PERIODS = [
  ["", "All time"],
  ["3600", "Last hour"],
  ["86400", "Last 24 hours"],
  ["604800", "Last 7 days"],
  ["2592000", "Last 30 days"],
  ["month", "A month's books"],
  ["dates", "Choose dates"],
];
const BASES = [
  ["", "When first ordered"],
  ["changes", "When each change was made"],
];

/** @param {Offer} offer @param {Results} report */
function tiles(offer, report) {
  const { currency, waiting } = report;
  const isOfQuotes = report.quotes + waiting > 0 || !report.orders;
  return [
    ["Revenue", amount(report.revenue, currency), "after refunds and tax"],
    [
      "Profit",
      amount(report.profit, currency),
      // It follows later refunds, which a closed month's profit does not.
      report.basis !== "changes" && report.profit_per_quote && `${money(report.profit_per_quote, currency)} a quote`,
    ],
    Number(report.commission) !== 0 && ["Commission", amount(report.commission, currency), "kept by channels"],
    isOfQuotes
      ? ["Quotes", count(report.quotes), waiting > 0 && `and ${count(waiting)} still waiting`]
      : ["Orders", count(report.orders), "with no quotes"],
    isOfQuotes && ["Conversion", percent(report.conversion), "quotes that sold"],
    isOfQuotes &&
      offer.ancillaries.length > 0 && ["Attach rate", percent(report.attach_rate), "buyers who added an extra"],
    report.bundle_share > 0 && ["Bundle share", percent(report.bundle_share), "quotes that were bundles"],
  ];
}

/** Conversion has a chart of its own, since beside the other rates 3% would be a flat line. @param {Offer} offer @param {Results} report */
function charts(offer, { currency, quotes, periods, prices, period_seconds: seconds, timezone }) {
  const overTime = {
    xName: "From",
    xs: periods.map((period) => Date.parse(period.start)),
    formatX: (time) => periodName(time, seconds, timezone),
    isByPoint: true,
  };
  const inMoney = {
    ...overTime,
    formatY: (value) => money(value, currency),
    formatTick: (value) => shortMoney(value, currency),
  };
  const inPercent = { ...overTime, formatY: percent, formatTick: plainPercent };
  const line = (name, value) => ({ name, values: periods.map(value) });
  if (!quotes) {
    const series = ["revenue", "profit"].map((name) => line(name, (period) => Number(period[name])));
    return [{ ...inMoney, title: "Revenue and profit", series }];
  }
  const price = (key) => line(key, (period) => (Object.hasOwn(period.prices, key) ? Number(period.prices[key]) : null));
  const extras = [
    line("attach rate", (period) => period.attach_rate),
    ...(periods.some((period) => period.bundle_share) ? [line("bundle share", (period) => period.bundle_share)] : []),
  ];
  return [
    {
      ...inMoney,
      title: "Profit a quote",
      series: [line("profit", (period) => (period.profit_per_quote ? Number(period.profit_per_quote) : null))],
    },
    { ...inPercent, title: "Conversion", series: [line("conversion", (period) => period.conversion)] },
    { ...inMoney, title: "Mean prices, for one unit", series: Object.keys(prices).sort().map(price) },
    ...(offer.ancillaries.length ? [{ ...inPercent, title: "Extras", series: extras }] : []),
  ];
}

/** @param {{offer: Offer, report: Results, isAllTime: boolean}} props */
function Figures({ offer, report, isAllTime }) {
  const { lift, waiting, periods } = report;
  return html`
    <${Tiles} tiles=${tiles(offer, report)} />
    <p class="quiet">
      ${waiting > 0 && `${counted(waiting, "recent quote")} will be counted once the customer has bought, or the time to decide is over. `}
      Days and hours are those of ${report.timezone}.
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
    ${periods.length > 0 && html`<${Charts} charts=${charts(offer, report)} /><${Channels} report=${report} /><${Books} report=${report} /><${Extras} offer=${offer} report=${report} />`}
  `;
}

/** The last two years' months, newest first. */
function monthsUpTo(day) {
  const months = [day.slice(0, 7)];
  while (months.length < 25) months.push(addDays(`${months.at(-1)}-01`, -1).slice(0, 7));
  return months;
}

/** The service reads days in the offer's time zone. */
function spanOf(period, { from, to, month }, now) {
  if (!period) return {};
  if (period === "month") return spanOf("dates", { from: `${month}-01`, to: lastDayOf(month), month }, now);
  if (period === "dates") return { from: isDay(from) && `${from}T00:00:00`, to: isDay(to) && `${to}T23:59:59.999999` };
  return { from: new Date(Date.parse(now) - 1000 * Number(period)).toISOString() };
}

/** @param {Shown} shown */
function Sales({ offer, now, allTime }) {
  const { period: asked, from, to, basis: askedBasis, month: askedMonth } = useQuery();
  const period = PERIODS.some(([value]) => value === asked) ? asked : "";
  // A month's books count each change when it was made, so that they stay as they were once it is over.
  const basis = askedBasis === "changes" || period === "month" ? "changes" : "";
  const months = monthsUpTo(dayOf(now, offer.timezone));
  const month = months.includes(askedMonth) ? askedMonth : months[0];
  const monthName = (each) => [each, dayName(`${each}-01`, { month: "long", year: "numeric" })];
  const isUsual = !period && !basis;
  const read = async () =>
    !isUsual && get(offerPath(offer.name, "/report", { ...spanOf(period, { from, to, month }, now), basis }));
  const load = useLoad(read, [period, from, to, month, basis]);
  const day = (label, name, value) =>
    html`<${Text} label=${label} type="date" value=${value} onChange=${(next) => setQuery({ [name]: next }, { replace: true })} />`;
  return html`
    <section class="stack">
      <div class="heading">
        <h2>Sales</h2>
        <div class="row">
          <${Choice} label="Period" options=${PERIODS} value=${period} onChange=${(value) => setQuery({ period: value })} />
          ${period === "dates" && [day("From", "from", from), day("To", "to", to)]}
          ${
            period === "month"
              ? html`<${Choice} label="Month" options=${months.map(monthName)} value=${month} onChange=${(value) => setQuery({ month: value })} />`
              : html`<${Choice} label="Count money" options=${BASES} value=${basis} onChange=${(value) => setQuery({ basis: value })} />`
          }
        </div>
      </div>
      <${Loaded} load=${isUsual ? allTime : load}>
        ${(report) => html`<${Figures} offer=${offer} report=${report} isAllTime=${!period} />`}
      <//>
    </section>
  `;
}

/** @param {Shown} shown */
export const ResultsTab = (shown) => html`
  <div class="stack wide">
    <div class="stack">
      <${Loaded} load=${shown.allTime}>${(report) => html`<${LiftCard} ...${shown} report=${report} />`}<//>
      <${Events} status=${shown.status} />
    </div>
    ${shown.allTime.data && shown.status.quotes + shown.allTime.data.quotes + shown.allTime.data.orders > 0 && html`<${Sales} ...${shown} />`}
    <${Demand} ...${shown} />
  </div>
`;
