// A plan with packages, as a shopper would see it: the plain product and each package side by side, then the add-ons.

import { Tick } from "../lib/fields.js";
import { list, sum } from "../lib/format.js";
import { amount } from "../lib/parts.js";
import { html, useState } from "../lib/view.js";

/** @param {{plan: Forecast, offer: Offer, currency: string}} props */
export function Menu({ plan: { prices, packages, add_ons: addOns, items }, offer, currency }) {
  const [[chosen, setChosen], [ticked, setTicked]] = [useState(""), useState([])];
  const lead = prices[offer.focal.name];
  const groupOf = (name) => offer.ancillaries.find((each) => each.name === name).group;
  const areRivals = (one, other) => one === other || (groupOf(one) && groupOf(one) === groupOf(other));
  const open = addOns.filter((name) => !packages[chosen]?.some((part) => areRivals(part, name)));
  const taken = open.filter((name) => ticked.includes(name));
  const tick = (name, isOn) => setTicked([...ticked.filter((each) => !areRivals(each, name)), ...(isOn ? [name] : [])]);

  function choice([name, parts]) {
    const saving = name && sum([...parts.map((part) => prices[part]), `-${prices[name]}`]);
    return html`
      <label class="choice">
        <span><input type="radio" name="package" checked=${chosen === name} onInput=${() => setChosen(name)} /> <b>${name || offer.focal.name}</b></span>
        <span>${items && "from "}<b>${amount(name ? sum([lead, prices[name]]) : lead, currency)}</b></span>
        <small>${name ? `with ${list(parts)}` : "by itself"}</small>
        ${Number(saving) > 0 && html`<small>saves ${amount(saving, currency)}</small>`}
      </label>
    `;
  }
  const addOn = (name) => html`
    <${Tick} label=${html`${name} +${amount(prices[name], currency)}`} value=${taken.includes(name)} onChange=${(isOn) => tick(name, isOn)} />
  `;
  const total = sum([lead, ...[chosen, ...taken].filter(Boolean).map((key) => prices[key])]);
  return html`
    <section class="stack" aria-label="What the shopper sees">
      <h2>What the shopper sees</h2>
      <div class="menu" role="radiogroup" aria-label="Packages">${[["", []], ...Object.entries(packages)].map(choice)}</div>
      <div class="row">${open.map(addOn)}</div>
      <p>They would pay ${items && "from "}<b id="menu-total">${amount(total, currency)}</b>.</p>
    </section>
  `;
}
