"""Computes the profit of a seller who knows each customer's centres and laws, within the bounds and mechanism."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bundlewise.pricing.data import Floats, Ints
from bundlewise.simulator.crowd import Crowd, parts_of
from bundlewise.simulator.profits import CUSTOMERS_AT_ONCE, costs_with_tax, from_shoppers, share_kept
from bundlewise.simulator.valuations import Laws

_GRID = 8
_GOLDEN = (np.sqrt(5) - 1) / 2
_ROUNDS_IN_TURN = 12


class _Peak(NamedTuple):
    price: Floats
    profit: Floats


def clairvoyant_profit(crowd: Crowd) -> Floats | None:
    """On a page, this seller charges each visitor one multiple of the list prices."""
    if not isinstance(crowd.valuations, Laws):
        return None
    facts = [
        crowd.valuations.centres,
        crowd.sizes,
        crowd.quantities,
        *([crowd.pages.list_prices] if crowd.pages else []),
    ]
    _, examples, kind = np.unique(np.column_stack(facts), axis=0, return_index=True, return_inverse=True)
    best = _best_in_turn if crowd.pages or crowd.market.offer.groups else _best
    batches = np.array_split(examples, 1 + len(examples) // CUSTOMERS_AT_ONCE)
    by_plan = np.array([np.hstack([best(crowd, who, parts) for who in batches]) for parts in _leads(crowd)])
    profits = share_kept(crowd) * by_plan[:, kind.ravel()]
    if crowd.market.offer.mechanism == "one_switch":
        return np.asarray(profits[profits.mean(axis=1).argmax()])
    return np.asarray(profits.max(axis=0))


def _leads(crowd: Crowd) -> list[tuple[int, ...]]:
    offer, pinned = crowd.market.offer, crowd.market.pinned
    free = [not each.group and not {each.name, offer.focal.name} & set(pinned) for each in offer.ancillaries]
    fullest = sum(is_free << index for index, is_free in enumerate(free))
    every = [subset for subset in range(fullest + 1) if subset & fullest == subset]
    subsets = {"personalized": every, "unbundled": [0], "one_switch": [0, fullest]}[offer.mechanism]
    return [parts_of(subset, len(offer.products)) for subset in subsets]


def _best(crowd: Crowd, who: Ints, parts: tuple[int, ...]) -> Floats:
    """Returns the highest expected profit per shopper for one lead."""
    costs, lows, highs = costs_with_tax(crowd)[who], crowd.amounts("min_price")[who], crowd.amounts("max_price")[who]

    def best_alone(parts: tuple[int, ...], later_profit: Floats | int) -> Floats:
        cost, low, high = (amounts[:, parts].sum(axis=1) for amounts in (costs, lows, highs))
        chance = crowd.valuations.chance
        return _peak(lambda price: (price - cost + later_profit) * chance(who, parts, price), low, high).profit

    def best_beside(add_on: Floats) -> Floats:
        def profit(lead: Floats) -> Floats:
            return from_shoppers(crowd, who, (0,), np.column_stack([lead, add_on]), costs)

        return _peak(profit, lows[:, 0], highs[:, 0], rounds=6).profit

    if crowd.market.attention and len(parts) == 1:
        return _peak(best_beside, lows[:, 1], highs[:, 1], rounds=4).profit
    return best_alone(parts, sum(best_alone((each,), 0) for each in range(1, costs.shape[1]) if each not in parts))


def _best_in_turn(crowd: Crowd, who: Ints, parts: tuple[int, ...]) -> Floats:
    """Like `_best`, for interacting prices. It optimises each in turn, add-ons first."""
    costs = costs_with_tax(crowd)[who]
    prices, lows, highs = (crowd.amounts(field)[who] for field in ("list_price", "min_price", "max_price"))
    items = crowd.pages.list_prices[who] + prices[:, parts[1:]].sum(axis=1, keepdims=True) if crowd.pages else None
    for amounts in (prices, lows, highs):
        amounts[:, 0] = amounts[:, parts].sum(axis=1)
    usual_lead = np.maximum(prices[:, :1], 1)

    def profit(product: int, price: Floats) -> Floats:
        prices[:, product] = price
        return from_shoppers(
            crowd, who, parts, prices, costs, None if items is None else items * prices[:, :1] / usual_lead
        )

    products = [each for each in range(1, prices.shape[1]) if each not in parts]
    for _ in range(_ROUNDS_IN_TURN if crowd.market.attention or crowd.market.offer.groups else 1):
        for product in (*products, 0):
            prices[:, product], best = _peak(partial(profit, product), lows[:, product], highs[:, product])
    return best


def _peak(profit: Callable[[Floats], Floats], low: Floats, high: Floats, rounds: int = 16) -> _Peak:
    """Maximises profit between two prices, by a coarse grid and then golden-section search."""
    # Prices are spread geometrically, so that bounds which are far too wide cost no accuracy.
    left, right = np.log1p(low), np.log1p(high)
    spacing = (right - left) / _GRID
    on_grid = np.array([profit(np.expm1(left + i * spacing)) for i in range(_GRID + 1)])
    peak = on_grid.argmax(axis=0)
    best_on_grid = left + peak * spacing
    left, right = left + np.maximum(peak - 1, 0) * spacing, left + np.minimum(peak + 1, _GRID) * spacing
    inner = left + _GOLDEN * (right - left)
    highest = profit(np.expm1(inner))
    for _ in range(rounds):
        trial = left + right - inner
        value = profit(np.expm1(trial))
        better = value > highest
        inner, loser = np.where(better, trial, inner), np.where(better, inner, trial)
        highest = np.maximum(highest, value)
        left, right = np.where(loser < inner, loser, left), np.where(loser < inner, right, loser)
    price = np.expm1(np.where(highest > on_grid.max(axis=0), inner, best_on_grid))
    return _Peak(price, np.maximum(highest, on_grid.max(axis=0)))
