// The steps that take an offer live.

import { readFirstStocks, seemsBookedAhead } from "../calendars/stock.js";
import { readSafeguards } from "../editor/draft.js";
import { SafeguardFields } from "../editor/offer-form.js";
import { ChangedMeanwhile, changeOffer } from "../editor/saving.js";
import { Button, Dialog } from "../lib/actions.js";
import { offerLink } from "../lib/address.js";
import { binding, Choice } from "../lib/fields.js";
import { count, counted } from "../lib/format.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { Reader } from "../lib/numbers.js";
import { Card, Notice } from "../lib/parts.js";
import { html, useState } from "../lib/view.js";

const SUGGESTED = { ramp: 0.05, holdout: 0.1, pause_on_loss: true };

const ANSWERS = [
  ["yes", "Yes, as rooms and seats do"],
  ["no", "No, there is always more"],
];

/** @param {{offer: Offer}} props */
function StockQuestion({ offer }) {
  const load = useLoad(() => readFirstStocks(offer.name, 1), [offer.name]);
  const [answer, setAnswer] = useState(seemsBookedAhead(offer) ? "yes" : "no");
  const question = html`
    <${Choice} label="Can ${offer.focal.name} sell out?" options=${ANSWERS} value=${answer} onChange=${setAnswer} />
    ${
      answer === "yes" &&
      html`
      <${Notice} kind="bad" title="Do not go live yet: the storefront sends no stock.">
        Busy dates would sell out too cheaply, and the lift would show a gain while you lose money. Your developers will find the call under Connect.
      <//>
    `
    }
  `;
  return html`<${Loaded} load=${load}>${({ stock }) => (stock.length ? html`<p>The storefront sends stock, so prices allow for what runs out.</p>` : question)}<//>`;
}

/** @param {Shown & {onClose: () => void}} props */
export function GoLive({ offer, status, onClose }) {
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
        html`
        <${Notice} kind="warn" title="The storefront has not reported any outcome yet.">Prices only improve once it does.<//>
      `
      }
      <${StockQuestion} offer=${offer} />
      <${SafeguardFields} at=${binding(values, setValues)} />
    <//>
  `;
}

/** @param {Shown & {onGoLive: () => void}} props */
export function Checklist({ offer, status, mayEdit, onGoLive }) {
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
  const traffic = status.quotes
    ? `${counted(status.quotes, "quote")} so far, ${count(status.answered)} with an outcome.`
    : "Your developers add two calls, with your stock if it can sell out. Until you go live, they get your list prices.";
  const steps = [
    {
      isDone: true,
      title: "Describe what you sell",
      tab: "settings",
      detail: "No learned price will leave the bounds that you set.",
    },
    { isDone: status.imported > 0, title: "Import past offers", tab: "history", detail: imported },
    { isDone: status.answered > 0, title: "Connect the storefront", tab: "connect", detail: traffic },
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
