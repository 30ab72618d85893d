"""The decisions of Algorithms 1 and 2, given what is believed of each valuation."""

from dataclasses import dataclass, replace

import numpy as np

from bundlewise.pricing.data import Bools, Floats, Plans
from bundlewise.pricing.demand import Curves, Demand
from bundlewise.pricing.laws import LAWS, ByColumn
from bundlewise.pricing.learner import Noise
from bundlewise.pricing.plans import Menu, price_add_ons, price_menu


@dataclass(frozen=True)
class Belief:
    """One product's valuation for each customer."""

    low: Floats
    estimate: Floats
    high: Floats
    norm: Floats  # ‖x‖ in the inverse design matrix's norm


@dataclass(frozen=True)
class Items:
    """The noise of the focal product, ancillary and bundle, and each customer's price scale."""

    noise: tuple[Noise, ...]
    size: Floats  # (n, 3) 1 at the usual list prices

    def demand(self, v_f: Floats, v_a: Floats, v_b: Floats) -> Demand:
        centre = np.stack([v_f, v_a, v_b], axis=1)
        scale = self.size * [noise.scale for noise in self.noise]
        focal, ancillary, bundle = (LAWS[noise.law] for noise in self.noise)
        leads = Curves(ByColumn([focal, bundle]), centre[:, ::2], scale[:, ::2])
        return Demand(leads, Curves(ancillary, centre[:, 1:2], scale[:, 1:2]))


def set_prices(items: Items, focal: Belief, ancillary: Belief, bundle: Belief, terms: Floats) -> Menu:
    """Algorithm 1's prices when unbundled, and the certainty-equivalent price for the bundle.

    The focal price comes from the focal lower bound and the ancillary's upper bound. So while the bounds hold
    it is at most the clairvoyant's, and the ancillary is seen at least as often as the clairvoyant would see it.
    """
    menu = price_menu(items.demand(focal.low, ancillary.high, bundle.estimate), terms)
    estimated = items.demand(focal.estimate, ancillary.estimate, bundle.estimate)
    prices, profits = (np.stack([each, each], axis=1) for each in price_add_ons(estimated, terms))
    return replace(menu, add_on_prices=prices, add_on_profits=profits)


def bundles(items: Items, focal: Belief, bundle: Belief, terms: Floats) -> Bools:
    """Algorithm 2's choice: the strategy that is surely better, or else the one that teaches more."""
    highest = price_menu(items.demand(focal.high, bundle.high - focal.low, bundle.high), terms).profits
    lowest = price_menu(items.demand(focal.low, bundle.low - focal.high, bundle.low), terms).profits
    surely_bundled = lowest[:, 1] > highest[:, 0]
    surely_unbundled = lowest[:, 0] > highest[:, 1]
    return np.asarray(surely_bundled | (~surely_unbundled & (bundle.norm > focal.norm)))


def decide(items: Items, focal: Belief, ancillary: Belief, bundle: Belief, terms: Floats) -> Plans:
    """Where the terms allow one strategy only, as in Algorithms 1 and 3, Algorithm 2's choice is overruled."""
    menu = set_prices(items, focal, ancillary, bundle, terms)
    preference = np.zeros_like(menu.profits)
    if menu.allowed.all(axis=1).any():
        preference[:, 1] = bundles(items, focal, bundle, terms)
    return menu.choose(preference)
