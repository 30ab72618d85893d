// What each extra and package sold, and whether learned prices earn more from them than list prices do.

import { Button } from "../lib/actions.js";
import { download, spreadsheet } from "../lib/files.js";
import { count, percent } from "../lib/format.js";
import { amount, Card, Table } from "../lib/parts.js";
import { html } from "../lib/view.js";
import { moreOrLess, verdict } from "./lift.js";

/** @param {Results["lift"]} lift */
const liftInWords = (lift) =>
  `From extras alone, learned prices ${verdict(lift) ? "earned" : "seem to have earned"} ${moreOrLess(lift.estimate)} profit ` +
  `than list prices (between ${moreOrLess(lift.low)} and ${moreOrLess(lift.high)}). Cheaper extras may also sell more of the main product.`;

/** @param {{offer: Offer, report: Results}} props */
export function Extras({ offer, report: { products, packages, currency, extras_lift: lift } }) {
  const extras = Object.entries(products ?? {}).filter(([name]) => name !== offer.focal.name);
  if (!extras.length) return null;
  const rows = [
    ...extras.map(([name, figures]) => ({ name, kind: "extra", ...figures })),
    ...Object.entries(packages).map(([name, figures]) => ({ name, kind: "package", ...figures })),
  ];
  const cells = ({ name, kind, units, take_up: takeUp, revenue }) => [
    kind === "package" ? `${name}, a package` : name,
    count(units),
    percent(takeUp),
    amount(revenue, currency),
  ];
  const columns = ["name", "kind", "units", "take_up", "revenue"];
  const file = () =>
    spreadsheet([
      [...columns, "currency"],
      ...rows.map((row) => [...columns.map((each) => row[each] ?? ""), currency]),
    ]);
  return html`
    <${Card}>
      <div class="heading">
        <h3>Extras and packages</h3>
        <${Button} kind="small" onClick=${() => download(`${offer.name}-extras.csv`, file())}>Download the extras<//>
      </div>
      ${lift && html`<p id="extras-lift">${liftInWords(lift)}</p>`}
      <${Table} label="Extras and packages" headings=${["Extra", "Units", "Take-up", "Revenue"]} rows=${rows.map(cells)} />
      <p class="quiet">
        Take-up is the share of bookings that have any.
        ${rows.length > extras.length && " An extra's figures include what was sold in packages, so do not add the two."}
      </p>
    <//>
  `;
}
