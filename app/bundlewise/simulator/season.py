"""A selling season: visitors arrive over time, choose among items, and use up stock. Amounts are in major units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse
from scipy.special import expit, logsumexp, softmax, wrightomega

from bundlewise.pricing.data import Bools, Floats, Ints


class Shown(NamedTuple):
    """What each of some visitors is shown, for one unit."""

    bundled: Bools
    leads: Floats  # by item, and infinite for one that is sold out
    add_on: Floats

    def of(self, some: Ints) -> "Shown":
        return Shown(self.bundled[some], self.leads[some], self.add_on[some])


@dataclass(frozen=True)
class Season:
    """Arrays have a row for each visitor, in order of arrival, and a column for each item. Day 0 is a Monday.

    The choice is a nested logit. An item takes `units` of each of `nights` stocks in a row, from `first_stock` on.
    """

    offer: dict[str, Any]  # with one ancillary
    items: list[str]
    scales: tuple[float, float]  # of the noise in buying the lead, and the add-on
    taste: float  # the scale of the noise between items
    shoppers: float  # the share who would buy at some price
    day: Floats
    covariates: dict[str, NDArray[Any]]
    list_prices: Floats
    worth: Floats
    add_on_worth: Floats
    first_stock: Ints
    nights: Ints
    units: Ints
    cancels_on: Floats  # infinite for those who would not
    capacity: Floats  # of each stock, and infinite where there is no limit
    closes_on: Floats
    name: str = "season"

    @cached_property
    def quantity(self) -> Ints:
        return self.nights * self.units

    @cached_property
    def costs(self) -> tuple[float, float]:
        return self.offer["focal"]["cost"], self.offer["ancillaries"][0]["cost"]

    @cached_property
    def uses(self) -> Any:
        """A sparse matrix of units, with a row for each visitor and item, and a column for each stock."""
        nights = self.nights.repeat(len(self.items))
        ends = nights.cumsum()
        stocks = np.arange(ends[-1]) + (self.first_stock.ravel() - ends + nights).repeat(nights)
        units = self.units.repeat(self.nights * len(self.items))
        return sparse.csr_array((units, stocks, np.r_[0, ends]), (len(nights), len(self.capacity)))

    @cached_property
    def rows(self) -> tuple[Ints, Floats]:
        """Each stock's item, and the mean list price of the visits that ask for it. That is 0 if none does."""
        items, asked = np.tile(np.arange(len(self.items)), len(self.day)), np.maximum(self.uses.sum(axis=0), 1)
        return (self.uses.T @ items / asked).round().astype(int), (
            self.uses.T @ self.list_prices.ravel() / asked
        ).round(2)

    def used(self, visitors: Ints, items: Ints) -> Floats:
        return np.asarray(self.uses[visitors * len(self.items) + items].sum(axis=0))

    def in_stock(self, visitors: Ints, left: Floats) -> Bools:
        steps = np.minimum(np.arange(self.nights[visitors].max()), self.nights[visitors, None, None] - 1)
        return np.asarray(left[self.first_stock[visitors, :, None] + steps].min(axis=2) >= self.units[visitors, None])

    def settled(self, count: int) -> Bools:
        """Of the first so many visitors, those whose dates have closed, since open dates flatter low prices."""
        closes_on = self.closes_on[self.first_stock[:count, 0]]
        return np.asarray((closes_on <= self.day[count - 1]) | (count == len(self.day)))

    def luck(self, seed: int) -> Floats:
        """It decides whether each visitor buys, which item, and whether they take the add-on."""
        return np.random.default_rng([seed, 1]).random((len(self.day), 3))

    def choices(self, visitors: Ints, shown: Shown, luck: Floats) -> tuple[Ints, Bools]:
        """The item that each buys, or -1, and whether they get the add-on."""
        extra = self.add_on_worth[visitors]
        surplus = np.maximum(self.worth[visitors] + (shown.bundled * extra)[:, None] - shown.leads, -1e6) / self.taste
        scale = np.hypot(self.scales[0], shown.bundled * self.scales[1])
        buys = luck[:, 0] < self.shoppers * expit(self.taste * logsumexp(surplus, axis=1) / scale)
        item = (softmax(surplus, axis=1).cumsum(axis=1)[:, :-1] < luck[:, 1:2]).sum(axis=1)
        takes = shown.bundled | (luck[:, 2] < expit((extra - shown.add_on) / self.scales[1]))
        return np.where(buys, item, -1), buys & takes

    def profit(self, visitors: Ints, shown: Shown, item: Ints, takes: Bools) -> float:
        """What they leave, after cancellations."""
        lead = shown.leads[np.arange(len(visitors)), item] - self.costs[0]
        margin = lead + takes * (~shown.bundled * shown.add_on - self.costs[1])
        return float(self.quantity[visitors] @ np.where((item >= 0) & np.isinf(self.cancels_on[visitors]), margin, 0))

    def ceiling(self, seed: int) -> float:
        """No seller can expect more than this one, who knows demand and who will come and cancel, and has no bounds.

        Its stock has to last only on average. It meets the same luck as others with this seed, which steadies a ratio.
        """
        everyone, stays = np.arange(len(self.day)), np.isinf(self.cancels_on)
        capacity = np.minimum(self.capacity, self.uses.sum(axis=0) + 1)

        def dual(bids: Floats) -> tuple[float, Floats]:
            profit, chances, _ = self._best(bids)
            sales = self.uses.T @ (stays[:, None] * chances).ravel()
            return float((stays * self.quantity) @ profit + bids @ capacity), capacity - sales

        limits = [(0, None)] * len(capacity)
        bids = optimize.minimize(dual, 0 * capacity, jac=True, method="L-BFGS-B", bounds=limits, tol=1e-7).x
        item, takes = self.choices(everyone, shown := self._best(bids)[2], self.luck(seed))
        sold = everyone[stays & (item >= 0)]
        return self.profit(everyone, shown, item, takes) + float(bids @ (capacity - self.used(sold, item[sold])))

    def _best(self, bids: Floats) -> tuple[Floats, Floats, Shown]:
        """Each visitor's best plan at these bid prices: its profit, each item's chance of a sale, and its prices."""
        odds = wrightomega((self.add_on_worth - self.costs[1]) / self.scales[1] - 1)
        add_on, gain, plans = self.costs[1] + self.scales[1] * (1 + odds), self.scales[1] * odds, []
        own_costs = self.costs[0] + (self.uses @ bids).reshape(len(self.day), -1) / self.quantity[:, None]
        for bundled, scale in ((0, self.scales[0]), (1, np.hypot(*self.scales))):
            costs = own_costs + (self.costs[1] if bundled else -gain[:, None])
            surplus = (self.worth + bundled * self.add_on_worth[:, None] - costs) / self.taste
            odds = wrightomega(self.taste * logsumexp(surplus, axis=1) / scale - 1)[:, None]
            chances = self.shoppers * odds / (1 + odds) * softmax(surplus, axis=1)
            plans.append((self.shoppers * scale * odds, chances, costs + scale * (1 + odds)))
        is_bundled = plans[1][0] > plans[0][0]
        profit, chances, leads = (np.where(is_bundled, together, apart) for apart, together in zip(*plans, strict=True))
        return profit[:, 0], chances, Shown(is_bundled[:, 0], leads, add_on)
