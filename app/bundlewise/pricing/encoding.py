"""Covariates as a row of numbers, and how a model's parameters follow when the columns change."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np

from bundlewise.names import comparable
from bundlewise.pricing.data import Floats


class Column(NamedTuple):
    """One encoded column. It holds `(value - centre) / spread`, or an id's code, or 0 when the value is missing."""

    covariate: str
    kind: str
    category: str = ""
    centre: float = 0.0
    spread: float = 1.0

    @property
    def identity(self) -> tuple[str, str, str]:
        return self.covariate, self.kind, self.category


INTERCEPT = Column("", "intercept")


@lru_cache(maxsize=20_000)
def id_code(covariate: str, value: str) -> float:
    """A hash above 0 that a float holds exactly. Models store it, so it must never change."""
    digest = blake2b(f"{covariate}\n{comparable(value)}".encode(errors="surrogatepass"), digest_size=8).digest()
    return float((int.from_bytes(digest) >> 12) + 1)


class Encoding:
    """An intercept, numbers scaled to [-1, 1], booleans as ±0.5, a 0/1 column for each category value, and ids."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = (INTERCEPT, *columns)
        self._typical = [1.0] + [0.0] * len(columns)
        self._scalars: list[tuple[str, type[float], int, float, float]] = []
        self._categories: dict[str, dict[str, int]] = {}
        self._ids: dict[str, int] = {}
        for index, column in enumerate(columns, start=1):
            if column.kind == "category":
                indices = self._categories.setdefault(column.covariate, {})
                indices[column.category] = index
                indices.setdefault(comparable(column.category), index)
            elif column.kind == "id":
                self._ids[column.covariate] = index
            else:
                kind = bool if column.kind == "boolean" else float
                self._scalars.append((column.covariate, kind, index, column.centre, column.spread))

    def row(self, covariates: Mapping[str, Any]) -> list[float]:
        """A value of another type than its column's was stored before an edit, and counts as missing."""
        row = self._typical.copy()
        for name, kind, index, centre, spread in self._scalars:
            value: Any = covariates.get(name)
            if isinstance(value, kind):
                scaled = (value - centre) / spread
                row[index] = -1.0 if scaled < -1.0 else 1.0 if scaled > 1.0 else scaled
        for name, indices in self._categories.items():
            if type(value := covariates.get(name)) is str:
                found = indices.get(value) or indices.get(value.strip().casefold()) or indices.get(comparable(value))
                if found:
                    row[found] = 1.0
        for name, index in self._ids.items():
            if type(value := covariates.get(name)) is str:
                row[index] = id_code(name, value)
        return row

    def matrix(self, rows: Sequence[Mapping[str, Any]]) -> Floats:
        return np.array([self.row(row) for row in rows]).reshape(len(rows), len(self.columns))


def column_map(old: Sequence[Column], new: Sequence[Column]) -> Floats:
    """The matrix M for which `x_old @ M` is the same customer in the new columns.

    Parameters go the other way: `θ_old = M @ θ_new`. An added column is taken to have been missing so far.
    """
    position = {column.identity: index for index, column in enumerate(old)}
    mapping = np.zeros((len(old), len(new)))
    for target, column in enumerate(new):
        if (source := position.get(column.identity)) is not None:
            mapping[source, target] = old[source].spread / column.spread
            mapping[0, target] += (old[source].centre - column.centre) / column.spread
    return mapping
