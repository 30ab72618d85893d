"""The simulated shoppers of a customer, from the model's scores.

A shopper values product j at `v + s e`, as in the model without packages. Here e is partly made of *tastes* that all
products share, so that some shoppers value everything more, or one thing more and another less. It may be skewed, and
nothing is worth less than 0. A package is worth a multiple of the sum of its parts, plus a little of its own.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from bundlewise.pricing.baskets import ADD_ON_NOISE, PACKAGE_NOISE, Layout, Panel, mixed
from bundlewise.pricing.data import Floats

SHOPPERS, TASTES = 127, 2
# The shoppers are the points of a rank-1 lattice, which are spread more evenly than random ones. These generate it.
_LATTICE = 1, 56, 50, 90, 81, 29, 115, 33, 120, 101, 17, 84, 9, 95, 20, 22, 108, 65, 122, 119, 79, 88, 97
# What a package's g of 1 adds to its worth, as a share of its list price.
OWN_WORTH = 0.2
SHARPNESS = 8


@cache
def _noise(products: int) -> Floats:
    """(tastes and products, 1, shoppers), logistic. The first shopper is at the median of each."""
    ranks = (np.outer(_LATTICE[: TASTES + products], np.arange(SHOPPERS)) + SHOPPERS // 2) % SHOPPERS
    return np.asarray(logit((ranks[:, None] + 0.5) / SHOPPERS), np.float32)


def as_share(score: Floats) -> Floats:
    """The score, held between 0 and 1 with rounded corners."""
    return np.asarray((np.logaddexp(0, SHARPNESS * score) - np.logaddexp(0, SHARPNESS * (score - 1))) / SHARPNESS)


def slope_of_share(score: Floats) -> Floats:
    return np.asarray(expit(SHARPNESS * score) - expit(SHARPNESS * (score - 1)))


class Gradient(NamedTuple):
    """By (..., customer)."""

    g: Floats
    a: Floats
    hidden: Floats  # (tastes and the skew, products, n)


class Shoppers:
    """`g`, `a` and `reference` are by (product, customer), and `hidden` by (tastes and then the skew, product)."""

    def __init__(self, layout: Layout, g: Floats, a: Floats, hidden: Floats, reference: Floats) -> None:
        self._layout, self._unit = layout, reference.sum(axis=0)[:, None]
        packages, ancillaries = layout.packages, layout.ancillaries
        reference = (reference[..., None] / self._unit).astype(np.float32)
        self._scale = scale = reference * np.exp(-a.clip(-10, 10)[..., None], dtype=np.float32)
        self._by_g = np.concatenate([scale[: packages.start], OWN_WORTH * reference[packages]])
        self._g = g[..., None].astype(np.float32)

        # The loadings leave the variance of e as it is.
        self._tastes, own = np.split(_noise(len(g)), [TASTES])
        self._multiple = 1 + hidden[0, packages, None, None].astype(np.float32)
        loadings = hidden[:TASTES].astype(np.float32)
        loadings[:, packages] = 0
        self._loadings, self._skew = loadings[..., None, None], np.tanh(hidden[TASTES, :, None, None], dtype=np.float32)
        self._own_share = own_share = (1 + np.square(self._loadings).sum(axis=0)) ** -0.5
        self._even = own_share * (mixed(loadings.T, self._tastes) + own * (np.arange(len(g)) > 0)[:, None, None])
        self._bend = np.hypot(self._even, 1)
        self._e = self._even + self._skew * (self._bend - 1.8)

        worth = self._by_g * self._g + scale * self._e
        worth[: packages.start] += reference[: packages.start]
        self._is_wanted = worth[ancillaries] > 0
        worth[ancillaries] *= self._is_wanted
        self._of_parts = mixed(layout.holds, worth[ancillaries])
        worth[packages] += self._multiple * self._of_parts
        self._worth, self._noise = worth, ADD_ON_NOISE * reference
        self._noise[0] = scale[0] * own_share[0]
        if layout.rivals is not None:
            self._noise[ancillaries] = mixed(
                layout.rivals / layout.rivals.sum(axis=1)[:, None], self._noise[ancillaries]
            )
        self._noise[packages] = PACKAGE_NOISE * reference[packages].mean(axis=0)

    def panel(self, draw: Floats, attention: Floats) -> Panel:
        """From the two scores."""
        shares = (as_share(each)[:, None].astype(np.float32) for each in (1 + draw, attention))
        return Panel(self._layout, self._unit, self._worth, self._noise, *shares)

    def gradient(self, by_worth: Floats, by_log_noise: Floats) -> Gradient:
        """From a total's slopes by each shopper's valuations, and by the logarithm of the focal product's noise."""
        layout, packages, ancillaries = self._layout, self._layout.packages, self._layout.ancillaries
        by_worth[ancillaries] += mixed(layout.holds.T, by_worth[packages] * self._multiple)
        by_worth[ancillaries] *= self._is_wanted

        # Each of these is a slope of e, and they are the same for all customers.
        steepness = 1 + self._skew * self._even / self._bend
        by_loadings = (
            steepness * self._own_share * (self._tastes[:, None] - self._even * self._own_share * self._loadings)
        )
        of_e = np.stack(
            [np.ones_like(self._e), self._e, *by_loadings, (1 - self._skew**2) * (self._bend - 1.8)], axis=3
        )
        total, by_scale, *hidden = (by_worth @ of_e[:, 0]).transpose(2, 0, 1)
        scale, by_hidden = self._scale[..., 0], np.array(hidden) * self._scale[..., 0]
        by_a = -scale * by_scale
        by_a[: packages.start] -= (total * scale * self._g[..., 0])[: packages.start]
        by_a[0] -= by_log_noise
        by_hidden[:TASTES, 0] -= (self._loadings * self._own_share**2)[:, 0, 0] * by_log_noise
        by_hidden[:TASTES, packages] = 0
        by_hidden[0, packages] = (by_worth[packages] * self._of_parts).sum(axis=2)
        return Gradient(total * self._by_g[..., 0], by_a, by_hidden)
