"""The arrays that go into a learner and come out of it, for n customers and J products."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cache
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Arrays = Mapping[str, NDArray[Any]]

# Each further ancillary doubles the bundles, so an offer with more than these has none.
MOST_BUNDLED = 6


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


# What the optimiser knows of one product, in totals for its quantity. It may charge `k * STEP + ENDING` from LOW to
# HIGH, and earns the price less EFFECTIVE_COST. That is not the cost in the books: see `deciding.limits.as_array`.
# AFTER_TAX is what is kept of that, relative to the focal product, and so is 1 unless their rates of tax differ.
REFERENCE, LOW, HIGH, EFFECTIVE_COST, STEP, ENDING, ROLE, QUANTITY, AFTER_TAX = range(TERMS_COLUMNS := 9)


@dataclass(frozen=True)
class Customers:
    x: Floats  # (n, columns) encoded covariates, NaN where they are missing
    terms: Floats  # (n, J, REFERENCE to AFTER_TAX)
    # By row, the focal price that stands for the list prices, if it is not the reference price. A page is dearer than
    # its typical item once the cheap ones are sold out.
    at_list: Mapping[int, float] = field(default_factory=dict)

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
    bought: Floats  # (n, J) 1, 0, the share of a party's units, or NaN where nothing was observed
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


def in_lead(subsets: Ints, products: int) -> Floats:
    """(n, J): 1 where the lead of a subset holds a product."""
    return (((subsets[:, None] << 1 | 1) >> np.arange(products)) & 1).astype(float)


def subsets_of(products: int) -> int:
    return 1 << products - 1 if products - 1 <= MOST_BUNDLED else 1


@cache
def membership(products: int) -> Floats:
    """`in_lead` for all subsets."""
    return in_lead(np.arange(subsets_of(products)), products)


@cache
def inside(products: int) -> Floats:
    """(J, subsets): multiplying by it sums over the products in each lead."""
    return np.ascontiguousarray(membership(products).T)


@cache
def separate(products: int) -> Floats:
    """(J - 1, subsets): multiplying by it sums over the add-ons beside each lead."""
    return 1 - inside(products)[1:]
