"""Detects dearer offers selling better, a sign that prices followed demand and hide their own effect."""

import numpy as np

from bundlewise.pricing.data import Floats, Ints, Observations, membership
from bundlewise.pricing.learner import Design
from bundlewise.pricing.typical import Typical, filled

CLEARLY = 3.0  # standard errors
LEAST_FREEDOM = 20


def dearer_sold_better(design: Design, rows: Observations, product: int) -> bool:
    """Regresses sales on price, controlling for covariates. Product 0 is the lead."""
    rows, plain = rows[~np.isnan(rows.bought[:, product])], len(design.plain_columns)
    in_lead = membership(design.products)[rows.subset]
    list_prices = rows.reference[:, product] if product else (rows.reference * in_lead).sum(axis=1)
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
