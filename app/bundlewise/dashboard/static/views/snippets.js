// The storefront's two calls for an offer, in three languages. Names go in as JSON strings, which all three read as text.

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

const curl = (address, route, body) =>
  `curl -sS ${inShell(`${address}/${route}`)} -H "Authorization: Bearer $BUNDLEWISE_KEY" \\\n  --data ${body}`;

/** It has no comments, since zsh reads a pasted comment as a command. */
const shell = (offer, address, request) => `QUOTE=$(${curl(address, "quote", inShell(asciiJson(request)))})
printf '%s\\n' "$QUOTE"
QUOTE_ID=$(printf '%s\\n' "$QUOTE" | sed -n 's/.*"quote_id":\\("[^"]*"\\).*/\\1/p')
case $QUOTE in *'"strategy":"bundled"'*) LEAD='"bundle"' ;; *) LEAD=${inShell(asciiJson(offer.focal.name))} ;; esac
${curl(address, "feedback", `'{"quote_id":'"$QUOTE_ID"',"order":{"version":1,"lines":{'"$LEAD"':{}}}}'`)}
`;

function python(offer, address, { covariates, customer, products }) {
  const listPrices = Object.fromEntries(
    [offer.focal, ...offer.ancillaries].map((each) => [each.name, each.list_price]),
  );
  return `from bundlewise.client import Client, ListPrices

fallback = {${json(offer.name)}: ListPrices(${json(offer.currency)}, ${inPython(listPrices)})}
with Client(${json(address)}, fallback=fallback) as pricing:  # reads BUNDLEWISE_KEY
    quote = pricing.quote(
        ${json(offer.name)},
        ${inPython(covariates)},
        customer=${json(customer)},${products ? `\n        products=${inPython(products)},` : ""}
    )
    print(quote.prices)  # show these
    pricing.feedback(quote, {quote.lead: True})  # once the customer has bought`;
}

const javascript = (offer, address, request) => `async function post(route, body) {
  const response = await fetch(${json(`${address}/`)} + route, {
    method: "POST",
    headers: { Authorization: "Bearer " + process.env.BUNDLEWISE_KEY },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(2000), // on any error, show your list prices
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

const quote = await post("quote", ${json(request)});
console.log(quote.prices); // show these
const lead = quote.bundled.length ? "bundle" : ${json(offer.focal.name)};
await post("feedback", { quote_id: quote.quote_id, order: { version: 1, lines: { [lead]: {} } } }); // once the customer has bought`;

/** With a `day`, the quote has that day's stock. @param {Offer} offer */
export function snippets(offer, address, day) {
  const covariates = Object.fromEntries(Object.entries(offer.covariates).map(([name, each]) => [name, example(each)]));
  const stock = { [`${offer.focal.name}/${day}`]: { left: 12, closes_at: `${day}T18:00:00Z` } };
  const products = day ? { [offer.focal.name]: { stock } } : undefined;
  const request = { offer: offer.name, customer: "visitor-81f3", covariates, products };
  return {
    curl: shell(offer, address, request),
    undo: `${curl(address, "feedback", `'{"quote_id":'"$QUOTE_ID"',"void":true}'`)}\n`,
    Python: python(offer, address, request),
    JavaScript: javascript(offer, address, request),
  };
}
