"""Covariates as a row of numbers, and how a model's parameters follow when the columns change."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from hashlib import blake2b
from math import nan
from typing import Any, NamedTuple

import numpy as np

from bundlewise.names import comparable
from bundlewise.pricing.data import Floats


class Column(NamedTuple):
    """One encoded column. It holds `(value - centre) / spread` or else NaN, or an id's code or else 0."""

    covariate: str
    kind: str
    category: str = ""
    centre: float = 0.0
    spread: float = 1.0

    @property
    def identity(self) -> tuple[str, str, str]:
        return self.covariate, self.kind, self.category


INTERCEPT = Column("", "intercept")
# An id that no covariate can be named. Where all of a day's visitors see one price, each day gets an effect of its own,
# so that its mood is not taken for the effect of that price. Prices are set without it.
DAY_OF_VISIT = "\tday of visit"
# It is 1 for a sale after the booking, as at check-in, and 0 for all others. Those customers have declined once.
LATER = Column("\tlater", "later")


@lru_cache(maxsize=20_000)
def id_code(covariate: str, value: str) -> float:
    """A hash above 0 that a float holds exactly. Models store it, so it must never change."""
    digest = blake2b(f"{covariate}\n{comparable(value)}".encode(errors="surrogatepass"), digest_size=8).digest()
    return float((int.from_bytes(digest) >> 12) + 1)


class Encoding:
    """An intercept, numbers scaled to [-1, 1], booleans as ±0.5, a 0/1 column for each category value, and ids."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = (INTERCEPT, *columns)
        self._scalars: list[tuple[str, type[float], int, float, float]] = []
        self._categories: dict[str, dict[str, int]] = {}
        self._ids: dict[str, int] = {}
        self._later = self.columns.index(LATER) if LATER in columns else None
        for index, column in enumerate(columns, start=1):
            if column.kind == "category":
                indices = self._categories.setdefault(column.covariate, {})
                indices[column.category] = index
                indices.setdefault(comparable(column.category), index)
            elif column.kind == "id":
                self._ids[column.covariate] = index
            elif column != LATER:
                kind = bool if column.kind == "boolean" else float
                self._scalars.append((column.covariate, kind, index, column.centre, column.spread))

    def matrix(self, rows: Sequence[Mapping[str, Any]]) -> Floats:
        """An unknown category counts as missing. So does a value of another type, which was stored before an edit."""
        x = np.zeros((len(self.columns), len(rows)))
        for name, kind, index, centre, spread in self._scalars:
            x[index] = [(value - centre) / spread if isinstance(value := row.get(name), kind) else nan for row in rows]
        np.minimum(np.maximum(x, -1.0, out=x), 1.0, out=x)
        for name, indices in self._categories.items():
            values = [row.get(name) for row in rows]
            found = {value: _position(indices, value) for value in set(values)}
            positions = np.fromiter(map(found.get, values), int)
            x[positions, np.arange(len(rows))] = 1.0
            if 0 in found.values():
                x[min(indices.values()) : max(indices.values()) + 1, positions == 0] = nan
        for name, index in self._ids.items():
            x[index] = [id_code(name, value) if type(value := row.get(name)) is str else 0.0 for row in rows]
        if self._later:
            x[self._later] = [LATER.covariate in row for row in rows]
        x[0] = 1.0
        return np.ascontiguousarray(x.T)


# Offers with the same columns share an encoding, so that their customers can be encoded together.
encoding_of = lru_cache(maxsize=1024)(Encoding)


def _position(indices: Mapping[str, int], value: object) -> int:
    """A category's column. An unknown one gets 0."""
    if type(value) is not str:
        return 0
    return indices.get(value) or indices.get(value.strip().casefold()) or indices.get(comparable(value), 0)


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
