// Reading an offer's calendar, for the screens that use it.

import { get, offerPath } from "../lib/api.js";

/** The most that the service gives in a page, or takes in a change. */
export const MOST_ROWS = 10_000;

/** The open stocks that close first. @returns {Promise<StockList>} */
export const readFirstStocks = (name, limit = 1000) => get(offerPath(name, "/stock", { limit }));

export async function readPages(name, path, query = {}) {
  const pages = [];
  do pages.push(await get(offerPath(name, path, { ...query, limit: MOST_ROWS, cursor: pages.at(-1)?.next })));
  while (pages.at(-1).next);
  return pages;
}

/** Both dates are included, and may be past. @returns {Promise<StockOutlook[]>} */
export const readStocks = async (name, { from, to }) =>
  (await readPages(name, "/stock", { from, to })).flatMap((page) => page.stock);
