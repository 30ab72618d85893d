"""The demand model: from parameters and covariates to each customer's curves.

A *ramp* rises from 0 to 1 over a stretch of one column, less its mean. A *bend* is a ramp between two quantiles
of a number, so that a number's bends add up to any broken line. A *pair* is the product of two covariates' ramps.

With packages, the first shapes are *hidden*. They are 0 for every customer, and their weights are the loadings and the
skews of `panel`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations, pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from bundlewise.pricing.adaptive.panel import TASTES, Shoppers
from bundlewise.pricing.baskets import NO_PACKAGES, Baskets, Packages, Panel, layout_of
from bundlewise.pricing.data import Bools, Floats, Ints, inside
from bundlewise.pricing.demand import NO_GROUPS, Attention, Curves, Demand, Groups, odds_of
from bundlewise.pricing.encoding import LATER, Column, column_map
from bundlewise.pricing.laws import LAWS
from bundlewise.pricing.learner import Design
from bundlewise.pricing.typical import filled

BENDS_OF_A_NUMBER = 8
# This caps the weights of all products, since a fit's cost is quadratic in them.
MOST_WEIGHTS = 400
_SAMPLE_ROWS = 20_000
_RANGES = {"number": (-1.0, 1.0), "boolean": (-0.5, 0.5), "category": (0.0, 1.0)}

MOST_VALUES = 10_000  # per id
# The deviation of the effects in log-odds: where learning it starts, and its limits.
STARTING_WIDTH, NARROWEST, WIDEST = 0.2, 0.02, 3.0
_NO_EFFECT = 1e-9

# The scores are the g of each product, the a of each product, and then these.
BUNDLE_ODDS, BUNDLE_SCALE, INTENT, ATTENTION = range(-4, 0)
DRAW = BUNDLE_ODDS  # packages rule out bundles, so they have this score's place
# No real sensitivity comes near this cap. It keeps wild draws and trial steps finite.
_LARGEST_EXPONENT = 30.0


class Ramp(NamedTuple):
    column: int
    start: float
    stop: float
    mean: float


# The intercept's ramp is always 1. It is the second factor of a bend.
_ONE, _NONE = Ramp(0, 0.0, 1.0, 0.0), Ramp(0, 0.0, 1.0, 1.0)
Shape = tuple[Ramp, Ramp]


@dataclass(frozen=True, eq=False)
class Shapes:
    table: Floats  # (shapes, 2, fields of Ramp)

    @staticmethod
    @cache
    def none() -> "Shapes":
        return Shapes(np.zeros((0, 2, len(Ramp._fields))))

    @staticmethod
    def first(design: Design) -> "Shapes":
        return Shapes(np.array([(_NONE, _ONE)] * (TASTES + 1))) if design.packages else Shapes.none()

    def __len__(self) -> int:
        return len(self.table)

    @property
    def is_hidden(self) -> Bools:
        return np.asarray(self.columns[:, 0] == 0)

    @property
    def columns(self) -> Ints:
        """Returns each shape's two columns. The second is 0 for a bend."""
        return self.table[..., 0].astype(np.intp)

    def covariates(self, design: Design) -> list[tuple[str, str]]:
        return [(design.columns[first].covariate, design.columns[second].covariate) for first, second in self.columns]

    def of(self, x: Floats, precision: type = float) -> Floats:
        """Maps x of shape (columns, n) to (shapes, n). The ramps of a missing value are at their means."""
        column, start, slope, mean, first, second = self._distinct_ramps
        ramps = (((x[column] - start) * slope).clip(0.0, 1.0) - mean).astype(precision)
        ramps[np.isnan(ramps)] = 0
        return np.asarray(ramps[first] * ramps[second])

    def extended(self, design: Design, x: Floats) -> "Shapes":
        """Adds shapes fitted to these rows for columns that have none, up to MOST_WEIGHTS."""
        known = {frozenset(pair) for pair in self.columns.tolist()}
        room = MOST_WEIGHTS // design.products - len(self)
        added: list[Shape] = []
        for shapes in _candidates(design.plain_columns, x[:: 1 + len(x) // _SAMPLE_ROWS]):
            new = [shape for shape in shapes if frozenset(ramp.column for ramp in shape) not in known]
            if len(added) + len(new) <= room:
                added += new
        return Shapes(np.concatenate([self.table, np.array(added)])) if added else self

    def carried_over(self, old: Sequence[Column], design: Design) -> tuple["Shapes", Floats]:
        """Maps the shapes to a design's columns. The matrix has a 1 for each shape here and the one that it becomes."""
        new, first = design.plain_columns, Shapes.none() if self.is_hidden.any() else Shapes.first(design)
        position = {column.identity: index for index, column in enumerate(new)}
        targets = np.array([position.get(column.identity, -1) for column in old])[self.columns]
        kept = (targets >= 0).all(axis=1) & (bool(design.packages) | ~self.is_hidden)
        sources, targets, table = self.columns[kept], targets[kept], self.table[kept]
        mapping = column_map(old, new)
        stretch, shift = mapping[sources, targets], np.where(sources, mapping[0, targets], 0.0)
        table[..., 0] = targets
        table[..., 1:3] = table[..., 1:3] * stretch[..., None] + shift[..., None]
        return Shapes(np.concatenate([first.table, table])), np.pad(
            np.eye(len(self))[:, kept], ((0, 0), (len(first), 0))
        )

    @cached_property
    def _distinct_ramps(self) -> tuple[Ints, Floats, Floats, Floats, Ints, Ints]:
        ramps, index = np.unique(self.table.reshape(-1, len(Ramp._fields)), axis=0, return_inverse=True)
        column, start, stop, mean = ramps.T[..., None]
        first, second = index.reshape(-1, 2).T
        return column[:, 0].astype(np.intp), start, 1 / (stop - start), mean, first, second


def _candidates(columns: Sequence[Column], x: Floats) -> Iterator[list[Shape]]:
    """Yields each number's bends, and then covariate pairs, smallest first."""
    whole: dict[str, list[Ramp]] = {}
    for index, column in enumerate(columns[1:], start=1):
        if column == LATER or not len(values := x[~np.isnan(x[:, index]), index]):
            continue
        whole.setdefault(column.covariate, []).append(_ramp(index, values, *_RANGES[column.kind]))
        if column.kind == "number":
            yield [(_ramp(index, values, *span), _ONE) for span in pairwise(_knots(values))]
    for first, second in sorted(combinations(whole.values(), 2), key=lambda pair: len(pair[0]) * len(pair[1])):
        yield [(one, other) for one in first for other in second]


def _knots(values: Floats) -> Floats:
    """Uses quantiles, and fills their gaps evenly, since a season may not have been seen yet."""
    shares = np.linspace(0, 1, BENDS_OF_A_NUMBER + 1)
    quantiles, even = np.quantile(values, shares, method="nearest").round(9), 2 * shares - 1
    in_a_gap = np.abs(even[:, None] - quantiles).min(axis=1) > 1.5 / BENDS_OF_A_NUMBER
    return np.union1d(quantiles, even[in_a_gap])


def _ramp(column: int, values: Floats, start: float, stop: float) -> Ramp:
    return Ramp(column, start, stop, float(np.clip((values - start) / (stop - start), 0, 1).mean()))


@dataclass(frozen=True, eq=False)
class IdValues:
    """The id values that have effects, sorted by code. The first stands for all others, with effect 0."""

    codes: Floats
    owners: Ints  # the number of each value's id covariate, from 1
    counts: Ints

    @staticmethod
    @cache
    def none() -> "IdValues":
        return IdValues(np.zeros(1), np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64))

    def __getitem__(self, index: Ints) -> "IdValues":
        return IdValues(self.codes[index], self.owners[index], self.counts[index])

    def find(self, codes: Floats) -> Ints:
        positions = self.codes.searchsorted(codes, side="right") - 1
        return np.asarray(positions * (self.codes[positions] == codes))

    def counting(self, codes: Floats) -> "IdValues":
        """Counts in the (row, id) codes, and keeps each id's most frequent values."""
        parts = [IdValues.none()]
        for owner, column in enumerate(codes.T, start=1):
            own, (new, new_counts) = self.owners == owner, np.unique(column[column > 0], return_counts=True)
            distinct, index = np.unique(np.concatenate([self.codes[own], new]), return_inverse=True)
            counts = np.bincount(index, np.concatenate([self.counts[own], new_counts])).astype(np.int64)
            values = IdValues(distinct, np.full(len(distinct), owner), counts)
            parts.append(values[np.argsort(-counts, kind="stable")[:MOST_VALUES]])
        joined = IdValues(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
        return joined[joined.codes.argsort()]


@dataclass(frozen=True)
class IdEffects:
    """Independent evidence and prior widths for each value's effect on each decision."""

    information: Floats  # (values, J)
    pull: Floats  # (values, J)
    widths: Floats  # (values, J) the same for all values of one id

    @classmethod
    def none(cls, products: int) -> Self:
        return cls(np.zeros((1, products)), np.zeros((1, products)), np.full((1, products), _NO_EFFECT))

    @property
    def precision(self) -> Floats:
        return self.information + self.widths**-2.0

    @property
    def mode(self) -> Floats:
        return self.pull / self.precision

    def gain(self, effects: Floats, step: Floats) -> float:
        """Returns the log-likelihood's rise from `effects` to `effects + step`."""
        return float(np.vdot(step, self.pull - self.information * (effects + step / 2)))

    def moved(self, old: IdValues, new: IdValues) -> Self:
        """Reindexes the effects to `new`. A new value starts from the average, with its id's width."""
        sources = old.find(new.codes)
        known = (sources > 0)[:, None]
        widths = np.full((1 + max(old.owners.max(), new.owners.max()), self.pull.shape[1]), STARTING_WIDTH)
        widths[old.owners] = self.widths
        return type(self)(self.information[sources] * known, self.pull[sources] * known, widths[new.owners])

    def with_learned_widths(self, values: IdValues) -> Self:
        """One step of the fixed point in `prior.learn_widths`."""
        squares, determined = np.square(self.mode), self.information / self.precision
        widths = self.widths.copy()
        for owner in range(1, values.owners.max() + 1):
            own = values.owners == owner
            variance = (squares[own].sum(axis=0) + STARTING_WIDTH**2) / (determined[own].sum(axis=0) + 1)
            widths[own] = np.clip(np.sqrt(variance), NARROWEST, WIDEST)
        return replace(self, widths=widths)

    def cost_of_fit(self) -> float:
        """Returns the effects' penalty on the log marginal likelihood."""
        return float((np.square(self.mode / self.widths) + np.log1p(self.information * self.widths**2)).sum() / 2)


def linear_shape(design: Design) -> tuple[int, int]:
    return 2 * design.products + 4, len(design.plain_columns)


def split(theta: NDArray[Any], shape: tuple[int, int]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Views of θ: the linear parts by (score, column), and the shapes' weights by (shape, product)."""
    size = shape[0] * shape[1]
    return theta[:size].reshape(shape), theta[size:].reshape(-1, shape[0] // 2 - 2)


@dataclass(frozen=True, eq=False, slots=True)
class Model:
    linear: Floats  # (scores, columns)
    shapes: Shapes
    shape_weights: Floats  # (shapes, J)
    id_values: IdValues
    id_effects: Floats  # (values, J + 1) u for the lead and each add-on, and then what a value adds to h
    typical: Floats  # (columns,) what stands in for a missing value
    groups: Groups = NO_GROUPS
    packages: Packages = NO_PACKAGES

    @classmethod
    def plain(cls, linear: Floats) -> Self:
        products = len(linear) // 2 - 2
        no_shapes, no_ids = np.zeros((0, products)), np.zeros((1, products + 1))
        return cls(linear, Shapes.none(), no_shapes, IdValues.none(), no_ids, np.zeros(linear.shape[1]))

    @property
    def is_plain(self) -> bool:
        return not self.shape_weights.size and len(self.id_effects) == 1

    def offsets(self, x: Floats) -> Floats:
        """(n, 2J + 1): what the shapes add to each g, and then the effects of the customer's ids."""
        products = self.shape_weights.shape[1]
        offsets = np.zeros((len(x), 2 * products + 1))
        if self.shape_weights.size:
            offsets[:, :products] = self.shapes.of(x.T).T @ self.shape_weights
        if len(self.id_effects) > 1:
            offsets[:, products:] = self.id_effects[self.id_values.find(x[:, self.linear.shape[1] :])].sum(axis=1)
        return offsets

    def demand(self, x: Floats, reference: Floats) -> Demand:
        return self.demand_of(filled(x, self.typical) @ self.linear.T, self.offsets(x), reference)

    def demand_of(self, scores: Floats, offsets: Floats, reference: Floats) -> Demand:
        if not self.packages:
            return curves(scores, offsets, reference, self.groups)
        products, law = reference.shape[1], LAWS["logistic"]
        g, a = scores[:, :products] + offsets[:, :products] + offsets[:, products:-1], scores[:, products:DRAW]
        scale = reference / capped_exp(a)
        centre, layout = reference + scale * g, layout_of(products, self.packages, self.groups)
        add_ons = Curves(law, centre[:, 1:], scale[:, 1:])

        def simulate() -> Panel:
            shoppers = Shoppers(layout, g.T, a.T, self.shape_weights[: TASTES + 1], reference.T)
            return shoppers.panel(scores[:, DRAW], scores[:, ATTENTION])

        return Baskets(
            leads=Curves(law, centre[:, :1], scale[:, :1]),
            add_ons=add_ons,
            shoppers=expit(scores[:, INTENT, None] + offsets[:, -1:]),
            attention=Attention(scores[:, ATTENTION:], add_ons, np.zeros((len(scores), 1))),
            groups=self.groups,
            packages=self.packages,
            simulate=simulate,
        )


def curves(scores: Floats, offsets: Floats, reference: Floats, groups: Groups = NO_GROUPS) -> Demand:
    """Builds demand from each customer's linear scores and `Model.offsets`."""
    law, products = LAWS["logistic"], reference.shape[1]
    stretch = capped_exp(scores[:, products:INTENT])
    scale = reference / stretch[:, :products]
    centre = reference + scale * (scores[:, :products] + offsets[:, :products])
    lead_scale = np.sqrt(np.square(scale) @ inside(products))
    lead_scale[:, 1:] *= stretch[:, -1:]
    lead_boost = offsets[:, products, None].repeat(lead_scale.shape[1], axis=1)
    lead_boost[:, 1:] += scores[:, BUNDLE_ODDS, None]
    add_ons = Curves(law, centre[:, 1:], scale[:, 1:])
    add_on_boost = _against_nothing(offsets[:, products + 1 : -1], add_ons, reference[:, 1:], groups)
    return Demand(
        leads=Curves(law, centre @ inside(products) + lead_scale * lead_boost, lead_scale),
        add_ons=Curves(law, add_ons.centre + add_ons.scale * add_on_boost, add_ons.scale),
        shoppers=expit(scores[:, INTENT, None] + offsets[:, -1:]),
        attention=Attention(scores[:, ATTENTION:], add_ons, lead_boost) if products > 1 else None,
        groups=groups,
    )


def _against_nothing(effects: Floats, add_ons: Curves, list_prices: Floats, groups: Groups) -> Floats:
    """Converts id effects to odds against buying nothing, matching at the list prices.

    They are fitted to a member's odds against the later members too; see `decisions.Member`.
    """
    if not groups or not effects.any():
        return effects
    effects, log_odds = effects.copy(), (add_ons.centre - list_prices) / add_ons.scale
    for product in range(effects.shape[1], 0, -1):
        later = [each - 1 for each in groups.around(product)[1]]
        with_ids, without = (1 + odds_of(each[:, later]).sum(axis=1) for each in (log_odds + effects, log_odds))
        effects[:, product - 1] += np.log(with_ids / without)
    return effects


def capped_exp(scores: Floats) -> Floats:
    return np.exp(np.minimum(np.maximum(scores, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))
