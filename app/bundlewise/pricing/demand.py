"""Known demand: who buys at a price, and the best price for one product."""

from dataclasses import dataclass

import numpy as np

from bundlewise.pricing.data import Floats, Ints
from bundlewise.pricing.laws import Shape

_EITHER_SIDE = np.array([0.0, 1.0])[:, None, None]


@dataclass(frozen=True)
class Curves:
    """A customer buys at price p when `centre + scale * noise ≥ p`."""

    law: Shape
    centre: Floats
    scale: Floats

    def probability(self, price: Floats) -> Floats:
        return self.law.survival((price - self.centre) / self.scale)

    def ideal_price(self, cost: Floats) -> Floats:
        """The price that earns most when any price may be charged."""
        return cost + self.scale * self.law.g((self.centre - cost) / self.scale)

    def best_price(
        self, cost: Floats, low: Floats, high: Floats, step: Floats, ending: Floats
    ) -> tuple[Floats, Floats]:
        """The allowed price that earns most, and what it earns. Where no step lies within the bounds, they win.

        Profit has a single peak, so only the allowed prices on either side of the ideal one are candidates.
        """
        steps = np.floor((self.ideal_price(cost) - ending) / step) + _EITHER_SIDE
        steps = np.minimum(np.maximum(steps, np.ceil((low - ending) / step)), (high - ending) // step)
        prices = np.maximum(steps * step + ending, low)
        profits = (prices - cost) * self.probability(prices)
        return np.where(profits[1] > profits[0], prices[1], prices[0]), np.maximum(profits[0], profits[1])


@dataclass(frozen=True)
class Demand:
    """Each customer's curves for everything that could be put on sale."""

    leads: Curves  # (n, subsets)
    add_ons: Curves  # (n, J - 1)

    def probabilities(self, subset: Ints, prices: Floats) -> Floats:
        """(n, J): the chance of selling the lead, then each add-on given the lead. NaN where there is no price."""
        lead = np.take_along_axis(self.leads.probability(prices[:, :1]), subset[:, None], axis=1)
        return np.concatenate([lead, self.add_ons.probability(prices[:, 1:])], axis=1)
