"""The likelihood of what customers did, with its gradient and its Gauss-Newton curvature."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bundlewise.pricing.adaptive.decisions import (
    Decisions,
    in_blocks,
    logistic_and_softplus,
    rows_deciding_on,
    scores_behind,
)
from bundlewise.pricing.adaptive.ids import IdValues
from bundlewise.pricing.adaptive.model import INTENT, linear_shape, split
from bundlewise.pricing.adaptive.shapes import Shapes
from bundlewise.pricing.data import Floats, Ints, Observations
from bundlewise.pricing.learner import Design
from bundlewise.pricing.typical import filled

# Rows are taken in blocks whose Jacobian stays in the processor's cache.
_BLOCK_CELLS = 262_144
_LEAST_BLOCK_ROWS = 512


class Coupling(NamedTuple):
    """The information between θ and the effects of id values on one product's decisions."""

    product: int
    values: Ints
    parameters: Ints
    information: Floats  # (values, parameters)


@dataclass(frozen=True)
class Point:
    """The log-likelihood's second-order expansion around θ and the id effects."""

    theta: Floats
    effects: Floats  # (values, J)
    value: float
    gradient: Floats
    information: Floats
    effect_gradient: Floats
    effect_information: Floats  # the diagonal
    effect_sharpening: Floats  # half of how fast that rises with the intercept which the ids do not move
    couplings: list[Coupling]


@dataclass(frozen=True)
class _Block:
    decisions: Decisions
    x: Floats  # (columns + shapes, n) in single precision, which halves both the memory and the time
    bought: Floats
    weight: Floats
    values: Ints  # the id values that occur in it, as positions among the product's
    has_value: Any  # sparse (values, n), or None without ids


class Likelihood:
    def __init__(
        self, design: Design, shapes: Shapes, id_values: IdValues, typical: Floats, rows: Observations
    ) -> None:
        self.ids, self.linear_shape = len(design.id_columns), linear_shape(design)
        self._products = [
            _Product(design, shapes, id_values, typical, rows, product) for product in range(design.products)
        ]

    def at(self, theta: Floats, effects: Floats, *, ids_move_intent: bool) -> Point:
        gradient, information = np.zeros_like(theta), np.zeros((theta.size, theta.size))
        by_effect = np.zeros((3, *effects.shape))
        value, couplings = 0.0, []
        for product, each in enumerate(self._products):
            values, parameters = each.values, each.parameters
            sums = each.sums(theta[parameters], effects[values, product], ids_move_intent)
            value += sums.value
            gradient[parameters] += sums.gradient
            information[np.ix_(parameters, parameters)] += sums.information
            if len(values):
                by_effect[:, values, product] = sums.by_effect
                couplings.append(Coupling(product, values, parameters, sums.coupling))
        return Point(theta, effects, value, gradient, information, by_effect[0], by_effect[1], by_effect[2], couplings)


class _Sums:
    def __init__(self, parameters: int, values: int) -> None:
        self.value = 0.0
        self.gradient = np.zeros(parameters)
        self.information = np.zeros((parameters, parameters))
        self.by_effect = np.zeros((3, values))  # the gradient, the information and the sharpening
        self.coupling = np.zeros((values, parameters), dtype=np.float32)


class _Product:
    """The decisions on the lead, or on one add-on, and the parameters and id values that they depend on."""

    def __init__(
        self, design: Design, shapes: Shapes, id_values: IdValues, typical: Floats, rows: Observations, product: int
    ) -> None:
        shape, scores = linear_shape(design), scores_behind(product, design)
        self._columns, self._valuations = shape[1], int((scores < design.products).sum())
        self._intent = None if product else scores.tolist().index(shape[0] + INTENT)
        self._linear_size = len(scores) * self._columns
        linear, of_shapes = split(np.arange(shape[0] * shape[1] + len(shapes) * design.products), shape)
        self.parameters: Ints = np.concatenate([linear[scores], of_shapes.T[scores[: self._valuations]]], axis=None)

        chosen = rows_deciding_on(product, design, rows)
        found = id_values.find(rows.x[chosen, self._columns :])
        if found.size:
            # Sorting by id value makes each block touch few values.
            order = found[:, 0].argsort(kind="stable")
            chosen, found = chosen[order], found[order]
        self.values, positions = np.unique(found, return_inverse=True)
        size = max(_LEAST_BLOCK_ROWS, _BLOCK_CELLS // len(self.parameters))
        self._blocks = []
        for number, (block, decisions, weight) in enumerate(in_blocks(design, rows, product, chosen, size)):
            x = rows.x[block, : self._columns]
            parts = filled(x, typical).T.copy(), shapes.of(x.T.copy(), np.float32)
            x = np.concatenate(parts, dtype=np.float32)
            values = _incidence(positions.reshape(found.shape)[number * size :][:size])
            self._blocks.append(_Block(decisions, x, rows.bought[block, product], weight, *values))

    def sums(self, theta: Floats, effects: Floats, ids_move_intent: bool) -> _Sums:
        sums, columns, valuations = _Sums(len(theta), len(effects)), self._columns, self._valuations
        linear = theta[: self._linear_size].reshape(-1, columns)
        of_shapes = theta[self._linear_size :].reshape(valuations, -1)
        for block in self._blocks:
            x = block.x.astype(float)
            scores = linear @ x[:columns]
            scores[:valuations] += of_shapes @ x[columns:]
            boost = 0.0 if block.has_value is None else effects[block.values] @ block.has_value
            log_odds, slopes, by_boost, growth = self._log_odds(block, scores, boost, ids_move_intent)
            chance, softplus = logistic_and_softplus(log_odds)
            sums.value += float(block.weight @ (block.bought * log_odds - softplus))

            surprise, spread = block.weight * (block.bought - chance), np.sqrt(block.weight * chance * (1 - chance))
            pulls = slopes * surprise
            sums.gradient += np.concatenate([pulls @ x[:columns].T, pulls[:valuations] @ x[columns:].T], axis=None)
            jacobian = self._jacobian((slopes * spread).astype(np.float32), block.x)
            sums.information += jacobian @ jacobian.T
            if block.has_value is not None:
                weighted = by_boost * spread
                by_row = np.column_stack([by_boost * surprise, weighted**2, weighted**2 * growth])
                sums.by_effect[:, block.values] += (block.has_value @ by_row).T
                jacobian *= weighted.astype(np.float32)
                sums.coupling[block.values] += block.has_value @ jacobian.T
        return sums

    def _log_odds(
        self, block: _Block, scores: Floats, boost: Floats | float, ids_move_intent: bool
    ) -> tuple[Floats, Floats, Floats | float, Floats | float]:
        """Returns the log-odds of a sale, and their slopes by each score and by the id effects.

        The last is how fast that slope's logarithm grows with the other factor of a sale, while its chance is the same.
        """
        log_odds, slopes = block.decisions.log_odds(scores)
        if self._intent is None:
            return log_odds + boost, slopes, 1.0, 0.0
        # The lead needs a shopper who also likes the price. The odds against both are a + b + ab.
        intent, liking = scores[self._intent], log_odds
        intent, liking = (intent + boost, liking) if ids_move_intent else (intent, liking + boost)
        no_shopper, no_liking = np.exp(-np.clip(intent, -100, 100)), np.exp(-np.clip(liking, -500, 500))
        against = no_shopper + no_liking * (1 + no_shopper)
        by_liking, by_intent = no_liking * (1 + no_shopper) / against, no_shopper * (1 + no_liking) / against
        slopes *= by_liking
        slopes[self._intent] = by_intent
        by_boost, own, other = (
            (by_intent, no_shopper, no_liking) if ids_move_intent else (by_liking, no_liking, no_shopper)
        )
        return -np.log(against), slopes, by_boost, other / (1 + other) / own

    def _jacobian(self, slopes: Floats, x: Floats) -> Floats:
        count, columns = x.shape[1], self._columns
        jacobian = np.empty((len(self.parameters), count), dtype=np.float32)
        linear, of_shapes = jacobian[: self._linear_size], jacobian[self._linear_size :]
        np.multiply(slopes[:, None], x[:columns], out=linear.reshape(len(slopes), columns, count))
        valuations = slopes[: self._valuations, None]
        np.multiply(valuations, x[columns:], out=of_shapes.reshape(len(valuations), len(x) - columns, count))
        return jacobian


def _incidence(positions: Ints) -> tuple[Ints, Any]:
    """Returns the distinct values in (row, id) positions, and their sparse incidence matrix."""
    if not positions.size:
        return positions.ravel(), None
    values, index = np.unique(positions, return_inverse=True)
    count, ids = positions.shape
    entries = np.ones(positions.size, dtype=np.float32), (index.ravel(), np.arange(count).repeat(ids))
    return values, sparse.csr_array(entries, shape=(len(values), count))
