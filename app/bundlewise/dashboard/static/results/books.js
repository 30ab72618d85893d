// A report's money, exactly, by product and by period.

import { Button } from "../lib/actions.js";
import { download, spreadsheet } from "../lib/files.js";
import { amount, Card, ScrollingTable, Table } from "../lib/parts.js";
import { periodName } from "../lib/time.js";
import { html } from "../lib/view.js";

const MEASURES = { revenue: "Revenue", discounts: "Discounts", refunded: "Refunds", tax: "Tax", profit: "Profit" };
const WHEN_IT_COUNTS = {
  orders: " A sale and its refunds count on the day of its quote, or else on the day that it was placed.",
  changes: " A sale, a change and a refund each count on the day that they were made, so a past month stays as it was.",
};

/** @param {Results} report */
function asSpreadsheet({ periods, currency, timezone }) {
  // Swedes write times as ISO 8601 does, which any spreadsheet reads.
  const local = (time) => new Date(time).toLocaleString("sv", { timeZone: timezone });
  const lines = periods.flatMap((period) =>
    Object.entries(period.products ?? { "": period }).map(([product, money]) => [
      local(period.start),
      product,
      currency,
      ...Object.keys(MEASURES).map((name) => money[name]),
    ]),
  );
  return spreadsheet([[`from (${timezone})`, "product", "currency", ...Object.keys(MEASURES)], ...lines]);
}

/** @param {{report: Results}} props */
export function Books({ report }) {
  const { currency, products, periods, period_seconds: seconds, timezone } = report;
  const row = (name, money) => [name, ...Object.keys(MEASURES).map((measure) => amount(money[measure], currency))];
  const byProduct = [
    ...Object.entries(products ?? {}).map(([name, money]) => row(name, money)),
    row(html`<b>Total</b>`, report),
  ];
  const byPeriod = periods.map((period) => row(periodName(period.start, seconds, timezone), period)).reverse();
  return html`
    <${Card}>
      <div class="heading">
        <h3>Revenue and profit</h3>
        <${Button} kind="small" onClick=${() => download(`${report.offer}-revenue.csv`, asSpreadsheet(report))}>Download as a spreadsheet<//>
      </div>
      <${Table} label="By product" headings=${["Product", ...Object.values(MEASURES)]} rows=${byProduct} />
      <details>
        <summary>By ${{ 3600: "hour", 86400: "day", 604800: "week" }[seconds] ?? "period"}</summary>
        <${ScrollingTable} label="Revenue over time" headings=${["From", ...Object.values(MEASURES)]} rows=${byPeriod} />
      </details>
      <p class="quiet">
        Revenue is what was paid and not given back, without tax. Discounts and refunds include tax, and are already taken off.
        ${WHEN_IT_COUNTS[report.basis]}
      </p>
    <//>
  `;
}
