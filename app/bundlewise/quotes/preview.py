"""What the model expects of a customer: its best plan, the plans that lost, or prices that the caller names."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import chain

import numpy as np

from bundlewise.deciding.decide import decide
from bundlewise.deciding.explaining import explain, with_bundle, without_manager
from bundlewise.deciding.limits import as_array, narrowed
from bundlewise.deciding.situation import Decision, Situation
from bundlewise.deciding.steering import Page
from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.money import Currency
from bundlewise.offers.definition import BUNDLE
from bundlewise.pricing.adaptive.policy import POOL_SIZE
from bundlewise.pricing.data import EFFECTIVE_COST, MOST_BUNDLED, REFERENCE, Role
from bundlewise.pricing.plans import expected_profit
from bundlewise.quotes.quote import SHARED
from bundlewise.quotes.quoting import Answer, bid_prices_answer, plan_answer
from bundlewise.quotes.stock import NO_STOCK
from bundlewise.rates.sheet import RateSheet, published_causes
from bundlewise.times import time_text

_REASONS = {
    "paused": "The offer is paused, so quotes are at list prices.",
    "no_stock": "These are learned prices. The offer sells out, so real quotes without stock get list prices.",
    "holdout": "These are learned prices. Real quotes for this request are in the holdout, and get list prices.",
}


def preview(
    real: Situation,
    sheet: RateSheet | None = None,
    prices: Mapping[str, Decimal] | None = None,
    bundled: list[str] | None = None,
    *,
    always_learned: bool = False,
) -> Answer:
    """It shows learned prices even where real quotes get list prices, and then says so.

    Rates are shown as they are. So are other public prices, unless the offer is paused or `always_learned` is asked
    for. A price test is shown if everyone gets the same one, as with public prices and with the paper's learner.
    """
    offer, is_public = real.offer, real.offer.definition.public_prices and not real.after
    has_rates = real.published_add_ons is not None
    is_as_it_is = has_rates or (is_public and real.source != "paused" and not always_learned)
    situation = real if is_as_it_is else real._replace(source="learner", held_out_by=None)
    shows_test = is_public or offer.design.paper is not None
    bundles = allowed_bundles(situation) if situation.source == "learner" else []
    best, *others = decide([situation, *(with_bundle(situation, a) for a in bundles)], exploring=shows_test)
    plans = [best, *(plan for plan in others if plan.bundled != best.bundled)]
    if not best.alternatives:
        chosen = plans.pop()
    elif prices is not None:
        chosen = _given_plan(situation, prices, bundled)
    else:
        wanted = best.bundled if bundled is None else _checked_bundle(situation, bundled)
        if not (matching := [plan for plan in plans if plan.bundled == wanted]):
            raise InvalidError("bundled: the mechanism or a pinned price rules this plan out. Give its prices too.")
        plans.remove(chosen := matching[0])
    (listed,) = decide(
        [(without_manager(situation) if has_rates else situation)._replace(source="paused")], exploring=False
    )
    own, at_list, *alternatives = _forecasts(situation, [chosen, listed, *plans])
    alternatives.sort(key=lambda each: (each["bundled"] != best.bundled, -float(each["expected_profit"])))
    if situation.stock:
        own["bid_prices"] = bid_prices_answer(offer.money, situation.stock)
    if situation.terms.items:
        own["item_probability"] = _item_shares(situation, chosen)
    if situation.holds_until:
        own["holds_until"] = time_text(situation.holds_until)
    return own | {
        "offer": offer.name,
        "currency": offer.money.code,
        "source": situation.source,
        "explanation": explain(
            situation, chosen, rest="test" if prices is None else "other", published=published_causes(sheet, situation)
        ),
        "model_version": situation.model.version,
        "alternatives": alternatives,
        "at_list_prices": at_list,
        "real_quotes": real_quotes(real, chosen),
        "warnings": _warnings(real, situation),
    }


def allowed_bundles(situation: Situation) -> list[list[str]]:
    """Every choice of ancillaries that the terms allow to be bundled."""
    bundles: list[list[str]] = [[]]
    for line in situation.ranges.ancillaries:
        with_it = [[*bundle, line.name] for bundle in bundles]
        bundles = with_it if line.role == Role.BUNDLED else bundles + with_it * (line.role == Role.EITHER)
    return bundles


def _item_shares(situation: Situation, plan: Decision) -> dict[str, float]:
    page, prices = Page.of(situation.terms, situation.model.policy.choice), list(plan.alternatives.values())
    return dict(zip(plan.alternatives, page.shares(prices) if prices else (), strict=True))


def _mean_sale(situation: Situation, plan: Decision) -> tuple[float, float]:
    """The lead's price and the price at which it would earn nothing, over the items that buyers choose."""
    terms = situation.terms
    shares = _item_shares(situation, plan) if terms.items else {terms.focal.name: 1.0}
    price = sum(share * plan.alternatives[name] for name, share in shares.items())
    return price, sum(shares.get(line.name, 0) * line.break_even for line in terms.alternatives)


def _warnings(real: Situation, shown: Situation) -> list[str]:
    offer, terms, ramp, warnings = shown.offer, shown.terms, shown.ramp, list(shown.warnings)
    if shown.source == "learner" and (reason := why_at_list_prices(real)):
        warnings = [*(each for each in warnings if each != NO_STOCK), reason]
    with_ramp, without = (as_array(narrowed(terms, each) or terms, offer) for each in (ramp, None))
    if ramp and (with_ramp != without).any():
        warnings.append(f"For now the ramp keeps prices within {100 * ramp:g}% of list.")
    return warnings


def _forecasts(situation: Situation, plans: Sequence[Decision]) -> list[Answer]:
    offer, terms, with_tax = situation.offer, situation.terms, 1 + situation.terms.focal.tax_rate
    answers = [plan_answer(offer, terms, plan, has_stock=bool(situation.stock)) for plan in plans]
    if not plans[0].alternatives:
        return [each | {"purchase_probability": {}, "expected_profit": offer.money.text(0)} for each in answers]
    array = np.tile(as_array(terms, offer), (len(plans), 1, 1))
    subsets = np.array([sum(1 << offer.names.index(name) - 1 for name in plan.bundled) for plan in plans])
    add_ons = [[plan.add_ons.get(name, np.nan) for name in offer.names[1:]] for plan in plans]
    as_learned = np.c_[[a.page_price or terms.typical_price(a.alternatives) for a in plans], add_ons].astype(float)
    price, cost = np.transpose([_mean_sale(situation, plan) for plan in plans])
    prices, array[:, 0, EFFECTIVE_COST] = np.c_[price, add_ons], cost  # the profit is the one in the books
    x = offer.encoding.matrix([situation.known] * len(plans))
    chances = situation.model.policy.demand(x, array[..., REFERENCE]).probabilities(subsets, as_learned)
    profits = expected_profit(chances, subsets, prices, array) / with_tax
    return [
        answer
        | {
            "purchase_probability": {
                key: own[0 if key == plan.lead else offer.names.index(key)] for key in answer["prices"]
            },
            "expected_profit": offer.money.text(round(profit)),
        }
        for answer, plan, own, profit in zip(answers, plans, chances.tolist(), profits.tolist(), strict=True)
    ]


def _checked_bundle(situation: Situation, bundled: list[str]) -> list[str]:
    available = [line.name for line in situation.terms.ancillaries if line.role]
    for name in bundled:
        if any(name in group for group in situation.offer.definition.groups):
            raise InvalidError(f"bundled: {quoted(name)} is in a group, and those are never bundled. Leave it out.")
        if name not in available:
            raise InvalidError(f"bundled: {quoted(name)} is no available ancillary. {suggestion(name, available)}")
    return [name for name in available if name in bundled]


def _given_plan(situation: Situation, given: Mapping[str, Decimal], named: list[str] | None) -> Decision:
    """An ancillary with no price is not offered. Unless its contents are named, a bundle holds all that it can."""
    offer, (focal, *available) = situation.offer, (a.name for a in situation.terms.products.values() if a.role)
    if situation.terms.items:
        raise InvalidError("prices: a page has no one price to evaluate. Pin each item's price in items instead.")
    left_out = {*given, *chain.from_iterable(offer.definition.groups)}
    implied = [name for name in available if name not in left_out] if BUNDLE in given else []
    bundled = implied if named is None else _checked_bundle(situation, named)
    given = {focal: Decimal(0), **given} if situation.terms.is_later else given
    if bundled and offer.design.packages:
        raise InvalidError("prices: an offer with packages sells no bundle. Give the price of a package instead.")
    if bundled and len(offer.names) - 1 > MOST_BUNDLED:
        raise InvalidError(f"prices: an offer with more than {MOST_BUNDLED} ancillaries sells no bundle. Price each.")
    keys = [BUNDLE if bundled else focal, *(name for name in available if name not in bundled)]
    if keys[0] not in given or not given.keys() <= set(keys):
        raise InvalidError(f"prices: this plan needs {keys[0]!r}, and takes no keys but: {', '.join(keys)}.")
    try:
        prices = {key: offer.money.to_minor(given[key]) for key in keys if key in given}
    except ValueError as error:
        raise InvalidError(f"prices: {error}.") from None
    return Decision(keys[0], {focal: prices.pop(keys[0])}, bundled, prices)


def real_quotes(real: Situation, plan: Decision) -> Answer:
    share_at_list, money = _share_at_list_prices(real), real.offer.money
    if share_at_list == 1 or real.offer.definition.public_prices or real.after:
        decisions = decide([real])
    else:
        decisions = decide([real._replace(source="learner", seed=seed) for seed in range(POOL_SIZE)])
    is_same = [list(each.bundled) == list(plan.bundled) for each in decisions]
    described = [each for each, same in zip(decisions, is_same, strict=True) if same or share_at_list == 1]
    answer: Answer = {
        "list_price_share": share_at_list,
        "bundle_share": float(np.mean([bool(each.bundled) for each in decisions])),
        "same_plan_share": float(np.mean(is_same)),
        "prices": _ranges(money, (each.prices for each in described)),
    }
    if real.terms.is_later:
        answer["prices"].pop(plan.lead, None)
    if real.terms.items:
        answer["items"] = _ranges(money, (each.alternatives for each in described))
    return answer


def why_at_list_prices(real: Situation) -> str | None:
    """It is None unless the request is sure to get them."""
    return _REASONS[real.source] if _share_at_list_prices(real) == 1 else None


def _share_at_list_prices(real: Situation) -> float:
    """A date, a period or a known customer is in the holdout or out of it. Anyone else is drawn."""
    is_known = real.offer.definition.sells_out or real.after or real.held_out_by or real.customer not in (None, SHARED)
    is_drawn = real.source in ("learner", "holdout") and not is_known
    return real.offer.definition.holdout if is_drawn else float(real.source != "learner")


def _ranges(money: Currency, cases: Iterable[Mapping[str, int]]) -> Answer:
    amounts = defaultdict(list)
    for prices in cases:
        for key, price in prices.items():
            amounts[key].append(price)
    return {key: {"min_price": money.text(min(a)), "max_price": money.text(max(a))} for key, a in amounts.items()}
