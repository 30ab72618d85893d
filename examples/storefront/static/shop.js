const byId = (id) => document.getElementById(id);
const money = (amount, currency) => new Intl.NumberFormat("en-GB", { style: "currency", currency }).format(amount);
let quote;

async function post(path, body) {
  const response = await fetch(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
  if (!response.ok) throw new Error("Something went wrong. Please search again.");
  return response.json();
}

const chosenAddOns = () => (byId("bag").checked ? quote.add_ons : []);

function showFare() {
  const bundled = quote.strategy === "bundled";
  const lead = bundled ? "bundle" : "fare";
  const total = [lead, ...chosenAddOns()].reduce((sum, key) => sum + Number(quote.prices[key]), 0);
  byId("lead").textContent = bundled ? "Fare with a checked bag" : "Fare, hand luggage only";
  byId("price").textContent = money(quote.prices[lead], quote.currency);
  byId("add-on").hidden = bundled;
  byId("bag-price").textContent = bundled ? "" : money(quote.prices.bag, quote.currency);
  byId("disclosure").hidden = quote.source !== "learner";
  byId("book").textContent = `Book for ${money(total, quote.currency)}`;
  byId("fare").hidden = false;
}

async function search() {
  quote = await post("search", { nights: byId("nights").valueAsNumber, business: byId("business").checked });
  byId("bag").checked = false;
  showFare();
  return "";
}

async function decide(books) {
  byId("fare").hidden = true;
  const { total, currency, quote_id } = await post("decide", { books, add_ons: chosenAddOns() });
  return books ? `Booked for ${money(total, currency)}. Your reference is ${quote_id}.` : "Perhaps another time.";
}

function on(id, event, act) {
  byId(id).addEventListener(event, async (happening) => {
    happening.preventDefault();
    byId("message").textContent = await act().catch((error) => error.message);
  });
}

on("search", "submit", search);
on("fare", "submit", () => decide(true));
on("leave", "click", () => decide(false));
byId("bag").addEventListener("change", showFare);
