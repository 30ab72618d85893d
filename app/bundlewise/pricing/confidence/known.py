"""Section 3.2 of the paper: prices and revenues when demand is known, with no costs, bounds or steps."""

import numpy as np
from numpy.typing import ArrayLike

from bundlewise.pricing.data import Floats
from bundlewise.pricing.laws import LAWS
from bundlewise.pricing.learner import Noise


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
