// The searches behind the rate calendar: one for each date, as the storefront would send it.

import { call, Problem, problemOf } from "../lib/api.js";
import { digitsOf } from "../lib/format.js";
import { Reader } from "../lib/numbers.js";
import { addDays, daysBetween, isDay } from "../lib/time.js";
import { readCovariate, readItems } from "../trying/search-request.js";
import { readFirstStocks, readStocks } from "./stock.js";
import { ruleOf, RULES } from "./usual-search.js";

const MOST_DAYS = 366;
const DAYS_A_BATCH = 100;

/**
 * A date that no one has searched for has no stock yet, so it follows the pattern of the nearest one that has.
 * Gives nothing if the ids have no such pattern, or if the date has several stocks. @param {DatedStock[]} stocks
 */
function stockOn(day, stocks) {
  const own = stocks.filter((each) => each.day === day);
  if (own.length)
    return own.length === 1 && { [own[0].id]: { left: own[0].left, closes_at: own[0].closes_at, kind: own[0].kind } };
  const distance = (each) => Math.abs(daysBetween(each.day, day));
  const [like] = stocks.filter((each) => each.id.includes(each.day)).sort((a, b) => distance(a) - distance(b));
  if (!like) return false;
  const closesAt = addDays(like.closes_at.slice(0, 10), daysBetween(like.day, day)) + like.closes_at.slice(10);
  const left = Math.max(1, ...stocks.map((each) => each.left));
  return { [like.id.replace(like.day, day)]: { left, closes_at: closesAt, kind: like.kind } };
}

/** @param {Reader} read */
function readDays(read, from, to, today) {
  if (!isDay(from) || from < today) read.refuse("from", "Choose today or a later date.");
  else if (!isDay(to) || to < from) read.refuse("to", "Choose a date that is not before the first.");
  else if (daysBetween(from, to) >= MOST_DAYS) read.refuse("to", "Choose at most a year.");
  else return Array.from({ length: daysBetween(from, to) + 1 }, (_, index) => addDays(from, index));
  return [];
}

/** A date has no request if the offer has stock and none of the date's is known. @param {Offer} offer */
async function searches(offer, at, today) {
  const read = new Reader(digitsOf(offer.focal.list_price));
  const days = readDays(read, at("from").value, at("to").value, today);
  const details = Object.entries(offer.covariates).map(([name, covariate]) => {
    const rule = RULES[ruleOf(at("rules", name).value, name, covariate)];
    const fixed = rule ? null : readCovariate(read, covariate, at("covariates", name));
    return (day) => [name, rule ? rule.of(day, today, "values" in covariate ? covariate.values : []) : fixed];
  });
  const items = read.finish(readItems(read, at, "list_price"));
  const names = Object.keys(items).length ? Object.keys(items) : [offer.focal.name];
  // Without its stock, a live offer that sells out would answer with list prices, which the public may not see.
  const hasStock = (offer.sells_out && !offer.paused) || (await readFirstStocks(offer.name, 1)).stock.length > 0;
  const stocks = hasStock ? await readStocks(offer, today, days.at(-1)) : [];
  const kinds = [...new Set(stocks.map(({ kind }) => kind))];
  const isOf = (name) => (stock) =>
    stock.kind === name || stock.id.startsWith(`${name}/`) || (kinds.length === 1 && name === offer.focal.name);
  const ofKind = new Map(names.map((name) => [name, stocks.filter(isOf(name))]));
  if (stocks.length && names.every((name) => !ofKind.get(name).length))
    throw new Problem([
      { detail: `The stock is that of: ${kinds.join(", ")}. Add each as an item, with its list price.` },
    ]);

  function request(day) {
    const lines = names.map((name) => [
      name,
      { ...items[name], ...(hasStock && { stock: stockOn(day, ofKind.get(name)) }) },
    ]);
    const known = lines.filter(([, line]) => line.stock !== false);
    const covariates = Object.fromEntries(details.map((detail) => detail(day)));
    return (
      known.length > 0 && {
        offer: offer.name,
        covariates,
        [Object.keys(items).length ? "items" : "products"]: Object.fromEntries(known),
      }
    );
  }
  return { names, dates: days.map((day) => ({ day, request: request(day) })) };
}

/** Gives the names of the columns, and each date with its request and the answer. @param {Offer} offer */
export async function readRates(offer, at, today) {
  const { names, dates } = await searches(offer, at, today);
  const [asked, answers] = [dates.filter(({ request }) => request), new Map()];
  for (let start = 0; start < asked.length; start += DAYS_A_BATCH) {
    const batch = asked.slice(start, start + DAYS_A_BATCH);
    const { results } = await call("POST", "/prices", { quotes: batch.map(({ request }) => request) });
    for (const [index, result] of results.entries()) {
      if (result.error) throw problemOf(result.error);
      answers.set(batch[index].day, result);
    }
  }
  return { names, dates: dates.map((date) => ({ ...date, answer: answers.get(date.day) })) };
}
