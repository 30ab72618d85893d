"""How shoppers choose when packages are shown beside their parts.

That has no closed form, so each customer is stood for by a *panel* of simulated shoppers (a mixed logit, as in Train,
*Discrete Choice Methods with Simulation*). Each takes the basket with the most surplus: at most one package, and any
add-ons outside it. A little noise softens every choice, so that chances are smooth in prices and valuations.

Arrays are by (product, customer, shopper). The products are the focal one, the ancillaries and then the packages.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from bundlewise.pricing.data import Floats, Ints, in_lead
from bundlewise.pricing.demand import Curves, Demand, Groups

# The scale of the noise in a choice, as a share of the add-on's list price, or of the packages' mean one.
ADD_ON_NOISE, PACKAGE_NOISE = 0.1, 0.04
NOT_SHOWN = 1e6  # a price that no one pays, in the units of a panel
# Products of much smaller odds would underflow, which is slow.
_LEAST_LOG_ODDS, _MOST_LOG_ODDS = np.float32(-18), np.float32(80)


@dataclass(frozen=True)
class Packages:
    parts: tuple[tuple[int, ...], ...] = ()  # the product numbers in each
    most_shown: int | None = field(default=None, compare=False)

    def __len__(self) -> int:
        return len(self.parts)


NO_PACKAGES = Packages()


class Layout(NamedTuple):
    """Which products go together, as matrices of 1 and 0."""

    holds: Floats  # (packages, ancillaries)
    rules_out: Floats  # (packages, ancillaries) its parts, and their rivals
    rivals: Floats | None  # (ancillaries, ancillaries) those of one group, with the diagonal. None without groups.
    contains: Floats  # (packages, packages) the second is a smaller package inside the first

    @property
    def ancillaries(self) -> slice:
        return slice(1, 1 + self.holds.shape[1])

    @property
    def packages(self) -> slice:
        return slice(1 + self.holds.shape[1], None)

    def over_groups(self, values: Floats) -> Floats:
        return values if self.rivals is None else mixed(self.rivals, values)


@cache
def layout_of(products: int, packages: Packages, groups: Groups) -> Layout:
    numbers = range(1, products - len(packages))
    holds = np.array([[each in parts for each in numbers] for parts in packages.parts], np.float32)
    rivals = groups.total(np.eye(len(numbers))).astype(np.float32)
    contains = np.array([[set(b) < set(a) for b in packages.parts] for a in packages.parts], np.float32)
    return Layout(holds, np.sign(holds @ rivals), rivals if groups else None, contains)


def mixed(matrix: Floats, values: Floats) -> Floats:
    """Multiplies along the first axis."""
    return (matrix @ values.reshape(len(values), -1)).reshape(len(matrix), *values.shape[1:])


class Panel(NamedTuple):
    """Money is in single precision, as a multiple of each customer's `unit`."""

    layout: Layout
    unit: Floats  # (n, 1)
    worth: Floats  # (products, n, shoppers) the focal product's is without its own noise
    noise: Floats  # (products, n, 1)
    draw: Floats  # (n, 1) the share of the best package's surplus that counts in the decision on the lead
    attention: Floats  # (n, 1) the same for what the add-ons gain a shopper beyond that

    def in_units(self, prices: Floats) -> Floats:
        """From (n, products) in minor units, with NaN for what is not shown."""
        return np.fmin(prices / self.unit, NOT_SHOWN).T.astype(np.float32)


class Slopes(NamedTuple):
    """Of some total, by each shopper's surplus from each product, and by the two shares of a panel."""

    surplus: Floats
    draw: Floats
    attention: Floats


class Choices:
    """What each shopper does at some prices. `bundled` is the worth of any ancillaries that are in the lead."""

    def __init__(self, panel: Panel, prices: Floats, bundled: Floats | None = None) -> None:
        self.panel = panel
        layout, noise, surplus = panel.layout, panel.noise, panel.worth - prices[..., None]
        add_ons, packages = layout.ancillaries, layout.packages

        odds = _odds(surplus[add_ons] / noise[add_ons])
        against = 1 + layout.over_groups(odds)
        self.takes = odds / against  # an add-on, unless the package rules it out
        gains = noise[add_ons] * np.log(against)  # from an add-on's whole group
        self.picks, from_packages = _best(surplus[packages] - mixed(layout.holds, gains), noise[-1])
        self._first_picks, self._at_first = _best(surplus[packages], noise[-1])

        from_add_ons = gains if layout.rivals is None else gains / layout.rivals.sum(axis=1)[:, None, None]
        self._later = from_add_ons.sum(axis=0) + from_packages - self._at_first
        lead = surplus[0] + panel.draw * self._at_first + panel.attention * self._later
        self.lead_log_odds = (lead if bundled is None else lead + bundled) / noise[0]
        self.buys = 1 / (1 + _odds(-self.lead_log_odds))

    def among_buyers(self) -> Floats:
        """Each shopper's chance of taking each add-on by itself, and then each package."""
        return np.concatenate([self.takes * (1 - mixed(self.panel.layout.rules_out.T, self.picks)), self.picks])

    def buys_without_each(self) -> Floats:
        """(packages, n, shoppers): the chance of buying the lead if that package were not shown."""
        panel, noise = self.panel, self.panel.noise
        first, later = (np.log((1 - each).clip(1e-7)) for each in (self._first_picks, self.picks))
        lost = noise[-1] / noise[0] * (panel.draw * first + panel.attention * (later - first))
        return 1 / (1 + _odds(-self.lead_log_odds - lost))

    def slopes(self, by_lead: Floats, by_add_ons: Floats, by_packages: Floats) -> Slopes:
        """Applies the chain rule to a total's slopes by the log-odds of these three choices."""
        panel, layout, noise = self.panel, self.panel.layout, self.panel.noise
        slopes = np.empty_like(panel.worth)
        slopes[0] = by_lead / noise[0]
        by_gain = slopes[0] * panel.attention
        by_choice = by_packages / noise[-1] + by_gain * self.picks
        slopes[layout.packages] = by_choice + (slopes[0] * panel.draw - by_gain) * self._first_picks
        through_gains = self.takes * (by_gain - mixed(layout.rules_out.T, by_choice))
        slopes[layout.ancillaries] = by_add_ons / noise[layout.ancillaries] + through_gains
        return Slopes(slopes, slopes[0] * self._at_first, slopes[0] * self._later)


@dataclass(frozen=True, kw_only=True)
class Baskets(Demand):
    """Demand with packages. It has one lead, and its curves are those of each product if it were sold by itself."""

    packages: Packages
    simulate: Callable[[], Panel]
    start: Floats | float = 1.0  # (n, J) where a search for the best prices should begin, over the reference prices

    @cached_property
    def panel(self) -> Panel:
        return self.simulate()

    def leads_beside(self, add_on_prices: Floats) -> Curves:
        """The logistic curve that has the mean and the variance of what the panel would pay for the lead."""
        panel = self.panel
        prices = panel.in_units(np.c_[np.zeros(len(add_on_prices)), add_on_prices])
        log_odds, noise = Choices(panel, prices).lead_log_odds, panel.noise[0] * panel.unit
        spread = np.sqrt(1 + log_odds.var(axis=1, keepdims=True) * 3 / np.pi**2)
        return Curves(self.leads.law, noise * log_odds.mean(axis=1, keepdims=True), noise * spread)

    def probabilities(self, subset: Ints, prices: Floats) -> Floats:
        """An ancillary's is that of being bought by itself, and not in a package."""
        panel = self.panel
        choices = Choices(panel, panel.in_units(prices), bundled_worth(panel, subset))
        buys = choices.buys + 1e-20
        given_the_lead = (buys * choices.among_buyers()).sum(axis=2) / buys.sum(axis=1)
        return np.asarray(np.c_[self.shoppers * buys.mean(axis=1, keepdims=True), given_the_lead.T] + 0 * prices)


def bundled_worth(panel: Panel, subset: Ints) -> Floats | None:
    """For quotes from before the offer had packages."""
    if not subset.any():
        return None
    inside = in_lead(subset, len(panel.worth)).T[1:, :, None].astype(np.float32)
    return np.asarray((inside * panel.worth[1:]).sum(axis=0))


def _odds(log_odds: Floats) -> Floats:
    return np.exp(np.minimum(np.maximum(log_odds, _LEAST_LOG_ODDS), _MOST_LOG_ODDS))


def _best(surplus: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The chance of each package against the others and none, and the surplus that the choice is expected to give."""
    most = np.maximum(surplus.max(axis=0), 0)
    odds = np.exp(np.maximum((surplus - most) / noise, _LEAST_LOG_ODDS))
    total = odds.sum(axis=0) + np.exp(np.maximum(-most / noise, _LEAST_LOG_ODDS))
    return odds / total, most + noise * np.log(total)
