"""The demand model: its curves, and the likelihood of what customers did."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bundlewise.pricing.data import Floats, Ints, Observations, membership
from bundlewise.pricing.demand import Curves, Demand
from bundlewise.pricing.evidence import Evidence
from bundlewise.pricing.laws import LAWS

# Rows are taken in blocks whose Jacobian stays in the processor's cache.
_BLOCK_CELLS = 131_072
_LEAST_BLOCK_ROWS = 512
# A price beyond this multiple of the reference is probably a slip, and one sale at it would outweigh all the rest.
# Its row is weighed down, by its price alone, so that no outcome is favoured.
_FULL_WEIGHT_UP_TO = 4.0
# No real sensitivity comes near this cap. It keeps wild draws and trial steps finite.
LARGEST_EXPONENT = 30.0


def curves(scores: Floats, reference: Floats) -> Demand:
    """Demand, from each customer's `θ @ x`."""
    products = reference.shape[1]
    inside = membership(products).T
    stretch = _exp(scores[:, products:])
    scale = reference / stretch[:, :products]
    centre = reference + scale * scores[:, :products]
    lead_scale = np.sqrt(np.square(scale) @ inside)
    lead_centre = centre @ inside
    lead_scale[:, 1:] *= stretch[:, -1:]
    lead_centre[:, 1:] += lead_scale[:, 1:] * scores[:, -2:-1]
    law = LAWS["logistic"]
    return Demand(Curves(law, lead_centre, lead_scale), Curves(law, centre[:, 1:], scale[:, 1:]))


@dataclass(frozen=True)
class _Singles:
    """Decisions on one product alone. Customers run along the last axis, here and in `_Bundles`."""

    parameter_rows: Ints
    x: Floats
    bought: Floats
    weight: Floats
    discount: Floats  # 1 - price / L

    def log_odds(self, theta: Floats) -> tuple[Floats, Floats]:
        """The log-odds, and their derivative by each row of `θ @ x` that they depend on."""
        g, a = theta[self.parameter_rows] @ self.x
        lift = self.discount * _exp(a)
        return g + lift, np.stack([np.ones_like(lift), lift])


@dataclass(frozen=True)
class _Bundles:
    parameter_rows: Ints
    x: Floats
    bought: Floats
    weight: Floats
    reference: Floats  # 0 for a product outside the bundle
    price: Floats

    def log_odds(self, theta: Floats) -> tuple[Floats, Floats]:
        products = len(self.reference)
        scores = theta @ self.x
        g, a, d, k = scores[:products], scores[products:-2], scores[-2], scores[-1]
        scales = self.reference * _exp(-a)
        variance = np.square(scales).sum(axis=0)
        scale = np.sqrt(variance) * _exp(k)
        surplus = ((self.reference + scales * g).sum(axis=0) - self.price) / scale
        by_g = scales / scale
        by_a = surplus * np.square(scales) / variance - by_g * g
        return surplus + d, np.vstack([by_g, by_a, np.ones_like(d), -surplus])


class Likelihood:
    def __init__(self, rows: Observations) -> None:
        self._blocks = list(_blocks(rows))

    def at(self, theta: Floats) -> "Point":
        return Point(self._blocks, theta)


class Point:
    """The log-likelihood at one θ. It keeps each row's chance and slopes, so that `evidence` need not redo them."""

    def __init__(self, blocks: Sequence[_Singles | _Bundles], theta: Floats) -> None:
        self.theta, self.value = theta, 0.0
        self._parts = []
        for block in blocks:
            log_odds, slopes = block.log_odds(theta)
            lesser_odds = np.exp(-np.abs(log_odds))
            softplus = np.maximum(log_odds, 0) + np.log1p(lesser_odds)
            self.value += float(block.weight @ (block.bought * log_odds - softplus))
            # This is expit(log_odds), without paying for a second exponential.
            chance = 0.5 + np.copysign(1 / (1 + lesser_odds) - 0.5, log_odds)
            self._parts.append((block, chance, slopes))

    def evidence(self) -> Evidence:
        """The gradient, with the Gauss-Newton information as the curvature."""
        theta = self.theta
        gradient = np.zeros_like(theta)
        information = np.zeros((theta.size, theta.size))
        positions = np.arange(theta.size).reshape(theta.shape)
        for block, chance, slopes in self._parts:
            gradient[block.parameter_rows] += (slopes * (block.weight * (block.bought - chance))) @ block.x.T
            weighted = slopes * np.sqrt(block.weight * chance * (1 - chance))
            jacobian = (weighted[:, None, :] * block.x).reshape(-1, len(chance))
            touched = positions[block.parameter_rows].ravel()
            information[np.ix_(touched, touched)] += jacobian @ jacobian.T
        return Evidence.around(theta.ravel(), gradient.ravel(), information)


def _blocks(rows: Observations) -> Iterator[_Singles | _Bundles]:
    products, columns = rows.reference.shape[1], rows.x.shape[1]
    observed = ~np.isnan(rows.bought)
    bundled = observed[:, 0] & (rows.subset > 0)
    observed[:, 0] &= ~bundled

    def in_blocks(chosen: Ints, parameter_rows: Ints) -> Iterator[tuple[Ints, Floats]]:
        size = max(_LEAST_BLOCK_ROWS, _BLOCK_CELLS // (len(parameter_rows) * columns))
        for start in range(0, len(chosen), size):
            block = chosen[start : start + size]
            yield block, np.ascontiguousarray(rows.x[block].T)

    for product in range(products):
        own = np.array([product, products + product])
        for block, x in in_blocks(np.flatnonzero(observed[:, product]), own):
            multiple = rows.prices[block, product] / rows.reference[block, product]
            yield _Singles(own, x, rows.bought[block, product], _weight(multiple), 1 - multiple)
    every = np.arange(2 * products + 2)
    for block, x in in_blocks(np.flatnonzero(bundled), every):
        reference = rows.reference[block] * membership(products)[rows.subset[block]]
        price = rows.prices[block, 0]
        yield _Bundles(
            every, x, rows.bought[block, 0], _weight(price / reference.sum(axis=1)), reference.T.copy(), price
        )


def _weight(multiple: Floats) -> Floats:
    return np.square(_FULL_WEIGHT_UP_TO / np.maximum(multiple, _FULL_WEIGHT_UP_TO))


def _exp(scores: Floats) -> Floats:
    return np.exp(np.minimum(np.maximum(scores, -LARGEST_EXPONENT), LARGEST_EXPONENT))
