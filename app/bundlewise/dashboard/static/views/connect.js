// The storefront's two calls for this offer, ready to copy.

import { html } from "../lib/dom.js";
import { button, card, messages, notice, stack } from "../lib/parts.js";

const json = (value) => JSON.stringify(value);
const example = (each) =>
  ({ number: Math.round((each.min + each.max) / 2), boolean: false, category: each.values?.[0], id: "A1" })[each.type];

/** Names go in as JSON strings, which all three languages read as text. @param {Offer} offer */
function snippets(offer, address) {
  const covariates = Object.fromEntries(Object.entries(offer.covariates).map(([name, each]) => [name, example(each)]));
  const request = { offer: offer.name, customer: "visitor-81f3", covariates };
  const listPrices = json(
    Object.fromEntries([offer.focal, ...offer.ancillaries].map((each) => [each.name, each.list_price])),
  );
  const inPython = `{${Object.entries(covariates)
    .map(([name, value]) => `${json(name)}: ${value === false ? "False" : json(value)}`)
    .join(", ")}}`;
  const curl = (route, body) =>
    `curl -sS ${json(`${address}/${route}`)} \\\n  -H "Authorization: Bearer $BUNDLEWISE_KEY" --data-binary @- <<'END'\n${json(body)}\nEND`;
  const id = `trial-${Date.now().toString(36)}`;
  return {
    curl: `${curl("quote", { ...request, quote_id: id })}

# A trial is voided, so that nothing is learned from it. A real outcome is keyed like
# the quote's prices: "outcomes": ${json({ [offer.focal.name]: true })}
${curl("feedback", { quote_id: id, void: true })}`,
    Python: `from bundlewise.client import Client, ListPrices

fallback = {${json(offer.name)}: ListPrices(${json(offer.currency)}, ${listPrices})}
with Client(${json(address)}, fallback=fallback) as pricing:  # reads BUNDLEWISE_KEY
    quote = pricing.quote(${json(offer.name)}, ${inPython}, customer="visitor-81f3")
    print(quote.prices)  # show these
    pricing.feedback(quote, {quote.lead: True})  # once the customer has bought`,
    JavaScript: `async function post(route, body) {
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
await post("feedback", { quote_id: quote.quote_id, outcomes: { [lead]: true } }); // once the customer has bought`,
  };
}

function snippetCard([language, code]) {
  const [block, told] = [html("pre", { "data-language": language }, code), messages()];
  const copy = told.guard(async () => {
    getSelection().selectAllChildren(block);
    // Only a page that came over HTTPS has the clipboard.
    const isCopied = await navigator.clipboard?.writeText(code).then(
      () => true,
      () => false,
    );
    told.say(notice("", "", isCopied ? "Copied." : "The code is selected. Copy it with your keyboard."));
  });
  return card(
    "",
    html("div", { class: "heading" }, html("h2", {}, language), button(`Copy ${language}`, copy, "small")),
    told.node,
    block,
  );
}

/** @param {Shown} shown @returns {View} */
export function connectTab({ offer }) {
  const intro = card(
    "Connect the storefront",
    html(
      "p",
      {},
      "Pass this page to your developers. The storefront's server asks for a quote for each customer, shows its prices, and reports what was bought.",
    ),
    html(
      "p",
      {},
      "The calls need a storefront key in BUNDLEWISE_KEY, which ",
      html("code", {}, "bundlewise key create TENANT"),
      " prints. The ",
      html("a", { href: "docs" }, "API docs"),
      " describe every field.",
    ),
  );
  return {
    node: stack(intro, Object.entries(snippets(offer, new URL(".", location.href).href.slice(0, -1))).map(snippetCard)),
  };
}
