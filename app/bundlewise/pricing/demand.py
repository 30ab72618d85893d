"""Known demand: who buys at a price, and the best price for one product."""

from dataclasses import dataclass

import numpy as np

from bundlewise.pricing.data import Floats, Ints, separate
from bundlewise.pricing.laws import Shape

_EITHER_SIDE = np.array([0.0, 1.0])


@dataclass(frozen=True)
class Curves:
    """A shopper buys at price p when `centre + scale * noise ≥ p`."""

    law: Shape
    centre: Floats
    scale: Floats

    def probability(self, price: Floats) -> Floats:
        return self.law.survival((price - self.centre) / self.scale)

    def ideal_price(self, cost: Floats) -> Floats:
        """The price that earns most when any price may be charged."""
        return cost + self.scale * self.law.g((self.centre - cost) / self.scale)

    def best_price(
        self, cost: Floats, low: Floats, high: Floats, step: Floats, ending: Floats, *, near: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The allowed price that earns most, and what it earns. Where no step lies within the bounds, they win.

        Profit has a single peak, so only the allowed prices on either side of the ideal one are candidates.
        `near` puts another price in the ideal one's place.
        """
        aim = self.ideal_price(cost) if near is None else near
        steps = np.add.outer(_EITHER_SIDE, np.floor((aim - ending) / step))
        steps = np.minimum(np.maximum(steps, np.ceil((low - ending) / step)), (high - ending) // step)
        prices = np.maximum(steps * step + ending, low)
        below, above = (prices - cost) * self.probability(prices)
        return np.where(above > below, prices[1], prices[0]), np.maximum(below, above)


@dataclass(frozen=True)
class Attention:
    """Shoppers count a share of what they expect to gain from the add-ons when they decide on the lead."""

    share: Floats  # (n, 1)
    add_ons: Curves  # (n, J - 1) logistic
    lead_boost: Floats  # (n, subsets) the part of the lead's log-odds that does not depend on its scale

    def applied(self, leads: Curves, add_on_prices: Floats) -> Curves:
        """The gain raises each lead's centre, and its variation among shoppers widens the lead's scale."""
        add_ons, outside = self.add_ons, separate(self.add_ons.centre.shape[1] + 1)
        odds = np.exp(np.fmin(np.fmax((add_ons.centre - add_on_prices) / add_ons.scale, -700.0), 700.0))
        gain = (add_ons.scale * np.log1p(odds)) @ outside
        variance = (np.square(self.share * add_ons.scale) * (odds / (1 + odds))) @ outside
        scale = np.sqrt(np.square(leads.scale) + variance)
        return Curves(leads.law, leads.centre + self.share * gain + (scale - leads.scale) * self.lead_boost, scale)


@dataclass(frozen=True)
class Demand:
    """Each customer's curves for everything that could be put on sale."""

    leads: Curves  # (n, subsets) with no add-on beside them
    add_ons: Curves  # (n, J - 1)
    shoppers: Floats | float = 1.0  # (n, 1) the chance that a visitor would buy at any price
    attention: Attention | None = None

    def leads_beside(self, add_on_prices: Floats) -> Curves:
        """The leads when the add-ons are shown at these prices. NaN is an add-on that is not on offer."""
        return self.attention.applied(self.leads, add_on_prices) if self.attention else self.leads

    def probabilities(self, subset: Ints, prices: Floats) -> Floats:
        """(n, J): the chance of selling the lead, then each add-on given the lead. NaN where there is no price."""
        leads = self.shoppers * self.leads_beside(prices[:, 1:]).probability(prices[:, :1])
        lead = np.take_along_axis(leads, subset[:, None], axis=1)
        return np.concatenate([lead, self.add_ons.probability(prices[:, 1:])], axis=1)
