"""The expected profit of a run's quotes, beside that of list prices and of a seller who knows demand."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from bundlewise.pricing.data import Floats, Ints
from bundlewise.simulator.crowd import Crowd, choose, leads, parts_of
from bundlewise.simulator.valuations import Laws

CUSTOMERS_AT_ONCE = 2000

_GRID = 8
_GOLDEN = (np.sqrt(5) - 1) / 2
_ROUNDS_IN_TURN = 12


@dataclass(frozen=True)
class Score:
    """Expected profit from each customer, in major units. A population of real bids has no clairvoyant."""

    profit: Floats
    list_profit: Floats
    clairvoyant_profit: Floats | None

    @property
    def share(self) -> float | None:
        return self._share(self.profit)

    @property
    def list_share(self) -> float | None:
        return self._share(self.list_profit)

    def _share(self, profit: Floats) -> float | None:
        if self.clairvoyant_profit is None or self.clairvoyant_profit.sum() <= 0:
            return None
        return float(profit.sum() / self.clairvoyant_profit.sum())


def score(crowd: Crowd, subset: Ints, prices: Floats, item_prices: Floats | None = None) -> Score:
    unit, best = crowd.market.offer.money.unit, clairvoyant_profit(crowd)
    listed = crowd.pages.list_prices if crowd.pages else None
    at_list_prices = expected_profit(crowd, np.zeros_like(subset), crowd.amounts("list_price"), listed)
    earned = expected_profit(crowd, subset, prices, item_prices)
    return Score(earned / unit, at_list_prices / unit, None if best is None else best / unit)


def expected_profit(crowd: Crowd, subset: Ints, prices: Floats, item_prices: Floats | None = None) -> Floats:
    costs, profit = costs_with_tax(crowd), np.zeros(len(crowd))
    for rows, parts in leads(subset, prices.shape[1]):
        for who in np.array_split(rows, 1 + len(rows) // CUSTOMERS_AT_ONCE):
            of_items = None if item_prices is None else item_prices[who]
            profit[who] = from_shoppers(crowd, who, parts, prices[who], costs[who], of_items)
    return share_kept(crowd) * profit


def costs_with_tax(crowd: Crowd) -> Floats:
    return crowd.amounts("cost") * (1 + crowd.market.offer.tax_rate)


def share_kept(crowd: Crowd) -> Floats:
    """Returns the share of profit left after non-shoppers, cancellations and tax."""
    return crowd.intent * (1 - crowd.market.cancellations) / (1 + crowd.market.offer.tax_rate)


def from_shoppers(
    crowd: Crowd, who: Ints, parts: tuple[int, ...], prices: Floats, costs: Floats, item_prices: Floats | None = None
) -> Floats:
    hurdles, paid = prices[None, :, 0], prices[:, 0]
    if crowd.pages and item_prices is not None:
        hurdles, paid = crowd.pages.outlook(who, item_prices)
    margins = prices - costs
    margins[:, 0] = paid - costs[:, parts].sum(axis=1)
    earned = _with_groups if crowd.market.offer.groups else _without_groups
    return np.mean([earned(crowd, who, parts, np.c_[each, prices[:, 1:]], margins) for each in hurdles], axis=0)  # type: ignore[no-any-return]


def _without_groups(crowd: Crowd, who: Ints, parts: tuple[int, ...], prices: Floats, margins: Floats) -> Floats:
    valuations = crowd.valuations
    buys = valuations.chance(who, parts, prices[:, 0])
    profit: Floats = buys * margins[:, 0]
    for product in range(1, prices.shape[1]):
        if product in parts:
            continue
        buys_both = buys * valuations.chance(who, (product,), prices[:, product])
        profit += buys_both * margins[:, product]
        if crowd.market.attention and isinstance(valuations, Laws):
            # The gain wins over some who would not have bought the lead for its own sake. They buy both.
            won_over = valuations.chance_of_both(who, prices[:, 0], prices[:, product]) - buys_both
            profit += crowd.market.attention * won_over * (margins[:, 0] + margins[:, product])
    return profit


def _with_groups(crowd: Crowd, who: Ints, parts: tuple[int, ...], prices: Floats, margins: Floats) -> Floats:
    """A choice has no closed form, so it is averaged over the ancillaries' valuations."""
    laws, attention, bundled = crowd.valuations, crowd.market.attention, [part - 1 for part in parts[1:]]
    assert isinstance(laws, Laws)
    valuations, add_on_prices = laws.of_ancillaries(who), prices.T[1:, :, None].copy()
    add_on_prices[bundled] = np.nan
    taken, gain = choose(crowd.market, valuations, add_on_prices)
    hurdle = prices[:, :1] - valuations[bundled].sum(axis=0) - laws.premium[who, None] * bool(bundled)
    buys = attention * laws.survival(who, 0, hurdle - gain) + (1 - attention) * laws.survival(who, 0, hurdle)
    return np.asarray((buys * (margins[:, :1] + np.where(taken, margins.T[1:, :, None], 0).sum(axis=0))).mean(axis=1))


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
