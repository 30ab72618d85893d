// A report's orders and money, by the channel that sold them.

import { offerLink } from "../lib/address.js";
import { count } from "../lib/format.js";
import { amount, Card, Table } from "../lib/parts.js";
import { html } from "../lib/view.js";

const HEADINGS = ["Channel", "Orders", "Cancellations", "Revenue", "Commission", "Profit"];

/** @param {{report: Results}} props */
export function Channels({ report }) {
  const row = (name, { orders, cancellations, revenue, commission, profit }) => [
    name,
    count(orders),
    count(cancellations),
    ...[revenue, commission, profit].map((value) => amount(value, report.currency)),
  ];
  const rows = Object.entries(report.channels)
    .sort(([, a], [, b]) => Number(b.revenue) - Number(a.revenue))
    .map(([channel, figures]) =>
      row(html`<a href=${offerLink(report.offer, "orders", { channel })}>${channel}</a>`, figures),
    );
  if (!rows.length) return null;
  return html`
    <${Card}>
      <h3>Channels</h3>
      <${Table} label="By channel" headings=${HEADINGS} rows=${[...rows, row(html`<b>Total</b>`, report)]} />
      <p class="quiet">Orders include those that were cancelled. Commission lowers profit, and not revenue.</p>
    <//>
  `;
}
