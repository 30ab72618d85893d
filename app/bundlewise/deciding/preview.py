"""What the model expects of a customer: its best plan, the plans that lost, or prices that the caller names."""

from collections import defaultdict
from itertools import chain
from typing import Any

import numpy as np

from bundlewise.deciding.decide import Priced, as_shown, at_list_prices
from bundlewise.domain.offer import OfferSpec, QuoteTerms
from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.offers.catalog import LiveOffer
from bundlewise.pricing.adaptive.policy import POOL_SIZE, PROBE_EVERY
from bundlewise.pricing.data import COST, Customers, Role
from bundlewise.pricing.demand import Demand
from bundlewise.pricing.plans import expected_profit, price_menu
from bundlewise.schemas.offers import BUNDLE
from bundlewise.schemas.quotes import PreviewRequest
from bundlewise.selling.answers import prices_answer
from bundlewise.selling.quoting import CheckedRequest, check_request
from bundlewise.store.engine.database import now

# A real quote has any of the draws, and may or may not be a probe. These seeds give each such case once.
_PLAIN_SEEDS = [seed if seed % PROBE_EVERY else seed + POOL_SIZE for seed in range(POOL_SIZE)]
_SEEDS = [*_PLAIN_SEEDS, *range(0, POOL_SIZE * PROBE_EVERY, PROBE_EVERY)]
_CHANCES = [PROBE_EVERY - 1] * POOL_SIZE + [1] * POOL_SIZE


def preview(live: LiveOffer, secret: bytes, request: PreviewRequest) -> dict[str, Any]:
    """It shows the learner's view even while the offer is paused, or the customer is in the holdout."""
    checked, spec = check_request(live, secret, request), live.spec
    customer = Customers(np.array([checked.x]), np.array([checked.ramped.array]))
    demand = live.policy.demand(customer.x, customer.reference)
    menu = price_menu(demand, customer.terms)
    best = int(menu.best().subset[0])
    allowed = np.flatnonzero(menu.allowed[0]).tolist()
    plans = {}
    for subset in sorted(allowed, key=lambda subset: (subset != best, -menu.profits[0, subset])):
        plans[subset] = as_shown(spec, checked.ramped, next(menu.plans(np.array([subset])).rows()))
    if request.prices is not None:
        chosen = _given_plan(checked, request)
    elif request.bundled is not None:
        subset = _subset(spec, _checked_bundle(checked, request.bundled))
        if subset not in plans:
            raise InvalidError("bundled: the mechanism or a pinned price rules this plan out. Give its prices too.")
        chosen = plans.pop(subset)
    else:
        chosen = plans.pop(best)

    def forecast(plan: Priced) -> dict[str, Any]:
        return _forecast(spec, demand, checked.terms, plan)

    return forecast(chosen) | {
        "offer": live.name,
        "currency": spec.money.code,
        "source": "learner",
        "model_version": live.model_version,
        "alternatives": [forecast(plan) for plan in plans.values()],
        "at_list_prices": forecast(at_list_prices(spec, checked.terms)),
        "real_quotes": _real_quotes(checked, customer, chosen.bundled),
        "warnings": checked.warnings + _caveats(checked),
    }


def _real_quotes(checked: CheckedRequest, customer: Customers, bundled: list[str]) -> dict[str, Any]:
    policy, spec, everyone = checked.live.policy, checked.live.spec, customer[np.zeros(len(_SEEDS), dtype=int)]
    plans = policy.quote([policy] * len(_SEEDS), everyone, _SEEDS)
    shown, amounts = [as_shown(spec, checked.ramped, plan) for plan in plans.rows()], defaultdict(list)
    for plan in (each for each in shown if each.bundled == bundled):
        lead = {next(iter(plan.prices)): min(plan.item_prices)} if plan.item_prices else {}
        for key, price in (plan.prices | lead).items():
            amounts[key].append(price)
    text = spec.money.text
    prices = {key: {"min_price": text(min(each)), "max_price": text(max(each))} for key, each in amounts.items()}
    return {"bundle_share": float(np.average(plans.subset > 0, weights=_CHANCES)), "prices": prices}


def _caveats(checked: CheckedRequest) -> list[str]:
    caveats = ["The offer is paused, so quotes are at list prices."] * checked.live.offer.paused
    if not np.array_equal(checked.ramped.array, checked.terms.array):
        caveats.append(
            f"For now the ramp keeps prices within {100 * (checked.live.stored.ramp_limit(now()) or 0):g}% of list."
        )
    return caveats


def _forecast(spec: OfferSpec, demand: Demand, terms: QuoteTerms, plan: Priced) -> dict[str, Any]:
    keys, costs = list(plan.prices), spec.as_array(terms.products)[None, :, COST]
    columns = [0, *(spec.names.index(name) for name in keys[1:])]
    subset, prices = np.array([_subset(spec, plan.bundled)]), np.full(costs.shape, np.nan)
    prices[0, columns] = list(plan.prices.values())
    probabilities = demand.probabilities(subset, prices)
    profit = expected_profit(probabilities, subset, prices, costs)[0] / (1 + spec.offer.tax_rate)
    return {
        "strategy": "bundled" if plan.bundled else "unbundled",
        **prices_answer(spec.money, plan.prices, terms.items.ids if terms.items else [], plan.item_prices or []),
        "bundled": plan.bundled,
        "add_ons": keys[1:],
        "purchase_probability": dict(zip(keys, probabilities[0, columns].tolist(), strict=True)),
        "expected_profit": spec.money.text(round(profit)),
    }


def _subset(spec: OfferSpec, bundled: list[str]) -> int:
    return sum(1 << spec.names.index(name) - 1 for name in bundled)


def _available(checked: CheckedRequest) -> list[str]:
    products = zip(checked.live.spec.names, checked.terms.products, strict=True)
    return [name for name, terms in products if terms.role != Role.UNAVAILABLE][1:]


def _checked_bundle(checked: CheckedRequest, bundled: list[str]) -> list[str]:
    available = _available(checked)
    for name in bundled:
        if any(name in group for group in checked.live.offer.groups):
            raise InvalidError(f"bundled: {quoted(name)} is in a group, and those are never bundled. Leave it out.")
        if name not in available:
            raise InvalidError(f"bundled: {quoted(name)} is no available ancillary. {suggestion(name, available)}")
    return [name for name in available if name in bundled]


def _given_plan(checked: CheckedRequest, request: PreviewRequest) -> Priced:
    """An ancillary with no price is not offered. Without `bundled`, a bundle holds all that it can of those."""
    spec, given, available = checked.live.spec, request.prices or {}, _available(checked)
    if checked.terms.items:
        raise InvalidError("prices: a page has no one price to evaluate. Pin each item's price in items instead.")
    left_out = {*given, *chain.from_iterable(spec.offer.groups)}
    implied = [name for name in available if name not in left_out] if BUNDLE in given else []
    bundled = implied if request.bundled is None else _checked_bundle(checked, request.bundled)
    keys = [BUNDLE if bundled else spec.names[0], *(name for name in available if name not in bundled)]
    if keys[0] not in given or not given.keys() <= set(keys):
        raise InvalidError(f"prices: this plan needs {keys[0]!r}, and takes no keys but: {', '.join(keys)}.")
    try:
        return Priced({key: spec.money.to_minor(given[key]) for key in keys if key in given}, bundled)
    except ValueError as error:
        raise InvalidError(f"prices: {error}.") from None
