// The steps that take an offer live. Its dialog is the only way to do so, the first time and after a pause.

import { hasRates } from "../calendar/rates.js";
import { readFirstStocks } from "../calendar/stock.js";
import { readSafeguards } from "../editor/draft.js";
import { sellingOutInWords } from "../editor/effect.js";
import { SafeguardFields } from "../editor/offer-form.js";
import { ChangedMeanwhile, changeOffer } from "../editor/saving.js";
import { Button, Dialog } from "../lib/actions.js";
import { offerLink } from "../lib/address.js";
import { binding } from "../lib/fields.js";
import { count, counted } from "../lib/format.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { Reader } from "../lib/numbers.js";
import { Card, Notice } from "../lib/parts.js";
import { html, useState } from "../lib/view.js";
import { alertKind, alertTitle, seriousAlerts } from "./alerts.js";

const SUGGESTED = { ramp: 0.05, holdout: 0.1, pause_on_loss: true };

/** Whether the storefront does as the offer's settings say. @param {{offer: Offer}} props */
function StockCheck({ offer }) {
  const load = useLoad(() => readFirstStocks(offer.name, 1), [offer.name]);
  function show({ stock }) {
    const meaning = sellingOutInWords(offer);
    if (offer.sells_out && !stock.length)
      return html`<${Notice} kind="bad" title="So far the storefront sends no stock.">${meaning} Your developers will find the call under Connect.<//>`;
    if (!offer.sells_out && stock.length)
      return html`<${Notice} kind="bad" title="The calendar has stock, but Settings say that nothing sells out.">Correct that first, or the lift will be wrong.<//>`;
    return html`<p>${meaning}</p>`;
  }
  return html`<${Loaded} load=${load}>${show}<//>`;
}

/** Such orders teach prices without any quote. @param {Offer} offer @param {Shown["allTime"]} allTime */
const ordersAtRates = (offer, allTime) => (hasRates(offer) && allTime.data?.orders) || 0;

/** @returns {Generator<[string, string]>} */
function* missingSafeguards(values) {
  const { ramp, holdout, pause_on_loss: pausesOnLoss } = readSafeguards(new Reader(), values);
  if (!ramp) yield ["There is no ramp.", "Prices may go anywhere within your bounds at once."];
  if (!holdout)
    yield [
      "There is no holdout.",
      "No quotes are compared with list prices, so the offer cannot pause itself after a loss.",
    ];
  else if (!pausesOnLoss) yield ["The offer will not pause itself.", "After a loss it stays live."];
}

/** @param {Shown & {onClose: () => void}} props */
export function GoLive({ offer, status, allTime, onClose }) {
  const [base, setBase] = useState(offer);
  const [values, setValues] = useState(
    Object.fromEntries(Object.entries(SUGGESTED).map(([name, usual]) => [name, offer[name] || usual])),
  );

  async function submit() {
    const read = new Reader();
    const theirs = await changeOffer(base, "PATCH", read.finish({ ...readSafeguards(read, values), paused: false }));
    if (!theirs) return null;
    const changed = Object.keys(SUGGESTED).filter((name) => theirs[name] !== base[name]);
    setValues({ ...values, ...Object.fromEntries(changed.map((name) => [name, theirs[name]])) });
    setBase(theirs);
    return html`<${ChangedMeanwhile} base=${base} theirs=${theirs}>You have changed nothing yet. Check the figures above, and go live again.<//>`;
  }
  return html`
    <${Dialog} title="Go live with ${offer.name}" verb="Go live" onSubmit=${submit} onClose=${onClose}>
      <p>From now on customers get learned prices, always within your bounds. You can pause at any time.</p>
      ${
        !status.answered &&
        !ordersAtRates(offer, allTime) &&
        html`
        <${Notice} kind="warn" title="The storefront has not reported any outcome yet.">Prices only improve once it does.<//>
      `
      }
      ${seriousAlerts(status).map((alert) => html`<${Notice} kind=${alertKind(alert)} title="An alert still stands:">${alertTitle(alert)}<//>`)}
      <${StockCheck} offer=${offer} />
      <${SafeguardFields} at=${binding(values, setValues)} />
      ${[...missingSafeguards(values)].map(([title, text]) => html`<${Notice} kind="bad" title=${title}>${text}<//>`)}
    <//>
  `;
}

/** @param {Shown & {onGoLive: () => void}} props */
export function Checklist({ offer, status, allTime, mayEdit, onGoLive }) {
  const step = ({ isDone = false, title, tab = "", detail }) => html`
    <li class=${isDone ? "done" : ""}>
      <div>
        ${tab ? html`<a href=${offerLink(offer.name, tab)}>${title}</a>` : title}
        <p class="quiet">${isDone && "Done. "}${detail}</p>
      </div>
    </li>
  `;
  const imported = status.imported
    ? `${counted(status.imported, "row")} imported.`
    : "This is optional, and gives learning a head start.";
  const orders = ordersAtRates(offer, allTime);
  const traffic = status.quotes
    ? `${counted(status.quotes, "quote")} so far, ${count(status.answered)} with an outcome.`
    : orders
      ? `${counted(orders, "order")} so far.`
      : `Your developers add two calls${offer.sells_out ? ", and send your stock" : ""}. Until you go live, they get your list prices.`;
  const steps = [
    {
      isDone: true,
      title: "Describe what you sell",
      tab: "settings",
      detail: "No learned price will leave the bounds that you set.",
    },
    { isDone: status.imported > 0, title: "Import past offers", tab: "history", detail: imported },
    { isDone: status.answered + orders > 0, title: "Connect the storefront", tab: "connect", detail: traffic },
    { title: "Check the prices", tab: "try", detail: "See what a few customers would be offered." },
    {
      title: "Go live with a ramp and a holdout",
      detail: "Prices leave your list prices slowly, and the gain is measured.",
    },
  ];
  return html`
    <${Card} title="Before you go live">
      <ol class="steps">${steps.map(step)}</ol>
      ${mayEdit && html`<div class="row"><${Button} onClick=${onGoLive}>Choose a ramp and a holdout…<//></div>`}
    <//>
  `;
}
