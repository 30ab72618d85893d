// Looking up quotes by id, customer or time.

import { call, offerPath } from "../lib/api.js";
import { fill, html } from "../lib/dom.js";
import { field, fields, text, withErrorsBeside } from "../lib/fields.js";
import { list, moment, money, moneyRange, sum } from "../lib/format.js";
import { badge, button, card, messages, quiet, row, stack, table } from "../lib/parts.js";

const SOURCES = { learner: "learned prices", holdout: "holdout, at list prices", paused: "paused, at list prices" };
const inWords = (outcome) => (outcome === null ? "not reported" : outcome ? "bought" : "declined");

/** @param {StoredQuote} quote */
function outcomeBadge(quote, lead) {
  if (quote.void) return badge("plain", "void");
  if (quote.refunded)
    return badge("warn", quote.refunded === true ? "cancelled" : `${money(quote.refunded, quote.currency)} refunded`);
  return badge(quote.outcomes[lead] ? "" : "plain", inWords(quote.outcomes[lead]));
}

/** @param {StoredQuote} quote */
function details(quote, lead) {
  const { currency, prices, quantities } = quote;
  const parts = Object.keys(quote.list_prices).filter(
    (name) => !quote.add_ons.includes(name) && (quote.bundled.length || name === lead),
  );
  const ofLead = (amount) => sum(parts.map(amount));
  const listPrices = { ...quote.list_prices, [lead]: ofLead((name) => quote.list_prices[name]) };
  const bounds = {
    ...quote.bounds,
    [lead]: {
      min_price: ofLead((name) => quote.bounds[name].min_price),
      max_price: ofLead((name) => quote.bounds[name].max_price),
    },
  };
  const cells = (name) => [
    [
      name,
      Object.hasOwn(quantities, name) && ` × ${quantities[name]}`,
      quote.items && [lead, parts[0]].includes(name) && ", cheapest item",
    ],
    Object.hasOwn(prices, name) ? html("b", {}, money(prices[name], currency)) : "in the bundle",
    Object.hasOwn(listPrices, name) ? money(listPrices[name], currency) : "–",
    Object.hasOwn(bounds, name)
      ? [moneyRange(bounds[name], currency), bounds[name].min_price === bounds[name].max_price && ", fixed"]
      : "–",
    quote.item && name === lead
      ? `bought ${quote.item}`
      : Object.hasOwn(prices, name)
        ? inWords(quote.outcomes[name])
        : "–",
  ];
  const item = ([id, price]) => [
    id,
    money(price, currency),
    money(sum([quote.item_list_prices[id], ...quote.bundled.map((name) => listPrices[name])]), currency),
    id === quote.item ? "bought" : "–",
  ];
  const covariates = Object.entries(quote.covariates).map(
    ([name, value]) => `${name} ${typeof value === "boolean" ? (value ? "yes" : "no") : value}`,
  );
  return stack(
    table(
      ["Product", "Price shown", "List price", "Bounds", "Outcome"],
      [...new Set([lead, ...parts, ...quote.add_ons])].map(cells),
    ),
    quote.items &&
      table(
        [quote.bundled.length ? "Item, as a bundle" : "Item", "Price shown", "List price", "Outcome"],
        Object.entries(quote.items).map(item),
      ),
    quiet(
      `Quote ${quote.quote_id} of ${quote.offer}. `,
      covariates.length ? `The customer had ${list(covariates)}.` : "Nothing was known of the customer.",
    ),
    quote.warnings.map((warning) => quiet(warning)),
  );
}

/** @param {StoredQuote} quote */
function entry(quote, isOpen) {
  const lead = Object.keys(quote.prices).find((name) => !quote.add_ons.includes(name));
  const [what, price] = quote.item
    ? [`${quote.item} at `, quote.items[quote.item]]
    : [`${lead} ${quote.items ? "from" : "at"} `, quote.prices[lead]];
  const isFixed =
    quote.source === "learner" &&
    Object.hasOwn(quote.bounds, lead) &&
    quote.bounds[lead].min_price === quote.bounds[lead].max_price;
  const summary = html(
    "summary",
    {},
    html("span", {}, moment(quote.created_at)),
    html("span", {}, what, html("b", {}, money(price, quote.currency))),
    html("small", {}, isFixed ? "at a fixed price" : SOURCES[quote.source]),
    outcomeBadge(quote, lead),
  );
  return html("details", { class: "quote", open: isOpen }, summary, details(quote, lead));
}

/** @param {Shown} shown @returns {View} */
export function quotesTab({ offer }) {
  const [wanted, told, found, end] = [{ id: "", customer: "", from: "", to: "" }, messages(), html("div"), row()];
  const time = (local, extra = 0) => (local ? new Date(Date.parse(local) + extra).toISOString() : undefined);

  /** In a long log a page may be empty, and the search goes on with the next. */
  async function showPage(search, cursor) {
    const { quotes, next } = await call("POST", offerPath(offer.name, "/quotes/search"), {
      ...search,
      cursor,
      limit: 25,
    });
    found.append(...quotes.map((quote) => entry(quote, !cursor && quotes.length === 1)));
    const isNarrowed = Object.values(search).some(Boolean);
    const none = next
      ? "None is among the latest quotes."
      : isNarrowed
        ? "No quote matches."
        : "The storefront has not asked for a quote yet.";
    fill(
      end,
      !found.hasChildNodes() && quiet(none),
      next &&
        button(
          "Show older quotes",
          told.guard(() => showPage(search, next)),
        ),
    );
  }

  async function find() {
    fill(found);
    fill(end);
    const lastMomentOfTheMinute = 59_999;
    if (!wanted.id)
      return showPage({
        customer: wanted.customer || undefined,
        from: time(wanted.from),
        to: time(wanted.to, lastMomentOfTheMinute),
      });
    if (!/^(?!\.+$)[\w.:-]+$/.test(wanted.id))
      throw new Error("quote_id: a quote's id has only letters, digits and . _ : -");
    fill(found, entry(await call("GET", `/quotes/${encodeURIComponent(wanted.id)}`), true));
  }

  const form = html(
    "form",
    { class: "card stack", role: "search", submit: told.guard(() => withErrorsBeside(form, find)) },
    fields(
      field("Quote id", text(wanted, "id"), {
        place: "quote_id",
        hint: "If you give one, the other fields are not used.",
      }),
      field("Customer", text(wanted, "customer"), { place: "customer", hint: "Exactly as the storefront sends it." }),
      field("From", text(wanted, "from", { type: "datetime-local" }), {
        place: "from",
        hint: "In your own time zone.",
      }),
      field("To", text(wanted, "to", { type: "datetime-local" }), { place: "to" }),
    ),
    told.node,
    row(html("button", { class: "primary" }, "Find quotes")),
  );
  const node = stack(form, card("Quotes, newest first", found, end));
  // Load only once, so that a refresh does not close an open quote.
  return { node, refresh: async () => node.isConnected || find() };
}
