// How an offer stands: whether it is live, and what needs attention.

import { plainPercent } from "../lib/format.js";
import { Badge, Notice } from "../lib/parts.js";
import { moment } from "../lib/time.js";
import { html } from "../lib/view.js";
import { inOurWords } from "../lib/words.js";

const ALERT_TITLES = {
  losing: "Learned prices are losing money.",
  sample_ratio: "The holdout is not the size that you set.",
  shared_customer: "Many people share one customer id.",
  no_worker: "Learning has stopped.",
  feedback_silent: "Feedback is not arriving.",
  no_declines: "Learning sees only those who buy.",
  no_sales: "Nobody has bought.",
  no_stock: "Many quotes name no stock, so they get list prices.",
  sells_out: "It is selling out, though its settings say that it cannot.",
  crawler: "A flood of requests that never buy is being left out.",
  no_requests: "Requests have stopped, so the forecast is held.",
  feed_stopped: "A channel's orders have stopped coming.",
  off_rates: "A channel is not selling at your rates.",
  unreadable_quotes: "Some stored quotes were set aside.",
  learning_failed: "Learning is failing.",
  fit_failed: "Learning has hit a problem.",
  at_bound: "A price is held back by its bounds.",
  never_together: "Some extras are never bought together.",
  sells_out_early: "Some dates will sell out too early.",
  stays_empty: "Some dates will stay mostly empty.",
  stock_failed: "Bid prices are out of date.",
  stock_ids: "The storefront's stock ids never repeat.",
  quotes_refused: "The storefront's quotes are being refused.",
  page_of_quotes: "A page of results is being quoted item by item.",
};

// With these, prices are still learned and can be trusted. Any other alert takes the green away.
const ADVICE = ["at_bound", "sells_out_early", "stays_empty", "shared_customer", "crawler", "unreadable_quotes"];

/** @param {Status} status */
export const seriousAlerts = (status) => status.alerts.filter(({ code }) => !ADVICE.includes(code));

export const alertTitle = ({ code }) => ALERT_TITLES[code] ?? code;
export const alertKind = ({ code }) => (code === "losing" ? "bad" : "warn");

/** @param {Status} status */
export const isLosing = (status) => status.alerts.some(({ code }) => code === "losing");

/** @param {{offer: Offer, status: Status, report?: Results}} props */
export function StateBadge({ offer, status, report }) {
  const limit = status.ramp_limit;
  if (offer.paused) return html`<${Badge} kind="warn">Paused: serving list prices<//>`;
  if (isLosing(status) || Number(report?.profit) < 0) return html`<${Badge} kind="bad">Live, and losing money<//>`;
  if (seriousAlerts(status).length || report?.lift?.high < 0)
    return html`<${Badge} kind="warn">Live, and needs attention<//>`;
  return html`<${Badge}>${limit && limit < 1 ? `Live, within ${plainPercent(limit)} of list prices` : "Live"}<//>`;
}

/** @param {Shown} shown */
export function Alerts({ status, liveSince }) {
  const period = `This covers the time since the offer last went live${liveSince ? `, on ${moment(liveSince)}` : ""}. `;
  const notice = (alert) => html`
    <${Notice} kind=${alertKind(alert)} title=${alertTitle(alert)}>${alert.code === "losing" && period}${inOurWords(alert.detail)}<//>
  `;
  return html`<div id="notices" class="stack">${status.alerts.map(notice)}</div>`;
}
