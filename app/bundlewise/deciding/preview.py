"""What the model expects of a customer: its best plan, the plans that lost, or prices that the caller names."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal
from itertools import chain

import numpy as np

from bundlewise.deciding.answers import Answer, bid_prices_answer, plan_answer
from bundlewise.deciding.decide import decide
from bundlewise.deciding.explaining import explain, with_bundle
from bundlewise.deciding.limits import as_array, narrowed
from bundlewise.deciding.pages import typical_item
from bundlewise.deciding.situation import Situation
from bundlewise.deciding.steering import Page
from bundlewise.domain.quote import Decision
from bundlewise.domain.stock import with_date
from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.pricing.adaptive.policy import POOL_SIZE, PROBE_EVERY
from bundlewise.pricing.data import EFFECTIVE_COST, REFERENCE, Role
from bundlewise.pricing.plans import expected_profit
from bundlewise.schemas.base import time_text
from bundlewise.schemas.offers import BUNDLE

# A real quote has any of the draws, and may or may not be a probe. These seeds give each such case once.
_PLAIN_SEEDS = [seed if seed % PROBE_EVERY else seed + POOL_SIZE for seed in range(POOL_SIZE)]
_SEEDS = [*_PLAIN_SEEDS, *range(0, POOL_SIZE * PROBE_EVERY, PROBE_EVERY)]
_CHANCES = [PROBE_EVERY - 1] * POOL_SIZE + [1] * POOL_SIZE


def preview(
    situation: Situation, prices: Mapping[str, Decimal] | None = None, bundled: list[str] | None = None
) -> Answer:
    """It shows the learner's view even while the offer is paused, or the customer is in the holdout.

    Public prices are the same for everyone, so it shows those as they are, with their price test and their holdout.
    """
    offer, is_public = situation.offer, situation.offer.definition.public_prices
    if not is_public or situation.source == "paused":
        situation = situation._replace(source="learner", held_out_by=None)
    bundles = allowed_bundles(situation) if situation.source == "learner" else []
    best, *others = decide([situation, *(with_bundle(situation, a) for a in bundles)], exploring=is_public)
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
    (listed,) = decide([situation._replace(source="paused")], exploring=False)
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
        "explanation": explain(situation, chosen, was_tested=is_public),
        "model_version": situation.model.version,
        "alternatives": alternatives,
        "at_list_prices": at_list,
        "real_quotes": _real_quotes(situation, chosen),
        "warnings": situation.warnings + _caveats(situation),
    }


def allowed_bundles(situation: Situation) -> list[list[str]]:
    """Every choice of ancillaries that the terms allow to be bundled."""
    bundles: list[list[str]] = [[]]
    for line in (narrowed(situation.terms, situation.ramp) or situation.terms).ancillaries:
        with_it = [[*bundle, line.name] for bundle in bundles]
        bundles = with_it if line.role == Role.BUNDLED else bundles + with_it * (line.role == Role.EITHER)
    return bundles


def _real_quotes(situation: Situation, chosen: Decision) -> Answer:
    is_public, amounts = situation.offer.definition.public_prices, defaultdict(list)
    decisions = decide([situation] if is_public else [situation._replace(seed=seed) for seed in _SEEDS])
    for decision in decisions:
        for key, price in decision.prices.items() if list(decision.bundled) == list(chosen.bundled) else ():
            amounts[key].append(price)
    text = situation.offer.money.text
    prices = {key: {"min_price": text(min(each)), "max_price": text(max(each))} for key, each in amounts.items()}
    share = np.average([bool(each.bundled) for each in decisions], weights=None if is_public else _CHANCES)
    return {"bundle_share": float(share), "prices": prices}


def _item_shares(situation: Situation, plan: Decision) -> dict[str, float]:
    page, prices = Page.of(situation.terms, situation.model.bid_prices.choice), list(plan.alternatives.values())
    return dict(zip(plan.alternatives, page.shares(prices) if prices else (), strict=True))


def _caveats(situation: Situation) -> list[str]:
    offer, terms, ramp = situation.offer, situation.terms, situation.ramp
    caveats = ["The offer is paused, so quotes are at list prices."] * offer.definition.paused
    with_ramp, without = (as_array(narrowed(terms, each) or terms, offer) for each in (ramp, None))
    if ramp and (with_ramp != without).any():
        caveats.append(f"For now the ramp keeps prices within {100 * ramp:g}% of list.")
    return caveats


def _forecasts(situation: Situation, plans: Sequence[Decision]) -> list[Answer]:
    offer, terms, with_tax = situation.offer, situation.terms, 1 + situation.terms.focal.tax_rate
    answers = [plan_answer(offer.money, terms, plan, has_stock=bool(situation.stock)) for plan in plans]
    if not plans[0].alternatives:
        return [each | {"purchase_probability": {}, "expected_profit": offer.money.text(0)} for each in answers]
    array = np.tile(as_array(terms, offer), (len(plans), 1, 1))
    array[:, 0, EFFECTIVE_COST] = typical_item(terms).cost * with_tax  # the profit shown is the one in the books
    subsets = np.array([sum(1 << offer.names.index(name) - 1 for name in plan.bundled) for plan in plans])
    add_ons = [[plan.add_ons.get(name, np.nan) for name in offer.names[1:]] for plan in plans]
    prices = np.c_[[terms.typical_price(plan.alternatives) for plan in plans], add_ons].astype(float)
    as_learned = np.c_[[plan.page_price or own for plan, own in zip(plans, prices[:, 0], strict=True)], prices[:, 1:]]
    x = offer.encoding.matrix([with_date(situation.covariates, situation.stock)] * len(plans))
    chances = situation.model.policy.demand(x, array[..., REFERENCE]).probabilities(subsets, as_learned)
    profits = expected_profit(chances, subsets, prices, array) / with_tax
    return [
        answer
        | {
            "purchase_probability": {plan.lead: own[0]} | {a: own[offer.names.index(a)] for a in plan.add_ons},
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
    keys = [BUNDLE if bundled else focal, *(name for name in available if name not in bundled)]
    if keys[0] not in given or not given.keys() <= set(keys):
        raise InvalidError(f"prices: this plan needs {keys[0]!r}, and takes no keys but: {', '.join(keys)}.")
    try:
        prices = {key: offer.money.to_minor(given[key]) for key in keys if key in given}
    except ValueError as error:
        raise InvalidError(f"prices: {error}.") from None
    return Decision(keys[0], {focal: prices.pop(keys[0])}, bundled, prices)
