// The service's messages in a manager's words and units.

import { PLAIN } from "./numbers.js";

/** The API's names, and what the dashboard calls them. Longer phrases come first. */
const GLOSSARY = {
  "set unanswered to no_purchase": "count a missing outcome as no purchase, under Settings",
  "turn sells_out off": "say under Settings that it cannot sell out",
  "Turn sells_out on": "Say under Settings that it can sell out",
  "sells_out is off": "Settings say that it cannot sell out",
  sells_out: "“Can it sell out?”",
  fixed_price: "the fixed price",
  min_stay: "the minimum stay",
  min_price: "the lowest price",
  max_price: "the highest price",
  list_price: "the list price",
  price_step: "the price step",
  price_ending: "the price ending",
  price_hold: "a price hold",
  public_prices: "the same price for everyone",
  pause_on_loss: "pausing on a loss",
  feedback_window: "the time to decide",
  "after to.": "after the end.",
  "an ancillary": "an extra",
  ancillaries: "extras",
  ancillary: "extra",
  "focal product": "main product",
  "covariates.": "the detail ",
  covariates: "details",
  covariate: "detail",
};
const escaped = (phrase) => phrase.replace(".", "\\.") + (phrase.endsWith(".") ? "" : "\\b");
// What stands in quotes is the user's own text, and stays as it is.
const TERMS = new RegExp(`(?<!\\w)'[^']*'|\\b(?:${Object.keys(GLOSSARY).map(escaped).join("|")})`, "g");

export function inOurWords(message) {
  const text = message
    .replace(/covariates\.(?=\s|$)/g, "details.")
    .replace(TERMS, (term) => GLOSSARY[term] ?? term)
    .replace(/^(?=(must|is|takes|needs) )/, "This ")
    .replace(/\b(a|its) the /g, "$1 ");
  return text.replace(/^(the|a|an|it|there|\w+ing) /, (word) => word[0].toUpperCase() + word.slice(1));
}

const BOUNDS = { below_minimum: "at least", not_above: "above", above_maximum: "at most", not_below: "below" };

/** An error as it stands beside its control, whose `unit` may differ from the API's. @param {Mistake} error */
export function besideControl({ code, detail, limit }, unit = PLAIN) {
  if (code === "required") return "Fill this in.";
  if (code in BOUNDS) {
    const bound = (limit / unit.size).toLocaleString("en-GB", { maximumFractionDigits: 2 });
    return `It must be ${BOUNDS[code]} ${bound}${unit.suffix}.`;
  }
  const text = inOurWords(detail);
  return text[0].toUpperCase() + text.slice(1);
}
