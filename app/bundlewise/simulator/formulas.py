"""A market's covariates as columns, and the value of its formulas for each customer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bundlewise.pricing.data import Floats
from bundlewise.schemas.covariates import Covariate, NumberCovariate
from bundlewise.simulator.market import Draw, Formula

Columns = Mapping[str, NDArray[Any]]
# An id's frequency is its rank to this power: a few are common, and most are rare.
_POPULARITY = -0.8


def draw_column(draw: Draw, covariate: Covariate, count: int, random: np.random.Generator) -> NDArray[Any]:
    """An id is drawn as its rank, from 0."""
    if draw.choice is not None:
        shares = np.array(list(draw.choice.values()))
        return random.choice(list(draw.choice), count, p=shares / shares.sum())
    if draw.ids is not None:
        shares = np.arange(1, draw.ids + 1) ** _POPULARITY
        return random.choice(draw.ids, count, p=shares / shares.sum())
    if draw.uniform is not None:
        column = random.uniform(min(draw.uniform), max(draw.uniform) + draw.whole, count)
    elif draw.exponential is not None:
        highest = covariate.max if isinstance(covariate, NumberCovariate) else np.inf
        column = np.minimum(random.exponential(draw.exponential, count) + draw.whole / 2, highest)
    else:
        column = (random.random(count) < (draw.bernoulli or 0)).astype(float)
    return (np.floor(column) if draw.whole else column).astype(bool if covariate.type == "boolean" else float)


def evaluate(formula: Formula, columns: Columns, count: int, number: int) -> Floats:
    """The effects of ids belong to the market, so they depend on the formula's `number` and not on a run's seed."""
    total = np.full(count, formula.intercept, dtype=float)
    for term, effect in formula.effects.items():
        total += effect * _term(term, columns)
    for name, points in formula.curves.items():
        xs, ys = np.transpose(sorted(points))
        total += np.interp(columns[name], xs, ys)
    for index, (name, spread) in enumerate(formula.spreads.items()):
        total += np.random.default_rng([number, index]).normal(0, spread, columns[name].max() + 1)[columns[name]]
    return total


def _term(term: str, columns: Columns) -> NDArray[Any]:
    if term in columns:
        return columns[term]
    name, _, value = term.partition("=")
    if name in columns and ("*" not in value or value in columns[name]):
        return np.asarray(columns[name] == value)
    return np.asarray(np.prod([_term(factor, columns) for factor in term.split("*")], axis=0))
