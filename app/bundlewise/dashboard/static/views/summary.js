// How an offer stands, in words: whether it is live, whether it pays, and what needs attention.

import { html } from "../lib/dom.js";
import { count, counted, moment, percent, plainPercent } from "../lib/format.js";
import { badge, notice, quiet } from "../lib/parts.js";

const ALERT_TITLES = {
  losing: "Learned prices are losing money.",
  sample_ratio: "The holdout is not the size that you set.",
  shared_customer: "Many people share one customer id.",
  no_worker: "Learning has stopped.",
  feedback_silent: "Feedback is not arriving.",
  no_declines: "Declines are not being reported.",
  fit_failed: "Learning has hit a problem.",
  at_bound: "A price is held back by its bounds.",
  page_of_quotes: "A page of results is being quoted item by item.",
};

export const alertTitle = ({ code }) => ALERT_TITLES[code] ?? code;
export const alertKind = ({ code }) => (code === "losing" ? "bad" : "warn");

/** Only a lift whose whole interval is on one side of zero is a gain or a loss. @param {Results["lift"]} lift */
export const verdict = (lift) => (lift?.high < 0 ? "loss" : lift?.low > 0 ? "gain" : "");

/** @param {Offer} offer @param {Status} status */
export function stateBadge(offer, { alerts, ramp_limit: limit }) {
  if (offer.paused) return badge("warn", "Paused: serving list prices");
  if (alerts.some((alert) => alert.code === "losing")) return badge("bad", "Live, and losing money");
  return badge("", limit && limit < 1 ? `Live, within ${plainPercent(limit)} of list prices` : "Live");
}

const moreOrLess = (lift) => `${percent(Math.abs(lift))} ${lift < 0 ? "less" : "more"}`;

/** @param {Offer} offer @param {Status} status @param {Results} report */
function liftInWords(offer, status, { lift, holdout_quotes: heldOut, quotes }) {
  if (lift) {
    const interval = `between ${moreOrLess(lift.low)} and ${moreOrLess(lift.high)}`;
    const basis = `Measured against ${count(heldOut)} quotes that were kept at list prices.`;
    const needed =
      !verdict(lift) && lift.quotes_needed
        ? ` Telling a 5% lift from none takes about ${count(lift.quotes_needed)} more quotes.`
        : "";
    const headline = verdict(lift)
      ? `Learned prices earn ${moreOrLess(lift.estimate)} profit than your list prices.`
      : `Learned prices seem to earn ${moreOrLess(lift.estimate)} than your list prices, but it is too early to be sure.`;
    return [headline, `With 95% confidence, however often you look, it is ${interval}. ${basis}${needed}`];
  }
  if (!status.quotes)
    return ["No customers yet.", "Results appear here once the storefront asks for quotes and reports back."];
  if (offer.paused)
    return ["The lift is not being measured.", "While the offer is paused, every customer sees your list prices."];
  if (!offer.holdout || offer.holdout === 1) {
    return [
      "The lift is not being measured.",
      "Set a holdout under Settings, 10% for example, to keep some customers at list prices for comparison.",
    ];
  }
  return [
    "It is too early to measure the lift.",
    quotes
      ? "It needs more sales among the customers who are kept at list prices."
      : "No outcomes have been counted in this period.",
  ];
}

/** @param {Offer} offer @param {Status} status @param {Results} report */
export function liftCard(offer, status, report) {
  const [headline, detail] = liftInWords(offer, status, report);
  const learned = status.learned
    ? `Learned from ${counted(status.learned, "customer")}, last on ${moment(status.fitted_at)}.`
    : "Nothing has been learned yet, so prices start from your list prices.";
  return html(
    "section",
    { class: `card hero stack ${verdict(report.lift)}` },
    html("h2", { id: "lift" }, headline),
    html("p", { id: "lift-detail" }, detail),
    quiet(learned, status.waiting > 0 && ` Quotes that wait for their outcome: ${count(status.waiting)}.`),
  );
}

/** @param {Status} status */
export const alertNotices = (status) =>
  status.alerts.map((alert) => notice(alertKind(alert), alertTitle(alert), alert.detail));

/** @param {Status} status */
export function eventNotices({ shifts, switched_at: switchedAt }) {
  const latest = shifts.slice(-3).map(moment).join("; ");
  const earlier = shifts.length > 3 ? `, and ${counted(shifts.length - 3, "time")} before that` : "";
  return [
    latest && notice("", "Demand moved.", `It happened around ${latest}${earlier}. Prices have followed it.`),
    switchedAt && notice("", "Everything is now bundled.", `That proved clearly better on ${moment(switchedAt)}.`),
  ];
}
