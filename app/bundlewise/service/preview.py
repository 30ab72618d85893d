"""What the model expects of a customer: its best plan, the plans that lost, or prices that the caller names."""

from typing import Any

import numpy as np

from bundlewise.blueprint import Blueprint
from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.pricing.data import COST, Customers, Floats, Role
from bundlewise.pricing.demand import Demand
from bundlewise.pricing.plans import expected_profit, price_menu
from bundlewise.schemas.offers import BUNDLE
from bundlewise.schemas.quotes import PreviewRequest
from bundlewise.service.catalog import LiveOffer
from bundlewise.service.quoting import Order, Priced, at_list_prices, name_plan, take_order


def preview(live: LiveOffer, secret: bytes, request: PreviewRequest) -> dict[str, Any]:
    """It shows the learner's view even while the offer is paused, or the customer is in the holdout."""
    order, blueprint = take_order(live, secret, request), live.blueprint
    customer = Customers(np.array([order.x]), np.array([order.shelf.array]))
    demand = live.policy.demand(customer.x, customer.reference)
    menu = price_menu(demand, customer.terms)
    best = int(menu.best().subset[0])
    allowed = np.flatnonzero(menu.allowed[0]).tolist()
    plans = {}
    for subset in sorted(allowed, key=lambda subset: (subset != best, -menu.profits[0, subset])):
        plans[subset] = name_plan(blueprint.names, *next(menu.plans(np.array([subset])).rows()))
    if request.prices is not None:
        chosen = _given_plan(order, request)
    elif request.bundled is not None:
        subset = _subset(blueprint, _checked_bundle(order, request.bundled))
        if subset not in plans:
            raise InvalidError("bundled: the mechanism or a pinned price rules this plan out. Give its prices too.")
        chosen = plans.pop(subset)
    else:
        chosen = plans.pop(best)

    def forecast(plan: Priced) -> dict[str, Any]:
        return _forecast(blueprint, demand, customer.terms[..., COST], plan)

    return forecast(chosen) | {
        "offer": live.name,
        "currency": blueprint.money.code,
        "source": "learner",
        "model_version": live.model_version,
        "alternatives": [forecast(plan) for plan in plans.values()],
        "at_list_prices": forecast(at_list_prices(blueprint.names, order.shelf)),
        "warnings": order.warnings + ["The offer is paused, so quotes are at list prices."] * live.offer.paused,
    }


def _forecast(blueprint: Blueprint, demand: Demand, costs: Floats, plan: Priced) -> dict[str, Any]:
    keys = list(plan.prices)
    columns = [0, *(blueprint.names.index(name) for name in keys[1:])]
    subset, prices = np.array([_subset(blueprint, plan.bundled)]), np.full(costs.shape, np.nan)
    prices[0, columns] = list(plan.prices.values())
    probabilities = demand.probabilities(subset, prices)
    return {
        "strategy": "bundled" if plan.bundled else "unbundled",
        "prices": {key: blueprint.money.text(price) for key, price in plan.prices.items()},
        "bundled": plan.bundled,
        "add_ons": keys[1:],
        "purchase_probability": dict(zip(keys, probabilities[0, columns].tolist(), strict=True)),
        "expected_profit": blueprint.money.text(round(expected_profit(probabilities, subset, prices, costs)[0])),
    }


def _subset(blueprint: Blueprint, bundled: list[str]) -> int:
    return sum(1 << blueprint.names.index(name) - 1 for name in bundled)


def _available(order: Order) -> list[str]:
    products = zip(order.live.blueprint.names, order.shelf.terms, strict=True)
    return [name for name, terms in products if terms.role != Role.UNAVAILABLE][1:]


def _checked_bundle(order: Order, bundled: list[str]) -> list[str]:
    available = _available(order)
    for name in bundled:
        if name not in available:
            raise InvalidError(f"bundled: {quoted(name)} is no available ancillary. {suggestion(name, available)}")
    return [name for name in available if name in bundled]


def _given_plan(order: Order, request: PreviewRequest) -> Priced:
    """An ancillary with no price is not offered. A bundle holds all of those, unless `bundled` says otherwise."""
    blueprint, given, available = order.live.blueprint, request.prices or {}, _available(order)
    implied = [name for name in available if name not in given] if BUNDLE in given else []
    bundled = implied if request.bundled is None else _checked_bundle(order, request.bundled)
    keys = [BUNDLE if bundled else blueprint.names[0], *(name for name in available if name not in bundled)]
    if keys[0] not in given or not given.keys() <= set(keys):
        raise InvalidError(f"prices: this plan needs {keys[0]!r}, and takes no keys but: {', '.join(keys)}.")
    try:
        return Priced({key: blueprint.money.to_minor(given[key]) for key in keys if key in given}, bundled)
    except ValueError as error:
        raise InvalidError(f"prices: {error}.") from None
