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
  no_declines: "Declines are not being reported.",
  fit_failed: "Learning has hit a problem.",
  at_bound: "A price is held back by its bounds.",
  sells_out_early: "Some dates will sell out too early.",
  stays_empty: "Some dates will stay mostly empty.",
  stock_failed: "Bid prices are out of date.",
  stock_ids: "The storefront's stock ids never repeat.",
  quotes_refused: "The storefront's quotes are being refused.",
  page_of_quotes: "A page of results is being quoted item by item.",
};

export const alertTitle = ({ code }) => ALERT_TITLES[code] ?? code;
export const alertKind = ({ code }) => (code === "losing" ? "bad" : "warn");

/** @param {Status} status */
export const isLosing = (status) => status.alerts.some(({ code }) => code === "losing");

/** @param {{offer: Offer, status: Status, report?: Results}} props */
export function StateBadge({ offer, status, report }) {
  const limit = status.ramp_limit;
  if (offer.paused) return html`<${Badge} kind="warn">Paused: serving list prices<//>`;
  if (isLosing(status) || Number(report?.profit) < 0) return html`<${Badge} kind="bad">Live, and losing money<//>`;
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
