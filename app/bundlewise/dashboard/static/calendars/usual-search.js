// What the storefront would send for a date, as far as its latest quotes and the names of its details tell.

import { call, offerPath } from "../lib/api.js";
import { digitsOf } from "../lib/format.js";
import { dayName, daysBetween } from "../lib/time.js";

const [RECENT_QUOTES, MOST_ITEMS] = [100, 30];

const weekday = (day) => new Date(day).getUTCDay();
const among = (values, name) =>
  values.find((value) => value.slice(0, 3).toLowerCase() === name.slice(0, 3).toLowerCase());

/** The ways in which a detail can follow from the date. `named` finds the details that probably do. */
export const RULES = {
  days: {
    label: "Days until the date",
    type: "number",
    named: /ahead|advance|lead/i,
    of: (day, today) => daysBetween(today, day),
  },
  month: { label: "The month, from 1 to 12", type: "number", named: /month/i, of: (day) => Number(day.slice(5, 7)) },
  night: { label: "Always 1, as for one night", type: "number", named: /^nights$|length.of.stay/i, of: () => 1 },
  friday: { label: "Yes on Friday and Saturday", type: "boolean", named: /weekend/i, of: (day) => weekday(day) >= 5 },
  saturday: { label: "Yes on Saturday and Sunday", type: "boolean", named: /^$/, of: (day) => weekday(day) % 6 === 0 },
  weekday: {
    label: "The day of the week",
    type: "category",
    named: /week/i,
    of: (day, _, values) => among(values, dayName(day, { weekday: "long" })),
  },
  monthName: {
    label: "The month",
    type: "category",
    named: /month/i,
    of: (day, _, values) => among(values, dayName(day, { month: "long" })),
  },
};

/** The rule that was chosen for a detail, or else the one that its name suggests. "" means one value for all dates. */
export function ruleOf(chosen, name, { type }) {
  const fitting = Object.keys(RULES).filter((id) => RULES[id].type === type);
  return chosen === "" || fitting.includes(chosen) ? chosen : (fitting.find((id) => RULES[id].named.test(name)) ?? "");
}

/** The details that follow from a date, as a form holds them. @param {Offer} offer */
export function detailsOn(offer, day, today) {
  const details = Object.entries(offer.covariates).map(([name, covariate]) => {
    const value = RULES[ruleOf(undefined, name, covariate)]?.of(
      day,
      today,
      "values" in covariate ? covariate.values : [],
    );
    return [name, typeof value === "boolean" ? (value ? "yes" : "no") : value];
  });
  return Object.fromEntries(details);
}

/** The items of the latest quotes, each with its latest list price for one. @param {Offer} offer */
export async function readUsualItems(offer) {
  const { quotes } = await call("POST", offerPath(offer.name, "/quotes/search"), { limit: RECENT_QUOTES });
  const listPrices = new Map();
  for (const { item_list_prices: totals, quantities } of quotes.toReversed()) {
    const quantity = Object.hasOwn(quantities, offer.focal.name) ? quantities[offer.focal.name] : 1;
    for (const [id, total] of Object.entries(totals ?? {}))
      listPrices.set(id, (total / quantity).toFixed(digitsOf(total)));
  }
  return [...listPrices]
    .slice(-MOST_ITEMS)
    .map(([id, price]) => ({ id, list_price: price }))
    .sort((a, b) => a.list_price - b.list_price);
}
