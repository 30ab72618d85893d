// What a definition would do, before it is saved.

import { call, offerPath } from "../lib/api.js";
import { list } from "../lib/format.js";
import { amount, Bullets, Notice, Table } from "../lib/parts.js";
import { html } from "../lib/view.js";
import { inOurWords } from "../lib/words.js";
import { contents, differences, terms } from "./differences.js";

/** It also checks the definition. @returns {Promise<EditEffect>} */
export const readEffect = (offer) => call("POST", offerPath(offer.name, "/effect"), offer);

/** Each column has a heading, and may have prices and its own currency. */
export function PricesTable({ columns, currency }) {
  const given = columns.filter(([, prices]) => prices);
  const names = [...new Set(given.flatMap(([, prices]) => Object.keys(prices)))];
  const cells = (name) => [
    name,
    ...given.map(([, prices, own]) => (Object.hasOwn(prices, name) ? amount(prices[name], own ?? currency) : "–")),
  ];
  return html`<${Table} headings=${["Product", ...given.map(([heading]) => heading)]} rows=${names.map(cells)} />`;
}

/** Gives both separate and best-bundle prices, since customers may see either. @param {Preview} preview */
function pricesEitherWay(preview) {
  const plans = [preview, ...preview.alternatives];
  const bundle = plans.find((plan) => plan.bundled.length);
  return {
    ...plans.find((plan) => !plan.bundled.length)?.prices,
    ...(bundle && { [`bundle with ${list(bundle.bundled)}`]: bundle.prices.bundle }),
  };
}

/** What the answer to "Can it sell out?" means for prices. @param {Offer} offer */
export const sellingOutInWords = ({ sells_out: sellsOut, focal }) =>
  sellsOut
    ? `Prices allow for ${focal.name} selling out. A quote that does not say how many are left gets your list prices.`
    : `Prices assume that ${focal.name} never sells out. If it can, busy dates will sell too cheaply.`;

/** The changes that can break the storefront, or take away what protects a live offer. @param {Offer} old @param {Offer} now */
function* dangers(old, now) {
  const goneDetails = Object.keys(old.covariates).filter((name) => !Object.hasOwn(now.covariates, name));
  const retyped = Object.entries(now.covariates)
    .filter(([name, { type }]) => Object.hasOwn(old.covariates, name) && old.covariates[name].type !== type)
    .map(([name]) => name);
  const failing = "The storefront's quotes may fail.";
  if (![now.focal, ...now.ancillaries].some(({ name }) => name === old.focal.name))
    yield [failing, `A quote that names ${old.focal.name} will be refused. Tell your developers first.`];
  if (goneDetails.length)
    yield ["A detail is removed.", `Prices will ignore ${list(goneDetails)}, even if the storefront sends that.`];
  if (retyped.length)
    yield [failing, `A quote that sends ${list(retyped)} as before may be refused. Tell your developers first.`];
  if (old.public_prices && !now.public_prices)
    yield ["Prices stop being public.", "Two visitors may see two prices, and listings and feeds get an error."];
  if (old.sells_out !== now.sells_out)
    yield [now.sells_out ? "Every quote will need its stock." : "Stock is no longer required.", sellingOutInWords(now)];
  if (now.paused) return;
  if (old.ramp && !now.ramp) yield ["The ramp ends.", "Prices may go anywhere within your bounds at once."];
  if (old.holdout && !now.holdout)
    yield ["The holdout ends.", "The lift is no longer measured, so a loss would go unnoticed."];
  else if (old.pause_on_loss && !now.pause_on_loss)
    yield ["The offer will not pause itself.", "After a loss it stays live."];
}

/** A new offer has no `current` version. @param {{effect: EditEffect, offer: Offer, current?: Offer}} props */
export function Effect({ effect: { before, after, warnings }, offer, current }) {
  const lines = current
    ? differences(current, offer)
    : [
        ...[offer.focal, ...offer.ancillaries].map((each) => `${each.name}: ${terms(each)}`),
        ...offer.packages.map((each) => `${each.name}: ${contents(each)}`),
        sellingOutInWords(offer),
      ];
  const columns = [
    ["List price", after.at_list_prices.prices],
    ["Learned, now", before && pricesEitherWay(before), before?.currency],
    [before ? "Learned, after saving" : "Starting price", pricesEitherWay(after)],
  ];
  return html`
    ${current && [...dangers(current, offer)].map(([title, text]) => html`<${Notice} kind="bad" title=${title}>${text}<//>`)}
    ${lines.length ? html`<${Bullets} lines=${lines} />` : html`<p>Nothing would change.</p>`}
    ${warnings.map((warning) => html`<${Notice} kind="warn">${inOurWords(warning)}<//>`)}
    <h3>Prices for a typical customer</h3>
    <${PricesTable} columns=${columns} currency=${after.currency} />
    <p class="quiet">
      ${offer.paused ? "While the offer is paused, customers see the list prices." : "Saving takes effect at once."}
      ${before && " What was learned is kept, so a new list price alone need not move learned prices."}
    </p>
  `;
}
