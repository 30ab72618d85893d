"""Bends and pairs: columns made from the covariates, with which valuations need not be linear in them.

A *ramp* rises from 0 to 1 over a stretch of one column, less its mean. A *bend* is a ramp between two quantiles
of a number, so that a number's bends add up to any broken line. A *pair* is the product of two covariates' ramps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, pairwise, product
from typing import NamedTuple

import numpy as np

from bundlewise.pricing.data import Bools, Floats, Ints
from bundlewise.pricing.encoding import Column, column_map
from bundlewise.pricing.learner import Design

BENDS_OF_A_NUMBER = 8
# This caps the weights of all products, since a fit's cost is quadratic in them.
MOST_WEIGHTS = 400
_SAMPLE_ROWS = 20_000
_RANGES = {"number": (-1.0, 1.0), "boolean": (-0.5, 0.5), "category": (0.0, 1.0)}


class Ramp(NamedTuple):
    column: int
    start: float
    stop: float
    mean: float


# The intercept's ramp is always 1. It is the second factor of a bend.
_ONE = Ramp(0, 0.0, 1.0, 0.0)
Shape = tuple[Ramp, Ramp]


@dataclass(frozen=True, eq=False)
class Shapes:
    table: Floats  # (shapes, 2, fields of Ramp)

    @staticmethod
    @cache
    def none() -> "Shapes":
        return Shapes(np.zeros((0, 2, len(Ramp._fields))))

    def __len__(self) -> int:
        return len(self.table)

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

    def carried_over(self, old: Sequence[Column], new: Sequence[Column]) -> tuple["Shapes", Bools]:
        """Maps the shapes to new columns, and returns a mask of those kept."""
        position = {column.identity: index for index, column in enumerate(new)}
        targets = np.array([position.get(column.identity, -1) for column in old])[self.columns]
        kept = np.asarray((targets >= 0).all(axis=1))
        sources, targets, table = self.columns[kept], targets[kept], self.table[kept]
        mapping = column_map(old, new)
        stretch, shift = mapping[sources, targets], np.where(sources, mapping[0, targets], 0.0)
        table[..., 0] = targets
        table[..., 1:3] = table[..., 1:3] * stretch[..., None] + shift[..., None]
        return Shapes(table), kept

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
        if not len(values := x[~np.isnan(x[:, index]), index]):
            continue
        whole.setdefault(column.covariate, []).append(_ramp(index, values, *_RANGES[column.kind]))
        if column.kind == "number":
            yield [(_ramp(index, values, *span), _ONE) for span in pairwise(_knots(values))]
    for first, second in sorted(combinations(whole.values(), 2), key=lambda pair: len(pair[0]) * len(pair[1])):
        yield list(product(first, second))


def _knots(values: Floats) -> Floats:
    """Uses quantiles, and fills their gaps evenly, since a season may not have been seen yet."""
    shares = np.linspace(0, 1, BENDS_OF_A_NUMBER + 1)
    quantiles, even = np.quantile(values, shares, method="nearest").round(9), 2 * shares - 1
    in_a_gap = np.abs(even[:, None] - quantiles).min(axis=1) > 1.5 / BENDS_OF_A_NUMBER
    return np.union1d(quantiles, even[in_a_gap])


def _ramp(column: int, values: Floats, start: float, stop: float) -> Ramp:
    return Ramp(column, start, stop, float(np.clip((values - start) / (stop - start), 0, 1).mean()))
