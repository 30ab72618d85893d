"""The arrays that go into a learner and come out of it, for n customers and J products."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


class Role(IntEnum):
    """How an ancillary may be sold to one customer."""

    UNAVAILABLE = 0
    ADD_ON = 1
    EITHER = 2
    BUNDLED = 3


class Shifted(IntEnum):
    """Whether demand shifted just before a row. False and True stand for the first two."""

    NO = 0
    YES = 1
    MAYBE = 2  # as between imported history and live outcomes


class Terms(NamedTuple):
    """The rules for one product in one quote. Allowed prices are `k * step + ending` from `low` to `high`.

    Every amount is the total for the quantity.
    """

    reference: int
    low: int
    high: int
    cost: int
    step: int
    ending: int
    role: int
    quantity: int = 1

    def allowed_from(self, least: int) -> int:
        """The lowest allowed price from this one on, or else the highest. With no step in the bounds, it is `low`."""
        least = max(least, self.low)
        return self.allowed_up_to(least + (self.ending - least) % self.step)

    def allowed_up_to(self, most: int) -> int:
        """The highest allowed price up to this one, or else the lowest. With no step in the bounds, it is `low`."""
        most = min(max(most, self.low + (self.ending - self.low) % self.step), self.high)
        return max(most - (most - self.ending) % self.step, self.low)


REFERENCE, LOW, HIGH, COST, STEP, ENDING, ROLE, QUANTITY = range(len(Terms._fields))


@dataclass(frozen=True)
class Customers:
    x: Floats  # (n, columns) encoded covariates
    terms: Floats  # (n, J, fields of Terms), with each cost raised by the tax that prices include

    @property
    def reference(self) -> Floats:
        return self.terms[..., REFERENCE]

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, index: slice | Ints) -> "Customers":
        return Customers(self.x[index], self.terms[index])


@dataclass(frozen=True)
class Plans:
    """What each customer is shown."""

    subset: Ints  # (n,)
    prices: Floats  # (n, J) the lead's price, then the add-ons'; NaN where an ancillary is no add-on
    add_on_profit: Floats  # (n, J - 1) what each add-on should earn from a buyer of the lead

    def rows(self) -> Iterator["Plan"]:
        return zip(self.subset.tolist(), self.prices.tolist(), self.add_on_profit.tolist(), strict=True)


Plan = tuple[int, list[float], list[float]]  # one row of Plans


@dataclass(frozen=True)
class Observations:
    """What customers were shown and what they did, in the order in which they came."""

    x: Floats  # (n, columns)
    reference: Floats  # (n, J) how dear each item is
    subset: Ints  # (n,)
    prices: Floats  # (n, J) as in Plans
    bought: Floats  # (n, J) 1, 0, or NaN where nothing was observed
    time: Ints  # (n,) on any clock
    after_shift: Bools | Ints  # (n,) Shifted

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, index: slice | Ints | Bools) -> Self:
        return type(self)(*(column[index] for column in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def eras(self) -> Iterator[Self]:
        """The rows, split wherever demand shifted."""
        edges = sorted({0, *np.flatnonzero(self.after_shift).tolist(), len(self)})
        return (self[start:stop] for start, stop in pairwise(edges))


@cache
def membership(products: int) -> Floats:
    """(subsets, J): 1 where the lead of a subset holds a product."""
    subsets = np.arange(2 ** (products - 1))[:, None]
    return (((subsets << 1 | 1) >> np.arange(products)) & 1).astype(float)


@cache
def inside(products: int) -> Floats:
    """(J, subsets): multiplying by it sums over the products in each lead."""
    return np.ascontiguousarray(membership(products).T)


@cache
def separate(products: int) -> Floats:
    """(J - 1, subsets): multiplying by it sums over the add-ons beside each lead."""
    return 1 - inside(products)[1:]
