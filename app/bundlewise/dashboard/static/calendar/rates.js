// Public rates: their download, and how an offer comes to have them.

import { ChangedMeanwhile, changeOffer } from "../editor/saving.js";
import { Dialog, Opens } from "../lib/actions.js";
import { download, spreadsheet } from "../lib/files.js";
import { Notice } from "../lib/parts.js";
import { html, useState } from "../lib/view.js";
import { readPages } from "./stock.js";

const [HOUR, DAY] = [3600, 86_400];
const COLUMNS = ["date", "kind", "id", "price", "left", "closed", "min_stay"];

/** @param {Offer} offer */
export const hasRates = (offer) => offer.public_prices && offer.price_hold >= HOUR;

export async function downloadRates(name, today) {
  /** @type {Rates[]} */
  const pages = await readPages(name, "/rates");
  const extras = Object.keys(pages[0].add_ons);
  const lines = pages.flatMap(({ rates, add_ons: addOns, currency, holds_until: holdsUntil }) =>
    rates.map((rate) => [
      ...COLUMNS.map((each) => rate[each]),
      ...extras.map((each) => addOns[each]),
      currency,
      holdsUntil,
    ]),
  );
  if (!lines.length)
    return html`<${Notice} kind="warn">There are no rates to download, since no coming date has a list price. Select dates and give them one.<//>`;
  download(`${name}-rates-${today}.csv`, spreadsheet([[...COLUMNS, ...extras, "currency", "holds_until"], ...lines]));
}

/** @param {{offer: Offer, onClose: () => void}} props */
function MakePublic({ offer, onClose }) {
  const [base, setBase] = useState(offer);
  const keepsItsHold = base.price_hold >= HOUR;
  async function submit() {
    const theirs = await changeOffer(base, "PATCH", { public_prices: true, ...(!keepsItsHold && { price_hold: DAY }) });
    if (!theirs) return null;
    setBase(theirs);
    return html`<${ChangedMeanwhile} base=${base} theirs=${theirs}>You have changed nothing yet. Try again if you still want rates.<//>`;
  }
  return html`
    <${Dialog} title="Turn on public rates?" verb="Turn on" onSubmit=${submit} onClose=${onClose}>
      <p>Everyone will see the same price for a date${!keepsItsHold && ", and it will be held for a day"}. You can change this under Settings.</p>
    <//>
  `;
}

/** @param {{offer: Offer, mayEdit: boolean}} props */
export const NoRates = ({ offer, mayEdit }) => html`
  <${Notice} kind="stack">
    <p><b>This offer has no public rates.</b> For one rate a date, which you can download, its prices must be public and held for an hour or more.</p>
    <div class="row">
      ${mayEdit && html`<${Opens} label="Turn on public rates…">${(close) => html`<${MakePublic} offer=${offer} onClose=${close} />`}<//>`}
    </div>
  <//>
`;
