// Looking up orders by id, channel or stock.

import { call, getIfAny, offerPath, Problem } from "../lib/api.js";
import { Text } from "../lib/fields.js";
import { isId, Search } from "../lib/search.js";
import { html } from "../lib/view.js";
import { Order } from "./order.js";

const ORDERS_AT_A_TIME = 25;

/** @returns {Promise<{orders: StoredOrder[], next?: string}>} */
async function find(name, { order_id: id, channel, stock }, cursor) {
  if (!id) {
    const filters = { channel: channel || undefined, stock: stock || undefined };
    return call("POST", offerPath(name, "/orders/search"), { ...filters, cursor, limit: ORDERS_AT_A_TIME });
  }
  if (!isId(id))
    throw new Problem([{ field: "order_id", detail: "An order's id has only letters, digits and . _ : -" }]);
  const order = await getIfAny(offerPath(name, `/orders/${encodeURIComponent(id)}`));
  return { orders: order ? [order] : [] };
}

const found = ({ orders }, isNarrowed) => html`
  <div>${orders.map((order) => html`<${Order} key="${order.order_id} ${order.quote_id}" order=${order} startsOpen=${orders.length === 1} />`)}</div>
  ${orders.length === 0 && html`<p class="quiet">${isNarrowed ? "No order matches." : "No order has been reported yet."}</p>`}
`;

/** @param {Shown} shown */
export function OrdersTab({ offer, allTime }) {
  const fields = (at) => html`
    <${Text} label="Order id" hint="If you give one, the other fields are not used." ...${at("order_id")} />
    <${Text} label="Channel" list="channels" ...${at("channel")} />
    <${Text} label="Stock" hint="Its id, as the calendar shows it." ...${at("stock")} />
    <datalist id="channels">${Object.keys(allTime.data?.channels ?? {}).map((name) => html`<option value=${name} />`)}</datalist>
  `;
  return html`
    <${Search} things="orders" title="Orders, newest first" terms=${["order_id", "channel", "stock"]} fields=${fields}
      find=${(search, cursor) => find(offer.name, search, cursor)}>${found}<//>
  `;
}
