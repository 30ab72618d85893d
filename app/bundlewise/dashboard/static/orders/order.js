// One order as it stands, from any channel.

import { offerLink } from "../lib/address.js";
import { list, money } from "../lib/format.js";
import { amount, Badge, Table } from "../lib/parts.js";
import { moment } from "../lib/time.js";
import { html } from "../lib/view.js";

/** @param {StoredOrder} order */
function StateBadge({ void: isVoid, lines, sale, currency }) {
  if (isVoid) return html`<${Badge} kind="plain">void<//>`;
  if (!Object.keys(lines).length) return html`<${Badge} kind="warn">cancelled<//>`;
  if (Number(sale.refunded) > 0) return html`<${Badge} kind="warn">${money(sale.refunded, currency)} refunded<//>`;
  return html`<${Badge}>booked<//>`;
}

/** @param {StoredOrder} order */
function Details(order) {
  const { currency, sale } = order;
  const taken = (stock = {}) => Object.entries(stock).map(([id, units]) => html`<div>${units} × ${id}</div>`);
  const rows = Object.entries(order.lines).map(([name, line]) => [
    name,
    line.quantity,
    taken(line.stock),
    amount(line.paid, currency),
  ]);
  if (Number(order.fee) > 0) rows.push(["fee", "–", "", amount(order.fee, currency)]);
  const figures = {
    revenue: sale.revenue,
    tax: sale.tax,
    refunded: sale.refunded,
    commission: order.commission,
    profit: sale.profit,
  };
  return html`
    <div class="stack">
      ${rows.length > 0 && html`<${Table} label="Order" headings=${["Line", "Quantity", "Stock", "Paid"]} rows=${rows} />`}
      <p>It comes to ${list(Object.entries(figures).map(([name, value]) => `${name} ${money(value, currency)}`))}.</p>
      <p class="quiet">
        This is version ${order.version}, of ${moment(order.changed_at)}.
        ${order.item && ` The item is ${order.item}.`}
        ${order.plan && ` The plan is ${order.plan}.`}
        ${order.negotiated && " Its price was negotiated, so nothing is learned from it."}
      </p>
      ${order.quote_id && html`<a href=${offerLink(order.offer, "quotes", { quote_id: order.quote_id })}>Show its quote</a>`}
    </div>
  `;
}

/** @param {{order: StoredOrder, startsOpen: boolean}} props */
export const Order = ({ order, startsOpen }) => html`
  <details class="quote" open=${startsOpen}>
    <summary>
      <span>${moment(order.placed_at)}</span>
      <span><b>${order.order_id ?? `Quote ${order.quote_id}`}</b>, ${order.channel}</span>
      <small>${money(order.sale.revenue, order.currency)} of revenue</small>
      <${StateBadge} ...${order} />
    </summary>
    <${Details} ...${order} />
  </details>
`;
