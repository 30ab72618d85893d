"""The likelihood of what customers did, with its gradient and its Gauss-Newton curvature."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bundlewise.pricing.adaptive.model import (
    ATTENTION,
    BUNDLE_ODDS,
    BUNDLE_SCALE,
    INTENT,
    IdValues,
    Shapes,
    capped_exp,
    linear_shape,
    split,
)
from bundlewise.pricing.data import HIGH, REFERENCE, Floats, Ints, Observations, in_lead
from bundlewise.pricing.demand import Groups, odds_of
from bundlewise.pricing.learner import Design
from bundlewise.pricing.typical import filled

# A price far beyond max_price is probably a slip, and one sale at it would outweigh all the rest. Its row is weighed
# down, by its price alone, so that no outcome is favoured. That begins between these multiples of the list price.
_FULL_WEIGHT_UP_TO = 4.0, 12.0

# Rows are taken in blocks whose Jacobian stays in the processor's cache.
_BLOCK_CELLS = 262_144
_LEAST_BLOCK_ROWS = 512


@dataclass(frozen=True)
class Alone:
    """Decisions on one product by itself. Its scores are that product's g and a."""

    discount: Floats  # 1 - price / L

    def log_odds(self, scores: Floats) -> tuple[Floats, Floats]:
        """Returns a shopper's log-odds and their derivative by each score. The caller handles h."""
        slopes = np.ones_like(scores)
        slopes[1] = self.discount * capped_exp(scores[1])
        return scores[0] + slopes[1], slopes


@dataclass(frozen=True)
class Member:
    """Decisions on a member of a group, against the later members and nothing, by those who took no earlier one.

    Their likelihoods multiply to that of the multinomial logit. Its scores are these members' g, and then their a.
    """

    discount: Floats  # (members, n) its own first; NaN for one that was not on offer

    def log_odds(self, scores: Floats) -> tuple[Floats, Floats]:
        g, a = np.split(scores, 2)
        lift = self.discount * capped_exp(a)
        odds = odds_of(g[1:] + lift[1:])
        against = 1 + odds.sum(axis=0)
        by_g = np.concatenate([np.ones_like(g[:1]), -odds / against])
        return g[0] + lift[0] - np.log(against), np.concatenate([by_g, by_g * np.nan_to_num(lift)])


@dataclass(frozen=True)
class Lead:
    """Decisions on a lead, which depend on every score."""

    reference: Floats  # (J, n)
    inside: Floats  # (J, n) 1 for a product in the lead
    beside: Floats  # (J - 1, n) 1 for an add-on
    bundled: Floats  # (n,) 1 or 0
    prices: Floats  # (J, n) 0 where there is none
    groups: Groups

    def log_odds(self, scores: Floats) -> tuple[Floats, Floats]:
        products = len(self.reference)
        g, a, share = scores[:products], scores[products:BUNDLE_ODDS], scores[ATTENTION]
        scales = self.reference * capped_exp(-a)
        own_scales = self.inside * scales
        own_variances = np.square(own_scales * capped_exp(self.bundled * scores[BUNDLE_SCALE]))

        lift = (self.reference[1:] - self.prices[1:]) / scales[1:]
        odds = odds_of(np.where(self.beside, g[1:] + lift, np.nan))
        taken, shares, log_sums = map(np.transpose, self.groups.choice(odds.T))
        add_on_scales = self.beside * scales[1:]
        gains = add_on_scales * shares * log_sums
        add_on_variances = taken * np.square(add_on_scales)

        variance = own_variances.sum(axis=0) + np.square(share) * add_on_variances.sum(axis=0)
        scale = np.sqrt(variance)
        worth = (self.inside * self.reference + own_scales * g).sum(axis=0) + share * gains.sum(axis=0)
        surplus = (worth - self.prices[0]) / scale
        by_variance = -surplus / (2 * variance)

        slopes = np.empty_like(scores)
        by_g, by_a = slopes[:products], slopes[products:BUNDLE_ODDS]
        by_g[:] = own_scales / scale
        by_a[:] = -by_g * g - 2 * by_variance * own_variances
        widening = by_variance * np.square(share) * add_on_variances
        group_scale, group_widening = (self.groups.total(each.T).T for each in (add_on_scales * shares, widening))
        gain_by_odds = taken * group_scale + gains - group_scale * shares * log_sums
        by_add_on_odds = share * gain_by_odds / scale + widening - taken * group_widening
        by_g[1:] += by_add_on_odds
        by_a[1:] += by_add_on_odds * lift - share * gains / scale - 2 * widening
        slopes[BUNDLE_ODDS] = self.bundled
        slopes[BUNDLE_SCALE] = 2 * self.bundled * by_variance * own_variances.sum(axis=0)
        slopes[INTENT] = 1.0
        slopes[ATTENTION] = gains.sum(axis=0) / scale + 2 * share * by_variance * add_on_variances.sum(axis=0)
        return surplus + self.bundled * scores[BUNDLE_ODDS], slopes


Decisions = Alone | Member | Lead


def logistic_and_softplus(log_odds: Floats) -> tuple[Floats, Floats]:
    """Computes both from one exponential, which is most of their cost."""
    lesser_odds = np.exp(-np.abs(log_odds))
    chance = 0.5 + np.copysign(1 / (1 + lesser_odds) - 0.5, log_odds)
    return chance, np.maximum(log_odds, 0) + np.log1p(lesser_odds)


def scores_behind(product: int, design: Design) -> Ints:
    """Lists the scores behind decisions on a product, with g first. Product 0 is the lead."""
    products = design.products
    if product:
        members = np.array([product, *design.groups.around(product)[1]])
        return np.concatenate([members, products + members])
    return np.arange(2 * products + 4) if products > 1 else np.array([0, 1, 6 + INTENT])


def rows_deciding_on(product: int, design: Design, rows: Observations) -> Ints:
    earlier, _ = design.groups.around(product)
    return np.flatnonzero(~np.isnan(rows.bought[:, product]) & ~(rows.bought[:, earlier] == 1).any(axis=1))


def in_blocks(
    design: Design, rows: Observations, product: int, chosen: Ints, size: int
) -> Iterator[tuple[Ints, Decisions, Floats]]:
    """Yields the row numbers, decisions and weights of each block of chosen rows."""
    members = [product, *design.groups.around(product)[1]]
    for start in range(0, len(chosen), size):
        block = chosen[start : start + size]
        reference, prices = rows.reference[block].T.copy(), rows.prices[block].T.copy()
        decisions: Decisions
        if product or design.products == 1:
            multiple = prices[product] / reference[product]
            decisions = Member(1 - prices[members] / reference[members]) if members[1:] else Alone(1 - multiple)
        else:
            inside = in_lead(rows.subset[block], design.products).T.copy()
            multiple = prices[0] / (inside * reference).sum(axis=0)
            beside, bundled = 1.0 - np.isnan(prices[1:]), np.sign(rows.subset[block], dtype=float)
            decisions = Lead(reference, inside, beside, bundled, np.nan_to_num(prices), design.groups)
        yield block, decisions, weight_at(multiple, design.terms[product])


def weight_at(multiple: Floats, terms: Floats) -> Floats:
    """Of a row whose price is this multiple of its reference price."""
    usual_reach = np.clip(terms[..., HIGH] / terms[..., REFERENCE], *_FULL_WEIGHT_UP_TO)
    return np.asarray((usual_reach / np.maximum(multiple, usual_reach)) ** 4)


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
            values = incidence(positions.reshape(found.shape)[number * size :][:size])
            # Where some of a party took an earlier member of the group, the rest decide.
            deciding = 1 - np.nansum(rows.bought[block][:, design.groups.around(product)[0]], axis=1)
            self._blocks.append(
                _Block(decisions, x, rows.bought[block, product] / deciding, deciding * weight, *values)
            )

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


def incidence(positions: Ints) -> tuple[Ints, Any]:
    """Returns the distinct values in (row, id) positions, and their sparse incidence matrix."""
    if not positions.size:
        return positions.ravel(), None
    values, index = np.unique(positions, return_inverse=True)
    count, ids = positions.shape
    entries = np.ones(positions.size, dtype=np.float32), (index.ravel(), np.arange(count).repeat(ids))
    return values, sparse.csr_array(entries, shape=(len(values), count))
