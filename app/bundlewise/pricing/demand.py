"""Known demand: who buys at a price, and the best price for one product."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from bundlewise.pricing.data import Floats, Ints, separate, subsets_of
from bundlewise.pricing.laws import Shape

# Odds at this cap mean certainty, yet stay finite when multiplied by money.
_LONGEST_LOG_ODDS = 500.0

_EITHER_SIDE = np.array([0.0, 1.0])


class Choice(NamedTuple):
    """Each array has an entry per add-on. An ungrouped add-on is a group of one."""

    chance: Floats
    share: Floats | float  # its chance, given that one of its group is taken
    log_sum: Floats  # what a buyer expects to gain from its group, in units of the noise's scale


@dataclass(frozen=True)
class Groups:
    """Members are product numbers. Arrays have the add-ons, from product 1 on, along their last axis."""

    members: tuple[tuple[int, ...], ...] = ()

    def __bool__(self) -> bool:
        return bool(self.members)

    def around(self, product: int) -> tuple[list[int], list[int]]:
        """Returns the members of the product's group before it, and after it."""
        group = next((each for each in self.members if product in each), ())
        return [each for each in group if each < product], [each for each in group if each > product]

    def fullest_bundle(self, products: int) -> int:
        """The subset of all ancillaries that are in no group."""
        return subsets_of(products) - 1 & ~sum(1 << product - 1 for group in self.members for product in group)

    def over_rivals(self, values: Floats) -> Floats:
        """Sums over the other members of each add-on's group."""
        return values @ _rivals(self.members, values.shape[-1])

    def total(self, values: Floats) -> Floats:
        """Sums over each add-on's whole group."""
        return values + self.over_rivals(values) if self.members else values

    def choice(self, odds: Floats) -> Choice:
        """`odds` are each add-on's odds against taking nothing."""
        total = self.total(odds)
        return Choice(odds / (1 + total), odds / total if self.members else 1.0, np.log1p(total))


NO_GROUPS = Groups()


def odds_of(log_odds: Floats) -> Floats:
    """Returns positive, finite odds. NaN (not on offer) gives nearly zero."""
    return np.exp(np.fmin(np.fmax(log_odds, -_LONGEST_LOG_ODDS), _LONGEST_LOG_ODDS))


@cache
def _rivals(members: tuple[tuple[int, ...], ...], add_ons: int) -> Floats:
    rivals = np.zeros((add_ons + 1, add_ons + 1))
    for group in members:
        rivals[np.ix_(group, group)] = 1 - np.eye(len(group))
    return rivals[1:, 1:].copy()


@dataclass(frozen=True)
class Curves:
    """A shopper buys at price p when `centre + scale * noise ≥ p`."""

    law: Shape
    centre: Floats
    scale: Floats

    def probability(self, price: Floats) -> Floats:
        return self.law.survival((price - self.centre) / self.scale)

    def odds(self, price: Floats) -> Floats:
        """Returns the odds of a sale. The law must be logistic."""
        return odds_of((self.centre - price) / self.scale)

    def ideal_price(self, cost: Floats) -> Floats:
        """Returns the most profitable price, ignoring bounds and steps."""
        return cost + self.scale * self.law.g((self.centre - cost) / self.scale)

    def best_price(
        self, cost: Floats, low: Floats, high: Floats, step: Floats, ending: Floats, *, near: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Returns the best allowed price and its profit. If no step lies within the bounds, the bounds win.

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

    def applied(self, leads: Curves, add_on_prices: Floats, groups: Groups) -> Curves:
        """The gain raises each lead's centre, and its variation among shoppers widens the lead's scale."""
        add_ons, outside = self.add_ons, separate(self.add_ons.centre.shape[1] + 1)
        choice = groups.choice(add_ons.odds(add_on_prices))
        gain = (add_ons.scale * choice.share * choice.log_sum) @ outside
        variance = (np.square(self.share * add_ons.scale) * choice.chance) @ outside
        scale = np.sqrt(np.square(leads.scale) + variance)
        return Curves(leads.law, leads.centre + self.share * gain + (scale - leads.scale) * self.lead_boost, scale)


@dataclass(frozen=True)
class Demand:
    """Each customer's curves for everything that could be put on sale."""

    leads: Curves  # (n, subsets) with no add-on beside them
    add_ons: Curves  # (n, J - 1) each as if it had no rivals
    shoppers: Floats | float = 1.0  # (n, 1) the chance that a visitor would buy at any price
    attention: Attention | None = None
    groups: Groups = NO_GROUPS

    def leads_beside(self, add_on_prices: Floats) -> Curves:
        """Returns the leads' curves given the add-ons' prices. NaN means not on offer."""
        return self.attention.applied(self.leads, add_on_prices, self.groups) if self.attention else self.leads

    def add_on_chances(self, prices: Floats) -> Floats:
        """Returns the chance that a lead's buyer takes each add-on, or NaN if it has no price."""
        if not self.groups:
            return self.add_ons.probability(prices)
        return self.groups.choice(self.add_ons.odds(prices)).chance + 0 * prices

    def probabilities(self, subset: Ints, prices: Floats) -> Floats:
        """(n, J): the chance of selling the lead, then each add-on given the lead. NaN where there is no price."""
        leads = self.shoppers * self.leads_beside(prices[:, 1:]).probability(prices[:, :1])
        is_known = subset[:, None] < leads.shape[1]  # an earlier form of the offer may have had more bundles
        lead = np.where(is_known, np.take_along_axis(leads, subset[:, None] * is_known, axis=1), np.nan)
        return np.concatenate([lead, self.add_on_chances(prices[:, 1:])], axis=1)
