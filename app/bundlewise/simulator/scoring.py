"""The expected profit of a run's quotes, beside that of list prices and of a clairvoyant seller."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bundlewise.pricing.data import Floats, Ints
from bundlewise.simulator.crowd import Crowd, leads, parts_of
from bundlewise.simulator.valuations import Laws

_GRID = 8
_GOLDEN = (np.sqrt(5) - 1) / 2
_CUSTOMERS_AT_ONCE = 2000


@dataclass(frozen=True)
class Score:
    """Expected profit from each customer, in major units. A population of real bids has no clairvoyant."""

    profit: Floats
    list_profit: Floats
    clairvoyant_profit: Floats | None

    @property
    def share(self) -> float | None:
        """Of the clairvoyant's profit."""
        return self._share(self.profit)

    @property
    def list_share(self) -> float | None:
        return self._share(self.list_profit)

    def _share(self, profit: Floats) -> float | None:
        if self.clairvoyant_profit is None or self.clairvoyant_profit.sum() <= 0:
            return None
        return float(profit.sum() / self.clairvoyant_profit.sum())


def score(crowd: Crowd, subset: Ints, prices: Floats) -> Score:
    unit, best = crowd.market.offer.money.unit, clairvoyant_profit(crowd)
    at_list_prices = expected_profit(crowd, np.zeros_like(subset), crowd.amounts("list_price"))
    earned = expected_profit(crowd, subset, prices)
    return Score(earned / unit, at_list_prices / unit, None if best is None else best / unit)


def expected_profit(crowd: Crowd, subset: Ints, prices: Floats) -> Floats:
    costs, profit = crowd.amounts("cost"), np.zeros(len(crowd))
    for who, parts in leads(subset, prices.shape[1]):
        profit[who] = _from_shoppers(crowd, who, parts, prices[who], costs[who])
    return crowd.intent * profit


def clairvoyant_profit(crowd: Crowd) -> Floats | None:
    """What a seller earns who knows each customer's centres and the laws, within the bounds and mechanism."""
    if not isinstance(crowd.valuations, Laws):
        return None
    offer = crowd.market.offer
    products, every = len(offer.products), 2 ** len(offer.ancillaries)
    subsets = {"personalized": range(every), "unbundled": [0], "one_switch": [0, every - 1]}[offer.mechanism]
    plans = [parts_of(subset, products) for subset in subsets]
    groups = np.array_split(np.arange(len(crowd)), 1 + len(crowd) // _CUSTOMERS_AT_ONCE)
    profits = crowd.intent * np.hstack([_best_of_each(crowd, who, plans) for who in groups])
    if offer.mechanism == "one_switch":
        return np.asarray(profits[profits.mean(axis=1).argmax()])
    return np.asarray(profits.max(axis=0))


def _from_shoppers(crowd: Crowd, who: Ints, parts: tuple[int, ...], prices: Floats, costs: Floats) -> Floats:
    valuations, margins = crowd.valuations, prices - costs
    buys, lead_margin = valuations.chance(who, parts, prices[:, 0]), prices[:, 0] - costs[:, parts].sum(axis=1)
    profit: Floats = buys * lead_margin
    for product in range(1, prices.shape[1]):
        if product in parts:
            continue
        buys_both = buys * valuations.chance(who, (product,), prices[:, product])
        profit += buys_both * margins[:, product]
        if crowd.market.attention and isinstance(valuations, Laws):
            # The gain wins over some who would not have bought the lead for its own sake. They buy both.
            won_over = valuations.chance_of_both(who, prices[:, 0], prices[:, product]) - buys_both
            profit += crowd.market.attention * won_over * (lead_margin + margins[:, product])
    return profit


def _best_of_each(crowd: Crowd, who: Ints, plans: list[tuple[int, ...]]) -> Floats:
    """(plans, customers): the most that a shopper can be expected to bring under each lead."""
    costs, lows, highs = (crowd.amounts(field)[who] for field in ("cost", "min_price", "max_price"))

    def best_alone(parts: tuple[int, ...], later_profit: Floats | int) -> Floats:
        cost, low, high = (amounts[:, parts].sum(axis=1) for amounts in (costs, lows, highs))
        return _peak(
            lambda price: (price - cost + later_profit) * crowd.valuations.chance(who, parts, price), low, high
        )

    def best_beside(add_on: Floats) -> Floats:
        def profit(lead: Floats) -> Floats:
            return _from_shoppers(crowd, who, (0,), np.column_stack([lead, add_on]), costs)

        return _peak(profit, lows[:, 0], highs[:, 0], rounds=6)

    add_ons = {product: best_alone((product,), 0) for product in range(1, costs.shape[1])}
    return np.array(
        [
            _peak(best_beside, lows[:, 1], highs[:, 1], rounds=4)
            if crowd.market.attention and len(parts) == 1
            else best_alone(parts, sum(profit for product, profit in add_ons.items() if product not in parts))
            for parts in plans
        ]
    )


def _peak(profit: Callable[[Floats], Floats], low: Floats, high: Floats, rounds: int = 16) -> Floats:
    """The highest profit between two prices: a coarse grid, then rounds of a golden-section search."""
    # Prices are spread geometrically, so that bounds which are far too wide cost no accuracy.
    left, right = np.log1p(low), np.log1p(high)
    spacing = (right - left) / _GRID
    on_grid = np.array([profit(np.expm1(left + i * spacing)) for i in range(_GRID + 1)])
    peak = on_grid.argmax(axis=0)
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
    return np.asarray(np.maximum(highest, on_grid.max(axis=0)))
