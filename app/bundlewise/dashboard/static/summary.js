// The top of the page: whether it pays, how learning stands, and what needs attention.

import { byId, html } from "./dom.js";
import { count, moment, percent } from "./format.js";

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

const moreOrLess = (lift) => `${percent(Math.abs(lift))} ${lift < 0 ? "less" : "more"}`;

function liftInWords(offer, status, report) {
  const { lift } = report;
  if (lift) {
    const interval = `between ${moreOrLess(lift.low)} and ${moreOrLess(lift.high)}`;
    const basis = `Measured against ${count(report.holdout_quotes)} quotes that were kept at list prices.`;
    const isSure = lift.low > 0 || lift.high < 0;
    const needed = !isSure && lift.quotes_needed ? ` Telling a 5% lift from none takes about ${count(lift.quotes_needed)} more quotes.` : "";
    const headline = isSure
        ? `Learned prices earn ${moreOrLess(lift.estimate)} profit than your list prices.`
        : `Learned prices seem to earn ${moreOrLess(lift.estimate)} than your list prices, but it is too early to be sure.`;
    return [headline, `With 95% confidence, however often you look, it is ${interval}. ${basis}${needed}`];
  }
  if (!status.quotes) return ["No customers yet.", "Results appear here once the storefront asks for quotes and reports back."];
  if (!offer.holdout) {
    return ["The lift is not being measured.", "Set this offer's holdout, to 0.1 for example, to keep some customers at list prices for comparison."];
  }
  return ["It is too early to measure the lift.", "It needs more sales among the customers who are kept at list prices."];
}

const live = ({ ramp_limit }) => (ramp_limit && ramp_limit < 1 ? `Live, within ${percent(ramp_limit)} of list prices` : "Live");

function notices(status) {
  const notice = (kind, title, detail) => html("p", { class: `notice ${kind}` }, html("b", {}, title), ` ${detail}`);
  const shifts = status.shifts.slice(-3).map(moment).join("; ");
  const earlier = status.shifts.length > 3 ? `, and ${status.shifts.length - 3} times before that` : "";
  return [
    ...status.alerts.map((alert) => notice(alert.code === "losing" ? "bad" : "warn", ALERT_TITLES[alert.code] ?? alert.code, alert.detail)),
    shifts && notice("", "Demand moved.", `It happened around ${shifts}${earlier}. Prices have followed it.`),
    status.switched_at && notice("", "Everything is now bundled.", `That proved clearly better on ${moment(status.switched_at)}.`),
  ].filter(Boolean);
}

export function showSummary(offer, status, report) {
  byId("offer-name").textContent = offer.name;
  const isLosing = !offer.paused && status.alerts.some((alert) => alert.code === "losing");
  byId("state").textContent = offer.paused ? "Paused: serving list prices" : isLosing ? "Live, and losing money" : live(status);
  byId("state").classList.toggle("warn", offer.paused);
  byId("state").classList.toggle("bad", isLosing);
  byId("pause").textContent = offer.paused ? "Resume pricing" : "Pause pricing";
  [byId("lift").textContent, byId("lift-detail").textContent] = liftInWords(offer, status, report);
  const waiting = status.waiting ? ` ${count(status.waiting)} more are waiting for their outcome.` : "";
  byId("learning").textContent = status.fitted_at
    ? `Learned from ${count(status.learned)} customers, last on ${moment(status.fitted_at)}.${waiting}`
    : `Nothing has been learned yet, so prices start from your list prices.${waiting.replace(" more", " quotes")}`;
  byId("notices").replaceChildren(...notices(status));
}
