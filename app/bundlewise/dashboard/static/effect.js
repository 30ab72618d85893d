// What a definition would do, shown before it is saved.

import { call, offerPath } from "./api.js";
import { differences } from "./differences.js";
import { html } from "./dom.js";
import { money } from "./format.js";
import { bullets, notice, quiet, table } from "./parts.js";

/** Two sets of prices side by side, or one where there is no other. `columns` are pairs of a heading and prices. */
export function pricesTable(columns, currency) {
  const given = columns.filter(([, prices]) => prices);
  const names = [...new Set(given.flatMap(([, prices]) => Object.keys(prices)))];
  const cells = (name) => [name, ...given.map(([, prices, own]) => (Object.hasOwn(prices, name) ? money(prices[name], own ?? currency) : "–"))];
  return table(["Product", ...given.map(([heading]) => heading)], names.map(cells));
}

/** Checks the definition, and describes it against the `current` one, which a new offer does not have. @param {Offer} offer */
export async function effectOf(name, offer, current) {
  /** @type {EditEffect} */
  const { before, after, warnings } = await call("POST", offerPath(name, "/effect"), offer);
  if (before && !current) throw new Error("offer: there is one of this name already. Choose another.");
  const lines = current ? differences(current, offer) : [];
  const columns = [
    ["List price", after.at_list_prices.prices],
    ["Learned, now", before?.prices, before?.currency],
    [before ? "Learned, after saving" : "First price once live", after.prices],
  ];
  const bundle = (plan, when) => plan?.bundled.length > 0 && `${when} the bundle includes ${plan.bundled.join(", ")}. `;
  return [
    current && (lines.length ? bullets(lines) : html("p", {}, "Nothing would change.")),
    warnings.map((warning) => notice("warn", "", warning)),
    html("h3", {}, "Prices for a typical customer"),
    pricesTable(columns, after.currency),
    quiet(
      bundle(before, "Now"),
      bundle(after, before ? "After saving," : "At first,"),
      offer.paused ? "The offer is paused, so customers see the list prices." : "Saving takes effect at once.",
      before && " What was learned is kept, so a new list price alone need not move learned prices.",
    ),
  ];
}
