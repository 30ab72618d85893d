"""The values of id covariates, and what is known of their effects."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from bundlewise.pricing.data import Floats, Ints

MOST_VALUES = 10_000  # per id
# The deviation of the effects in log-odds: where learning it starts, and its limits.
STARTING_WIDTH, NARROWEST, WIDEST = 0.2, 0.02, 3.0
_NO_EFFECT = 1e-9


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
