// A trial, and the storefront's two calls in two languages. Names go in as JSON strings, which all read as text.
// Running any of them as it stands records nothing, so no made-up sale or stock gets among the real ones.

const json = (value) => JSON.stringify(value);

/** No shell expands anything between apostrophes, and a terminal in any locale takes ASCII. */
const inShell = (text) => `'${text.replaceAll("'", "'\\''")}'`;
const asciiJson = (value) =>
  json(value).replace(/[^ -~]/g, (each) => `\\u${each.charCodeAt(0).toString(16).padStart(4, "0")}`);

function inPython(value) {
  if (typeof value === "boolean") return value ? "True" : "False";
  if (typeof value !== "object") return json(value);
  return `{${Object.entries(value)
    .map(([name, each]) => `${json(name)}: ${inPython(each)}`)
    .join(", ")}}`;
}

const example = (each) =>
  ({ number: Math.round((each.min + each.max) / 2), boolean: false, category: each.values?.[0], id: "A1" })[each.type];

/** It has no comments, since zsh reads a pasted comment as a command. */
const trial = (address, request) =>
  `curl -sS ${inShell(`${address}/preview`)} -H "Authorization: Bearer $BUNDLEWISE_KEY" \\\n  --data ${inShell(asciiJson(request))}\n`;

const productsWith = (offer, stock) => `{${json(offer.focal.name)}: {"stock": ${stock}}}`;

function python(offer, address, examples) {
  const listPrices = Object.fromEntries(
    [offer.focal, ...offer.ancillaries, ...offer.packages].map((each) => [each.name, each.list_price]),
  );
  const parts = Object.fromEntries(offer.packages.map((each) => [each.name, each.includes]));
  const levied = [offer.focal, ...offer.ancillaries].filter((each) => Number(each.levy));
  const more = [
    offer.packages.length ? `, packages=${json(parts)}` : "",
    levied.length ? `, levies=${inPython(Object.fromEntries(levied.map((each) => [each.name, each.levy])))}` : "",
  ].join("");
  return `from bundlewise.client import Client, ListPrices

fallback = {${json(offer.name)}: ListPrices(${json(offer.currency)}, ${inPython(listPrices)}${more})}
pricing = Client(${json(address)}, fallback=fallback)  # reads BUNDLEWISE_KEY


# Show the quote's prices. For example:
${Object.entries(examples)
  .map(([name, value]) => `#   ${name} = ${inPython(value)}`)
  .join("\n")}
def ask_for_quote(${Object.keys(examples).join(", ")}):
    return pricing.quote(${json(offer.name)}, covariates, customer=customer${offer.sells_out ? `, products=${productsWith(offer, "stock")}` : ""})


def report_sale(quote):
    pricing.feedback(quote, {quote.lead: True})`;
}

const javascript = (offer, address, examples) => `async function post(route, body) {
  const response = await fetch(${json(`${address}/`)} + route, {
    method: "POST",
    headers: { Authorization: "Bearer " + process.env.BUNDLEWISE_KEY },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(2000), // on any error, show your list prices
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

// Show the quote's prices. For example:
${Object.entries(examples)
  .map(([name, value]) => `//   ${name} = ${asciiJson(value)}`)
  .join("\n")}
function askForQuote(${Object.keys(examples).join(", ")}) {
  return post("quote", { offer: ${json(offer.name)}, customer, covariates${offer.sells_out ? `, products: ${productsWith(offer, "stock")}` : ""} });
}

function reportSale(quote) {
  const lead = quote.bundled.length ? "bundle" : ${json(offer.focal.name)};
  return post("feedback", { quote_id: quote.quote_id, order: { version: 1, lines: { [lead]: {} } } });
}`;

const channels = (offer, address) => `from bundlewise.client import Client

pricing = Client(${json(address)})  # reads BUNDLEWISE_KEY


# Send these to your channels whenever the prices.changed webhook arrives.
def read_rates():
    return pricing.rates(${json(offer.name)})


# The stock has the units of each id in the calendar. Send every change with a higher version.
def report_order(order_id, version, channel, placed_at, stock, paid, commission=0):
    lines = {${json(offer.focal.name)}: {"stock": stock, "paid": paid}} if stock else {}
    order = {"order_id": order_id, "version": version, "channel": channel, "placed_at": placed_at, "lines": lines}
    return pricing.orders([{"offer": ${json(offer.name)}, "commission": commission, **order}])`;

/** If the offer sells out, the examples have the stock of this `day`. @param {Offer} offer */
export function snippets(offer, address, day) {
  const covariates = Object.fromEntries(Object.entries(offer.covariates).map(([name, each]) => [name, example(each)]));
  const stock = { [`${offer.focal.name}/${day}`]: { left: 12, closes_at: `${day}T18:00:00Z` } };
  const visitor = { customer: "visitor-81f3", covariates };
  const products = offer.sells_out ? { [offer.focal.name]: { stock } } : undefined;
  const examples = offer.sells_out ? { ...visitor, stock } : visitor;
  return {
    curl: trial(address, { offer: offer.name, ...visitor, products }),
    channels: channels(offer, address),
    Python: python(offer, address, examples),
    JavaScript: javascript(offer, address, examples),
  };
}
