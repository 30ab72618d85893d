// Reading an offer's stock, for the screens that use it.

import { get, offerPath } from "../lib/api.js";
import { addDays, dayOf, isDay } from "../lib/time.js";

const STOCKS_A_PAGE = 1000;

/** A night may close after midnight, so a date in a stock's id outranks its closing time. @param {StockOutlook} stock */
export function dayOfStock({ id, closes_at: closesAt }, timeZone) {
  const [closing, named] = [dayOf(closesAt, timeZone), /\d{4}-\d\d-\d\d/.exec(id)?.[0]];
  return isDay(named) && [-1, 0, 1].some((days) => addDays(named, days) === closing) ? named : closing;
}

/** The stocks that close first. @returns {Promise<StockList>} */
export const readFirstStocks = (name, limit = STOCKS_A_PAGE) => get(offerPath(name, "/stock", { limit }));

/** The open stocks of some days, each with its `day`. @param {Offer} offer @returns {Promise<DatedStock[]>} */
export async function readStocks({ name, timezone }, first, last) {
  const span = { from: `${addDays(first, -2)}T00:00:00Z`, to: `${addDays(last, 3)}T00:00:00Z`, limit: STOCKS_A_PAGE };
  const stocks = [];
  let cursor;
  do {
    const page = await get(offerPath(name, "/stock", { ...span, cursor }));
    stocks.push(...page.stock.map((each) => ({ ...each, day: dayOfStock(each, timezone) })));
    cursor = page.next;
  } while (cursor);
  return stocks.filter(({ day }) => first <= day && day <= last);
}
