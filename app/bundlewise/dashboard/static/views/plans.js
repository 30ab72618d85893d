// A preview in words: the best plan, the plans that lost, and why.

import { html } from "../lib/dom.js";
import { counted, list, money, moneyRange, percent } from "../lib/format.js";
import { bullets, notice, quiet } from "../lib/parts.js";

const MOST_ALTERNATIVES = 3;

/** @param {Forecast} plan @param {Offer} offer */
const leadOf = (plan, offer) => (plan.bundled.length ? "bundle" : offer.focal.name);

/** @param {Forecast} plan @param {Offer} offer */
function planName(plan, offer) {
  if (plan.bundled.length) return `Bundle ${list([offer.focal.name, ...plan.bundled])}`;
  return plan.add_ons.length
    ? `Sell ${offer.focal.name} alone, then offer ${list(plan.add_ons)}`
    : `Sell ${offer.focal.name}`;
}

/** The words are chosen by the figures as they are shown, so the two cannot disagree. @param {Forecast} plan @param {Forecast} best */
function whyItLost(plan, best, offer) {
  const gap = Number(best.expected_profit) - Number(plan.expected_profit);
  if (gap === 0) return "It would earn the same.";
  if (gap < 0)
    return `It would earn ${money(-gap, offer.currency)} more, but your price steps or bundling setting favour the plan above.`;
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
  return `${lost}, and each sale brings ${compare(aSale, (amount) => money(amount, offer.currency), "less", "about the same", "more")}.`;
}

/** @param {Forecast} plan @param {Offer} offer */
function priceLines(plan, offer, hasLearned) {
  const price = (text, amount) => [text, html("b", {}, money(amount, offer.currency))];
  const line = (key, who, from) => [
    price(`${key} ${from ? "from" : "at"} `, plan.prices[key]),
    hasLearned && `, which ${percent(plan.purchase_probability[key])} of ${who} buy`,
  ];
  const items = plan.items && bullets(Object.entries(plan.items).map(([id, amount]) => price(`${id} at `, amount)));
  return bullets([
    [line(leadOf(plan, offer), "such customers", plan.items), items],
    ...plan.add_ons.map((key) => line(key, "the buyers")),
  ]);
}

/** @param {Preview} best @param {Offer} offer */
function variation(best, offer) {
  const { prices, bundle_share: share } = best.real_quotes;
  const ranges = Object.entries(prices).map(([key, range]) => `${key} ${moneyRange(range, offer.currency)}`);
  const varies =
    (share > 0 && share < 1) ||
    Object.entries(prices).some(
      ([key, range]) => range.min_price !== best.prices[key] || range.max_price !== best.prices[key],
    );
  if (!varies) return null;
  const isCautious = Object.entries(prices).some(
    ([key, range]) => +best.prices[key] < +range.min_price || +best.prices[key] > +range.max_price,
  );
  const bundles = share > 0 && share < 1 && ` About ${percent(share, 0)} of them are bundles.`;
  return html(
    "p",
    {},
    html("b", {}, "Real quotes vary, to keep learning"),
    ranges.length ? `: ${ranges.join("; ")}.` : ".",
    bundles,
    isCautious && " While little is known, they stay closer to your list prices than this plan.",
  );
}

/** Before anything is learned, chances and profits would only be guesses, so they are left out. @param {Preview} best @param {Offer} offer */
export function planCards(best, offer, { hasLearned, isUsual }) {
  const card = (title, plan, ...more) =>
    html(
      "article",
      { class: plan === best ? "plan best" : "plan" },
      html("h2", {}, title),
      priceLines(plan, offer, hasLearned),
      hasLearned &&
        html("p", {}, "Expected profit: ", html("b", {}, money(plan.expected_profit, offer.currency)), " a customer."),
      more,
    );
  const lost = (title, plan) => card(title, plan, hasLearned && quiet(whyItLost(plan, best, offer)));
  const hidden = best.alternatives.length - MOST_ALTERNATIVES;
  const remarks = [
    isUsual &&
      `This is for a ${offer.focal.name} that lists at ${money(offer.focal.list_price, offer.currency)}. For another, give its list price.`,
    ...new Set(
      best.warnings.map((warning) =>
        warning.endsWith("counts as typical.")
          ? "What you left blank counts as typical."
          : warning.replace(/^covariates\./, ""),
      ),
    ),
  ].filter(Boolean);
  return [
    !hasLearned &&
      notice("", "Nothing has been learned yet.", "These are starting prices, and there is no forecast of sales."),
    card(`${hasLearned ? "Best" : "Starting"} plan: ${planName(best, offer)}`, best, variation(best, offer)),
    remarks.length > 0 && quiet(remarks.join(" ")),
    lost("Your list prices", best.at_list_prices),
    hasLearned && best.alternatives.slice(0, MOST_ALTERNATIVES).map((plan) => lost(planName(plan, offer), plan)),
    hasLearned && hidden > 0 && quiet(`${counted(hidden, "more plan")} would earn still less.`),
  ];
}
