// Whether learned prices pay, in words.

import { count, counted, money, percent } from "../lib/format.js";
import { Notice } from "../lib/parts.js";
import { moment } from "../lib/time.js";
import { html } from "../lib/view.js";
import { hasRates } from "../calendar/rates.js";
import { isLosing } from "../views/alerts.js";

/** Only a lift whose whole interval is on one side of zero is a gain or a loss. @param {Results["lift"]} lift */
export const verdict = (lift) => (lift?.high < 0 ? "loss" : lift?.low > 0 ? "gain" : "");

const BASES = {
  customer: "that were kept at list prices",
  date: "for dates that were kept at list prices. Only dates that have closed count",
  period: "in periods that were kept at list prices",
};

const UNITS = { customer: "customers", date: "dates", period: "periods" };

/** After a change of settings, the lift is the earlier one until the new way of measuring has a result. @param {Offer} offer */
function earlierMeasure(offer, { unit }) {
  const present = offer.sells_out ? "date" : offer.public_prices ? "period" : "customer";
  if (unit === present || unit === "price_test") return null;
  return `This lift compares ${UNITS[unit]}, and is from before your settings changed. It stays here until comparing ${UNITS[present]} has a result.`;
}

export const moreOrLess = (lift) => `${percent(Math.abs(lift))} ${lift < 0 ? "less" : "more"}`;

/** @param {Results} report */
function measured({ lift, holdout_quotes: heldOut }) {
  const interval = `between ${moreOrLess(lift.low)} and ${moreOrLess(lift.high)}`;
  const basis =
    lift.unit === "price_test"
      ? "It compares what your closed dates earned with what they would have earned at list prices, going by how bookings answered to the small price tests."
      : `Measured against ${counted(heldOut, "quote")} ${BASES[lift.unit]}.`;
  const needed =
    !verdict(lift) && lift.quotes_needed
      ? ` Telling a 5% lift from none takes about ${count(lift.quotes_needed)} more quotes.`
      : "";
  const headline = verdict(lift)
    ? `Learned prices earn ${moreOrLess(lift.estimate)} profit than your list prices.`
    : `Learned prices seem to earn ${moreOrLess(lift.estimate)} than your list prices, but it is too early to be sure.`;
  return [headline, `With 95% confidence, however often you look, it is ${interval}. ${basis}${needed}`];
}

/** Why there is no lift: a few words for a table, a headline, and what to do. @param {{offer: Offer, status: Status, report: Results}} shown */
export function whyNoLift({ offer, status, report }) {
  const { focal, currency } = offer;
  const noRatio = "A lift is a share of what your list prices earn, so it cannot be measured while they earn nothing.";
  if (!status.quotes && report.orders && hasRates(offer) && !offer.paused)
    return [
      "too early to tell",
      "It is too early to measure the lift.",
      "It needs two weeks of dates that were sold at learned rates and have closed.",
    ];
  if (!status.quotes && report.orders && !hasRates(offer))
    return [
      "no quotes yet",
      "There are orders, but no quotes yet.",
      "Your sales are below. The lift appears once a storefront asks for quotes, or once your channels sell at published rates.",
    ];
  if (!status.quotes && !report.orders)
    return [
      "no customers yet",
      "No customers yet.",
      "Results appear here once the storefront asks for quotes and reports back.",
    ];
  if (Number(report.profit) < 0)
    return [
      "sales lose money",
      "Your sales cost more than they bring in.",
      `Check the costs and the list prices. ${noRatio}`,
    ];
  if (Number(focal.list_price) / (1 + offer.tax_rate) <= Number(focal.cost)) {
    const facts = `${focal.name} lists at ${money(focal.list_price, currency)} with tax, and costs ${money(focal.cost, currency)}.`;
    return ["list price below cost", "Your list price does not cover your cost.", `${facts} ${noRatio}`];
  }
  const unmeasured = ["not measured", "The lift is not being measured."];
  if (offer.paused) return [...unmeasured, "While the offer is paused, every customer sees your list prices."];
  if (!offer.holdout || offer.holdout === 1)
    return [
      ...unmeasured,
      "Set a holdout under Settings, 10% for example, to keep some customers at list prices for comparison.",
    ];
  const need = report.quotes
    ? `It needs more sales at your list prices, and a profit on them.${offer.sells_out ? " It compares dates that have closed, which can take some months." : ""}`
    : "No outcomes have been counted yet.";
  return ["too early to tell", "It is too early to measure the lift.", need];
}

/** It always covers all time, since an interval that may be watched needs a fixed start. @param {Shown & {report: Results}} shown */
export function LiftCard(shown) {
  const { offer, status, report } = shown;
  const earlier = report.lift && earlierMeasure(offer, report.lift);
  const [headline, detail] = report.lift ? measured(report) : whyNoLift(shown).slice(1);
  const isOutdated = isLosing(status) && report.lift && verdict(report.lift) !== "loss";
  const learned = status.learned
    ? `Learned from ${counted(status.learned, "customer")}, last on ${moment(status.fitted_at)}.`
    : "Nothing has been learned yet, so prices start from your list prices.";
  return html`
    <section class="card hero stack ${Number(report.profit) < 0 ? "loss" : verdict(report.lift)}">
      ${report.lift && html`<p class="quiet">Over all time</p>`}
      <h2 id="lift">${headline}</h2>
      <p id="lift-detail">${detail}</p>
      ${earlier && html`<p id="lift-unit">${earlier}</p>`}
      ${isOutdated && html`<p><b>This includes earlier, better times. Go by the alert above, which is more recent.</b></p>`}
      <p class="quiet">${learned}</p>
    </section>
  `;
}

/** @param {{status: Status}} props */
export function Events({ status: { shifts, switched_at: switchedAt } }) {
  const latest = shifts.slice(-3).map(moment).join("; ");
  const earlier = shifts.length > 3 ? `, and ${counted(shifts.length - 3, "time")} before that` : "";
  return html`
    ${latest && html`<${Notice} title="Demand moved.">It happened around ${latest}${earlier}. Prices have followed it.<//>`}
    ${switchedAt && html`<${Notice} title="Everything is now bundled.">That proved clearly better on ${moment(switchedAt)}.<//>`}
  `;
}
