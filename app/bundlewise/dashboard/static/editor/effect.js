// Previews a definition's effect before it is saved.

import { call, offerPath } from "../lib/api.js";
import { html } from "../lib/dom.js";
import { list, money } from "../lib/format.js";
import { bullets, notice, quiet, table } from "../lib/parts.js";
import { differences, terms } from "./differences.js";

/** Each column has a heading, and may have prices and its own currency. */
export function pricesTable(columns, currency) {
  const given = columns.filter(([, prices]) => prices);
  const names = [...new Set(given.flatMap(([, prices]) => Object.keys(prices)))];
  const cells = (name) => [
    name,
    ...given.map(([, prices, own]) => (Object.hasOwn(prices, name) ? money(prices[name], own ?? currency) : "–")),
  ];
  return table(["Product", ...given.map(([heading]) => heading)], names.map(cells));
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

/** Checks the definition, and describes it against the `current` one, which a new offer does not have. @param {Offer} offer */
export async function effectOf(name, offer, current) {
  /** @type {EditEffect} */
  const { before, after, warnings } = await call("POST", offerPath(name, "/effect"), offer);
  if (before && !current) throw new Error("offer: there is one of this name already. Choose another.");
  const lines = current
    ? differences(current, offer)
    : [offer.focal, ...offer.ancillaries].map((each) => `${each.name}: ${terms(each)}`);
  const columns = [
    ["List price", after.at_list_prices.prices],
    ["Learned, now", before && pricesEitherWay(before), before?.currency],
    [before ? "Learned, after saving" : "Starting price", pricesEitherWay(after)],
  ];
  return [
    lines.length ? bullets(lines) : html("p", {}, "Nothing would change."),
    warnings.map((warning) => notice("warn", "", warning)),
    html("h3", {}, "Prices for a typical customer"),
    pricesTable(columns, after.currency),
    quiet(
      offer.paused ? "While the offer is paused, customers see the list prices." : "Saving takes effect at once.",
      before && " What was learned is kept, so a new list price alone need not move learned prices.",
    ),
  ];
}
