"""Finds ancillaries that are never bought together, though the offer does not say that they exclude each other.

That happens where one holds the other, as a Plus fare may hold a bag. The model would take the buyers of each for
people who decline the other, and would have the two undercut each other.
"""

from dataclasses import dataclass
from itertools import chain, combinations
from typing import Self

import numpy as np

from bundlewise.pricing.data import Arrays, Floats, Observations, in_lead
from bundlewise.pricing.learner import Design

# So many pairs must have been due, and no more than this share of them bought.
PAIRS_DUE, HARDLY_ANY = 24, 0.03


@dataclass(frozen=True, eq=False)
class Pairs:
    """By (product, product), over the buyers who were offered both and were free to decline at least one."""

    offered: Floats
    took_first: Floats
    took_both: Floats

    @classmethod
    def none(cls, design: Design) -> Self:
        return cls(*np.zeros((3, design.products, design.products)))

    @classmethod
    def of(cls, design: Design, arrays: Arrays) -> Self:
        """Models from before format 0011 have counted none."""
        return cls(*arrays["pairs"]) if "pairs" in arrays else cls.none(design)

    def arrays(self) -> Arrays:
        return {"pairs": np.array(list(vars(self).values()))}

    def counting(self, rows: Observations) -> Self:
        rows = rows[rows.bought[:, 0] == 1]
        bundled = in_lead(rows.subset, len(self.offered))
        offered, took = bundled.copy(), bundled.copy()
        offered[:, 1:] += ~np.isnan(rows.bought[:, 1:])
        took[:, 1:] += rows.bought[:, 1:] > 0
        forced = bundled.T @ bundled
        new = (first.T @ second - forced for first, second in ((offered, offered), (took, offered), (took, took)))
        return type(self)(*(a + b for a, b in zip(vars(self).values(), new, strict=True)))

    def carried_over(self, same_product: Floats) -> Self:
        return type(self)(*(same_product.T @ each @ same_product for each in vars(self).values()))

    def never_together(self, design: Design) -> list[tuple[int, int]]:
        """The members of a group are known to be, and so are the parts of a package, which is cheaper than both."""
        due = self.took_first * self.took_first.T / np.maximum(self.offered, 1)
        is_missing = (due >= PAIRS_DUE) & (self.took_both <= HARDLY_ANY * due)
        known = [set(each) for each in chain(design.groups.members, design.packages.parts)]
        pairs = combinations(range(1, design.products - len(design.packages)), 2)
        return [pair for pair in pairs if is_missing[pair] and not any(each.issuperset(pair) for each in known)]
