"""The mean of the customers that a learner has seen, and a test of whether dearer offers sold better among them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bundlewise.pricing.data import Arrays, Floats, Ints, Observations, in_lead
from bundlewise.pricing.encoding import LATER, column_map
from bundlewise.pricing.learner import Design

CLEARLY = 3.0  # standard errors
LEAST_FREEDOM = 20


@dataclass(frozen=True, eq=False)
class Typical:
    """Both have an entry for each plain column. One that has never had a value stays at 0, the middle of its range."""

    means: Floats
    counts: Floats

    @classmethod
    def none(cls, design: Design) -> Self:
        return cls(*np.zeros((2, len(design.plain_columns))))

    @classmethod
    def of(cls, design: Design, arrays: Arrays) -> Self:
        """Models from before format 0009 have seen no one."""
        return cls(*arrays["typical"]) if "typical" in arrays else cls.none(design)

    def arrays(self) -> Arrays:
        return {"typical": np.array([self.means, self.counts])}

    def counting(self, design: Design, x: Floats) -> Self:
        """Rows that lack a category count as having none of its values.

        Its shares then add up to less than 1, so that a fit can tell those customers apart if they are many.
        """
        x, is_category = x[:, : len(self.means)], [each.kind == "category" for each in design.plain_columns]
        counts = self.counts + np.where(is_category, len(x), (~np.isnan(x)).sum(axis=0))
        return type(self)((self.means * self.counts + np.nansum(x, axis=0)) / np.maximum(counts, 1), counts)

    def first_values(self, design: Design, later: Self, rows: int) -> Floats | None:
        """The map, as in `column_map`, that moves all rows so far to the later means of covariates that none had.

        So a history without a covariate does not stay in the middle of its range. It is None if there are no such.
        """
        columns = design.plain_columns
        has_values = np.where([each.kind == "category" for each in columns], self.means, self.counts) > 0
        seen = {column.covariate for column, has in zip(columns, has_values, strict=True) if has}
        moves = later.means * [column.covariate not in seen and column != LATER for column in columns]
        if not moves.any() or not 0 < rows == self.counts[0]:  # a model from before format 0009 has not counted all
            return None
        mapping = np.eye(len(columns))
        mapping[0] += moves
        return mapping

    def carried_over(self, old: Design, new: Design) -> Self:
        mapping = column_map(old.plain_columns, new.plain_columns)
        known = {column.identity: count for column, count in zip(old.plain_columns, self.counts, strict=True)}
        counts = np.array([known.get(column.identity, 0.0) for column in new.plain_columns])
        return type(self)((self.means @ mapping).clip(-1, 1) * (counts > 0), counts)


def filled(x: Floats, means: Floats) -> Floats:
    """The plain columns, with the means wherever a value is missing."""
    x = x[:, : means.shape[-1]]
    return np.where(np.isnan(x), means, x)


def dearer_sold_better(design: Design, rows: Observations, product: int) -> bool:
    """Regresses sales on price, controlling for covariates. Product 0 is the lead."""
    rows, plain = rows[~np.isnan(rows.bought[:, product])], len(design.plain_columns)
    of_leads = (rows.reference * in_lead(rows.subset, design.products)).sum(axis=1)
    list_prices = rows.reference[:, product] if product else of_leads
    # Customers are compared within one plan and one value of each id.
    kinds, kind = np.unique(np.c_[rows.subset, rows.x[:, plain:]], axis=0, return_inverse=True)
    if len(rows) - len(kinds) - plain < LEAST_FREEDOM:
        return False
    level = np.log(np.clip(rows.prices[:, product] / list_prices, 0.05, 20))
    covariates = filled(rows.x, Typical.none(design).counting(design, rows.x).means)[:, 1:]
    table = _less_means(np.c_[level, rows.bought[:, product], covariates], kind.ravel())
    both, x = table[:, :2], table[:, 2:]
    level, bought = (both - x @ np.linalg.lstsq(x.T @ x, x.T @ both)[0]).T
    if level.std() < 1e-6:
        return False
    return bool(
        level @ bought > CLEARLY * np.linalg.norm(level * bought) * np.sqrt(len(rows) / (len(rows) - len(kinds)))
    )


def _less_means(table: Floats, kind: Ints) -> Floats:
    sums = np.column_stack([np.bincount(kind, column) for column in table.T])
    return np.asarray(table - (sums / np.bincount(kind)[:, None])[kind])
