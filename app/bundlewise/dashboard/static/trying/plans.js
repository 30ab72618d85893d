// A preview in words: the best plan, the plans that lost, and why.

import { counted, list, money, moneyRange, percent } from "../lib/format.js";
import { amount, Bullets, Notice } from "../lib/parts.js";
import { html } from "../lib/view.js";
import { inOurWords } from "../lib/words.js";
import { Menu } from "./menu.js";
import { Waterfalls } from "./waterfall.js";

const MOST_ALTERNATIVES = 3;

/** @param {Forecast} plan @param {Offer} offer */
const leadOf = (plan, offer) => (plan.bundled.length ? "bundle" : offer.focal.name);

/** @param {Forecast} plan */
const packagesIn = (plan) => Object.keys(plan.packages ?? {});

/** @param {Forecast} plan @param {Offer} offer */
function planName(plan, offer) {
  if (packagesIn(plan).length) return `Show ${list(packagesIn(plan))} beside ${offer.focal.name}`;
  if (plan.bundled.length) return `Bundle ${list([offer.focal.name, ...plan.bundled])}`;
  return plan.add_ons.length
    ? `Sell ${offer.focal.name} alone, then offer ${list(plan.add_ons)}`
    : `Sell ${offer.focal.name}`;
}

/** @param {Preview} best @param {Offer} offer */
function whyNotTheMost(best, offer) {
  if (Object.values(best.bid_prices ?? {}).some((bid) => Number(bid) > 0))
    return "what it sells could be kept for later buyers";
  return offer.price_hold
    ? "held prices include a test, to keep learning"
    : "your price steps or bundling setting favour the plan above";
}

/** The words are chosen by the figures as they are shown, so the two cannot disagree. @param {Forecast} plan @param {Preview} best */
function whyItLost(plan, best, offer) {
  const gap = Number(best.expected_profit) - Number(plan.expected_profit);
  if (gap === 0) return "It would earn the same.";
  if (gap < 0)
    return `It would earn ${money(-gap, offer.currency)} more from this customer, but ${whyNotTheMost(best, offer)}.`;
  const compare = (figure, format, less, same, more) => {
    const [own, other] = [figure(plan), figure(best)];
    return format(own) === format(other)
      ? same
      : `${own < other ? less : more} (${format(own)} against ${format(other)})`;
  };
  const chance = (each) => each.purchase_probability[leadOf(each, offer)];
  const lost = `That is ${money(gap, offer.currency)} less: ${compare(chance, percent, "fewer would buy", "about as many would buy", "more would buy")}`;
  if (!chance(plan) || !chance(best)) return `${lost}.`;
  const aSale = (each) => each.expected_profit / chance(each);
  return `${lost}, and each sale brings ${compare(aSale, (value) => money(value, offer.currency), "less", "about the same", "more")}.`;
}

/** A price for several nights or people is a total, and says so. @param {{plan: Forecast, offer: Offer, asked: any, hasLearned: boolean}} props */
function Prices({ plan, offer, asked, hasLearned }) {
  const price = (value) => html`<b>${amount(value, offer.currency)}</b>`;
  function total(key) {
    const parts = key === "bundle" ? [offer.focal.name, ...plan.bundled] : (plan.packages?.[key] ?? [key]);
    const several = parts.filter((name) => asked.products[name].quantity > 1);
    return (
      several.length > 0 && ` in total for ${list(several.map((name) => `${asked.products[name].quantity} × ${name}`))}`
    );
  }
  const chance = (key, who) => hasLearned && `, which ${percent(plan.purchase_probability[key])} of ${who} buy`;
  const line = (key, who, word = "at") =>
    html`${key} ${word} ${price(plan.prices[key])}${total(key)}${chance(key, who)}`;
  const shares =
    hasLearned && Object.keys(plan.items ?? {}).length > 1 && /** @type {Preview} */ (plan).item_probability;
  const choice = (id) => shares && `, chosen by ${percent(shares[id], 0)} of the buyers`;
  const items =
    plan.items &&
    html`<${Bullets} lines=${Object.entries(plan.items).map(([id, value]) => html`${id} at ${price(value)}${choice(id)}`)} />`;
  const lead = [line(leadOf(plan, offer), "such customers", items ? "from" : "at"), items];
  return html`<${Bullets} lines=${[lead, ...[...packagesIn(plan), ...plan.add_ons].map((key) => line(key, "the buyers"))]} />`;
}

/** @param {{best: Preview}} props */
function Variation({ best }) {
  const { prices, bundle_share: share } = best.real_quotes;
  const ranges = Object.entries(prices);
  const isMixed = share > 0 && share < 1;
  if (
    !isMixed &&
    ranges.every(([key, range]) => range.min_price === best.prices[key] && range.max_price === best.prices[key])
  )
    return null;
  const isCautious = ranges.some(
    ([key, range]) => +best.prices[key] < +range.min_price || +best.prices[key] > +range.max_price,
  );
  const spans = ranges.map(([key, range]) => `${key} ${moneyRange(range, best.currency)}`).join("; ");
  return html`
    <p>
      <b>Real quotes vary, to keep learning</b>${spans && `: ${spans}`}.
      ${isMixed && ` About ${percent(share, 0)} of them are bundles.`}
      ${isCautious && " While little is known, they stay closer to your list prices than this plan."}
    </p>
  `;
}

/** The service's warnings are written for a storefront. This one is about the form. */
function asRemark(warning) {
  if (warning.endsWith("counts as typical.")) return "What you left blank counts as typical.";
  return inOurWords(warning);
}

/** @param {Preview} best @param {Offer} offer */
function remarks(best, { focal, currency }, asked) {
  const own = asked.products[focal.name];
  const isUsual = !asked.items && !own.list_price && !own.price && !own.stock;
  const warnings = best.warnings.map(asRemark);
  const usual = `This is for a ${focal.name} that lists at ${money(focal.list_price, currency)}. For another, give its list price.`;
  const bids = Object.entries(best.bid_prices ?? {}).map(
    ([id, bid]) => `The bid price of ${id} is ${money(bid, currency)}.`,
  );
  return [...(isUsual ? [usual] : []), ...bids, ...new Set(warnings)].join(" ");
}

/**
 * Before anything is learned, chances and profits would only be guesses, so they are left out.
 * @param {{preview: Preview, asked: any, offer: Offer, hasLearned: boolean}} props
 */
export function Plans({ preview: best, asked, offer, hasLearned }) {
  const soldOut =
    best.sold_out?.length > 0 && html`<${Notice} kind="warn" title="Sold out:">${list(best.sold_out)}.<//>`;
  if (!Object.keys(best.prices).length) return soldOut;
  const card = (title, plan, more) => html`
    <article class=${plan === best ? "plan best" : "plan"}>
      <h2>${title}</h2>
      <${Prices} ...${{ plan, offer, asked, hasLearned }} />
      ${hasLearned && html`<p>Expected profit: <b>${amount(plan.expected_profit, offer.currency)}</b> a customer.</p>`}
      ${more}
    </article>
  `;
  const lost = (title, plan) =>
    card(title, plan, hasLearned && html`<p class="quiet">${whyItLost(plan, best, offer)}</p>`);
  const hidden = best.alternatives.length - MOST_ALTERNATIVES;
  return html`
    ${!hasLearned && html`<${Notice} title="Nothing has been learned yet.">These are starting prices, and there is no forecast of sales.<//>`}
    ${soldOut}
    ${packagesIn(best).length > 0 && html`<${Menu} plan=${best} offer=${offer} currency=${best.currency} />`}
    ${card(`${hasLearned ? "Best" : "Starting"} plan: ${planName(best, offer)}`, best, html`<${Variation} best=${best} />`)}
    <p class="quiet">${remarks(best, offer, asked) || null}</p>
    <${Waterfalls} plan=${best} covariates=${asked.covariates}
      keys=${best.items ? [...Object.keys(best.items), ...best.add_ons, ...packagesIn(best)] : Object.keys(best.prices)} />
    ${lost("Your list prices", best.at_list_prices)}
    ${hasLearned && best.alternatives.slice(0, MOST_ALTERNATIVES).map((plan) => lost(planName(plan, offer), plan))}
    ${hasLearned && hidden > 0 && html`<p class="quiet">${counted(hidden, "more plan")} would earn still less.</p>`}
  `;
}
