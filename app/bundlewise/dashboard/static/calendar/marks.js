// A stock's state and settings in words, for its cell and its details.

import { count, money } from "../lib/format.js";
import { inOurWords } from "../lib/words.js";

const ATTENTION = {
  overbooked: ["over", "Overbooked"],
  sells_out: ["busy", "Likely to sell out"],
  stays_empty: ["slow", "Mostly empty"],
};

/** Gives a look and a few words. @param {StockOutlook} stock */
export function stateOf({ attention, closed, left }) {
  if (attention) return ATTENTION[attention];
  if (closed) return ["gone", "Closed"];
  return left === 0 ? ["gone", "Sold out"] : ["", ""];
}

/** @param {StockOutlook} stock */
export const isPast = (stock, now) => Date.parse(stock.closes_at) <= Date.parse(now);

/** A warning of the service starts with the path of its row. */
export const warningInWords = (warning) => inOurWords(warning.replace(/^stock\./, ""));

export const units = (number) => count(Math.round(number));

/** What holds its price or its sales. @param {StockOutlook} stock */
export const settingsOf = (stock, currency) =>
  [
    stock.closed && stock.attention && "Closed",
    stock.fixed_price && "Fixed price",
    stock.min_price && `Floor ${money(stock.min_price, currency)}`,
    stock.max_price && `Ceiling ${money(stock.max_price, currency)}`,
    stock.min_stay && `Minimum stay ${stock.min_stay}`,
    stock.held_out && "Holdout",
  ].filter(Boolean);
