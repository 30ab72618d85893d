"""The paper's formulas for known demand (Section 3.2), its constants, and the decisions of Algorithms 1 and 2."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from bundlewise.pricing.data import Bools, Floats, Plans
from bundlewise.pricing.demand import Curves, Demand
from bundlewise.pricing.laws import LAWS, ByColumn
from bundlewise.pricing.learner import Noise, PaperSettings
from bundlewise.pricing.plans import Menu, price_add_ons, price_menu

# A radius of e^300 is as good as infinite, and can still be multiplied.
_LOG_LARGEST_RATIO = 300.0


def g(v: ArrayLike, noise: Noise) -> Floats:
    """The best price for one product of valuation v: the ancillary's and the bundle's price in Lemma 1."""
    return noise.scale * LAWS[noise.law].g(np.asarray(v, dtype=float) / noise.scale)


def focal_price(v_f: ArrayLike, r_a: ArrayLike, noise: Noise) -> Floats:
    """Lemma 2: the best focal price when a buyer will bring r_a more from the ancillary."""
    return np.asarray(g(np.add(v_f, r_a), noise) - np.asarray(r_a, dtype=float))


def optimal_revenue(v: ArrayLike, noise: Noise) -> Floats:
    """What one product earns at its best price: r*_a, or r*_b for the bundle."""
    price = g(v, noise)
    return price * LAWS[noise.law].survival((price - np.asarray(v, dtype=float)) / noise.scale)


def unbundled_revenue(v_f: ArrayLike, v_a: ArrayLike, focal: Noise, ancillary: Noise) -> Floats:
    """r*_u: what the focal product and the ancillary earn when sold in turn, at their best prices."""
    return optimal_revenue(np.add(v_f, optimal_revenue(v_a, ancillary)), focal)


def log_nu(settings: PaperSettings) -> float:
    """log ν: the least curvature of any log-likelihood term, over all prices and parameters."""
    reach = settings.highest_price + settings.theta_bound
    return min(LAWS[law].log_least_curvature(reach / scale) - 2 * math.log(scale) for law, scale in settings.noise)


def mu(settings: PaperSettings) -> float:
    """μ: the steepest slope of any log-likelihood term, in absolute value."""
    reach = settings.highest_price + settings.theta_bound
    return max(float(LAWS[law].hazard(np.array(reach / scale))) / scale for law, scale in settings.noise)


def beta(settings: PaperSettings, log_det_ratio: float) -> float:
    """β(Σ), from log(det Σ / λ^d)."""
    ratio = math.exp(min(math.log(mu(settings)) - log_nu(settings), _LOG_LARGEST_RATIO))
    from_noise = 2 * ratio * math.sqrt(2 * math.log(settings.horizon) + log_det_ratio)
    return 2 * math.sqrt(settings.regularization) * settings.theta_bound + from_noise


def beta_bar(settings: PaperSettings, dimension: int) -> float:
    """Bounds β over the whole horizon."""
    return beta(settings, dimension * math.log1p(settings.horizon / (dimension * settings.regularization)))


def switching_width(settings: PaperSettings, dimension: int, customers: int, norm_sum: float) -> float:
    """The half-width of Algorithm 3's bounds on the average revenue, after t customers."""
    sampling = 4 * settings.highest_price * math.sqrt(math.log(settings.horizon) / customers)
    return sampling + 2 * beta_bar(settings, dimension) * norm_sum / customers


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
