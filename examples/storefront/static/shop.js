const FARES = { plus: "Plus", flex: "Flex" };
const EXTRAS = {
  bag: ["Checked bag", "23 kg for each passenger"],
  seat: ["Seat choice", "Sit together, where you like"],
  changes: ["Free changes", "Move your flight until the day before"],
};

const byId = (id) => document.getElementById(id);
const write = (id, text) => (byId(id).textContent = text);
const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
let basket = null;
let busy = false;

// Sums here are in whole cents, and only for show. The server works out what is charged.
const cents = (amount) => Math.round(amount * 100);
const money = (amount) =>
  new Intl.NumberFormat("en-IE", { style: "currency", currency: basket.quote.currency }).format(amount);
const party = () => `${basket.trip.passengers} passenger${basket.trip.passengers > 1 ? "s" : ""}`;
const contents = (parts) => new Intl.ListFormat("en-IE").format(parts.map((name) => EXTRAS[name][0].toLowerCase()));
const times = (flight) => `${basket.flights[flight].departs} – ${basket.flights[flight].arrives}`;

function journey(flight) {
  const day = new Date(basket.trip.day).toLocaleDateString("en-IE", { dateStyle: "full", timeZone: "UTC" });
  return `${flight}, ${day}, ${times(flight)}, ${party()}`;
}

async function call(method, path, body) {
  const request = { method, headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(path, request).catch(() => null);
  const answer = await response?.json().catch(() => null);
  if (!response?.ok) throw new Error(answer?.message ?? "Something went wrong. Please try again.");
  return answer;
}

function option(input, [title, detail], price) {
  const label = byId("option").content.cloneNode(true);
  Object.assign(label.querySelector("input"), input);
  label.querySelector("b").textContent = title;
  label.querySelector("small").textContent = detail;
  label.querySelector(".price").textContent = price;
  return label;
}

function showOptions() {
  const { items, prices, packages, add_ons, sold_out, source } = basket.quote;
  const cheapest = Object.keys(items).reduce((best, flight) =>
    cents(items[flight]) < cents(items[best]) ? flight : best,
  );
  const flight = (value) => {
    if (sold_out.includes(value))
      return option({ type: "radio", name: "flight", disabled: true }, [times(value), value], "Sold out");
    return option(
      { type: "radio", name: "flight", value, checked: value === cheapest },
      [times(value), value],
      money(items[value]),
    );
  };
  const addOn = (type, name, value, words) => option({ type, name, value }, words, `+${money(prices[value])}`);

  byId("flights").replaceChildren(...Object.keys(basket.flights).map(flight));
  byId("tiers").replaceChildren(
    option({ type: "radio", name: "tier", value: "", checked: true }, ["Basic", "A small cabin bag"], "Included"),
    ...Object.entries(packages).map(([name, parts]) =>
      addOn("radio", "tier", name, [FARES[name], `With ${contents(parts)}`]),
    ),
  );
  // Every extra is opt-in, and they come in the quote's order.
  byId("extras").replaceChildren(...add_ons.map((name) => addOn("checkbox", "extra", name, EXTRAS[name])));
  write("terms", `Prices are for ${party()}, and include tax.`);
  byId("disclosure").hidden = source !== "learner";
  showTotal();
}

function choice() {
  const form = new FormData(byId("basket"));
  return {
    flight: form.get("flight"),
    package: form.get("tier") || null,
    add_ons: form.getAll("extra"),
    name: byId("name").value,
  };
}

function showBill(id, lines, total, lastWords) {
  const title = (key) => ({ fare: "Flight", ...FARES })[key] ?? EXTRAS[key][0];
  const rows = [...lines.map(([key, price]) => [title(key), price]), [lastWords, total]];
  byId(id).replaceChildren(...rows.flatMap(([words, price]) => [element("dt", words), element("dd", money(price))]));
}

function showTotal() {
  const { items, prices, packages } = basket.quote;
  // What the chosen fare holds cannot be added again. A form leaves out its disabled boxes.
  const held = packages[choice().package] ?? [];
  for (const box of byId("extras").querySelectorAll("input")) {
    const isHeld = held.includes(box.value);
    if (isHeld !== box.disabled) Object.assign(box, { disabled: isHeld, checked: isHeld });
    box.closest("label").querySelector(".price").textContent = isHeld ? "Included" : `+${money(prices[box.value])}`;
  }
  const { flight, package: fare, add_ons } = choice();
  const lines = [["fare", items[flight]], ...[fare, ...add_ons].filter(Boolean).map((name) => [name, prices[name]])];
  const total = lines.reduce((sum, [, price]) => sum + cents(price), 0) / 100;
  write("chosen", journey(flight));
  showBill("bill", lines, total, "Total, with tax");
  write("pay", `Pay ${money(total)}`);
}

function showBooking({ reference, name, flight, lines, total, cancelled }) {
  write("verdict", cancelled ? "Your booking is cancelled" : "You are booked");
  write("reference", reference);
  write("booked-name", name);
  write("booked", journey(flight));
  showBill("receipt", Object.entries(lines), total, cancelled ? "Refunded" : "Paid, with tax");
  byId("cancel").hidden = cancelled;
}

function show(next) {
  basket = next;
  const booking = basket?.booking;
  byId("search").hidden = Boolean(booking);
  byId("basket").hidden = !basket || Boolean(booking);
  byId("confirmation").hidden = !booking;
  if (booking) showBooking(booking);
  else if (basket) showOptions();
  history.replaceState(null, "", booking ? `#${basket.id}` : location.pathname); // a confirmation outlives a reload
  byId(booking ? "verdict" : basket ? "results" : "find").focus();
}

// A beacon is delivered even when the tab is closing.
function leave() {
  if (basket && !basket.booking) navigator.sendBeacon(`baskets/${basket.id}/leave`);
}

async function search() {
  const trip = {
    day: byId("day").value,
    passengers: byId("passengers").valueAsNumber,
    business: byId("business").checked,
  };
  const found = await call("POST", "search", trip);
  leave();
  show(found);
}

async function attempt(act) {
  if (busy) return;
  busy = true;
  write("message", "");
  try {
    await act();
  } catch (error) {
    write("message", error.message);
    byId("message").focus();
  }
  busy = false;
}

function on(id, event, act) {
  byId(id).addEventListener(event, (happening) => {
    happening.preventDefault();
    attempt(act);
  });
}

on("search", "submit", search);
on("basket", "submit", async () => show(await call("POST", `baskets/${basket.id}/pay`, choice())));
on("cancel", "click", async () => show(await call("POST", `baskets/${basket.id}/cancel`)));
on("again", "click", () => show(null));
on("leave", "click", () => {
  leave();
  show(null);
  write("message", "Perhaps another time.");
});
byId("basket").addEventListener("change", showTotal);
addEventListener("pagehide", leave);

const inDays = (days) => new Date(Date.now() + days * 86_400_000).toISOString().slice(0, 10);
Object.assign(byId("day"), { min: inDays(0), value: inDays(21) });
if (location.hash)
  attempt(async () => show(await call("GET", `baskets/${encodeURIComponent(location.hash.slice(1))}`)));
