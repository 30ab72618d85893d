"""The expected profit of a run's quotes, beside that of list prices and of a clairvoyant seller."""

from dataclasses import dataclass

import numpy as np

from bundlewise.pricing.data import Floats, Ints
from bundlewise.simulator.clairvoyant import clairvoyant_profit
from bundlewise.simulator.crowd import Crowd
from bundlewise.simulator.profits import expected_profit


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
