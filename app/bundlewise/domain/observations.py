"""One offer made to one customer, whether quoted here or imported, and its way into a learner's arrays."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby, starmap
from typing import Any, NamedTuple, TypedDict

import numpy as np
import orjson

from bundlewise.domain import outcomes
from bundlewise.domain.offer import OfferSpec
from bundlewise.pricing.data import REFERENCE, Ints, Observations
from bundlewise.schemas.offers import BUNDLE
from bundlewise.store import imports
from bundlewise.store.log import QuoteLog
from bundlewise.store.quotes import Quote


class Booking(TypedDict, total=False):
    """What a history file says beyond what is learned from. The texts are its cells."""

    quantities: Mapping[str, int]
    items: dict[str, list[int]]  # each one's list price and price, as totals
    item: str
    tax_rate: str
    refunded: str


class Record(NamedTuple):
    """Products go by name, so that a record outlives edits to its offer."""

    covariates: Mapping[str, Any]
    # The reference price of each product on offer, the focal one first. None is the offer's first list price.
    references: Mapping[str, int | None]
    # The lead first, then the add-ons. The ancillaries on offer that have no price are in the bundle.
    prices: Mapping[str, int]
    reading: int  # see outcomes.py
    time: int | None = None
    label: str | None = None
    after_shift: int = False  # see Shifted
    booking: Booking | None = None


def quote_records(quotes: Iterable[Quote]) -> Iterator[Record]:
    # By their items, since dictionaries are equal in any order, and the focal product is the first.
    for products, same in groupby(quotes, lambda quote: list(quote.products.items())):
        references = {name: terms[REFERENCE] for name, terms in products}
        for quote in same:
            yield Record(quote.covariates, references, quote.prices, quote.reading, quote.created_at, quote.quote_id)


def pack(records: Sequence[Record]) -> bytes:
    """A chunk of an import: a JSON array of records, each an array of its fields, compressed with zlib."""
    return zlib.compress(orjson.dumps(records, default=tuple), 1)


def unpack(chunk: bytes) -> list[Record]:
    return list(starmap(Record, orjson.loads(zlib.decompress(chunk))))


def imported_records(log: QuoteLog) -> Iterator[list[Record]]:
    return map(unpack, imports.chunks(log.database, log.offer))


def has_doubted_imports(log: QuoteLog) -> bool:
    with log.database.read() as connection:
        return any(each.is_doubted and not each.held_for for each in imports.finished(connection, log.offer))


def counted_records(quotes: Iterable[Quote]) -> list[Record]:
    return list(quote_records(quote for quote in quotes if outcomes.counts(quote.reading)))


def recent_records(log: QuoteLog, latest: Iterable[Quote], count: int) -> list[Record]:
    """Those of the latest quotes that count, made up with imported rows if they fall far short of `count`."""
    records = counted_records(latest)
    if len(records) < count // 2:
        records += next(imported_records(log), [])[: count - len(records)]
    return records


def observations(spec: OfferSpec, records: Sequence[Record]) -> Observations:
    shape = (len(records), len(spec.names))
    rows = Observations(
        x=spec.encoding.matrix([record.covariates for record in records]),
        reference=np.full(shape, spec.anchors, dtype=float),
        subset=np.zeros(len(records), dtype=np.int64),
        prices=np.full(shape, np.nan),
        bought=np.full(shape, np.nan),
        time=np.array([record.time or 0 for record in records], dtype=np.int64),
        after_shift=np.array([record.after_shift for record in records], dtype=np.int8),
    )
    plans = defaultdict(list)
    for index, record in enumerate(records):
        plans[*record.references, None, *record.prices].append(index)
    for indices in plans.values():
        _fill(rows, np.array(indices), [records[index] for index in indices], spec.names)
    for group in spec.groups.members:
        _choose_one(rows, list(group))
    return rows


def _choose_one(rows: Observations, group: list[int]) -> None:
    """A group is one decision, observed whole or not at all. Rows from before it was made may have bought two."""
    prices, bought = rows.prices[:, group], rows.bought[:, group]
    offered, took_one = ~np.isnan(prices), (bought == 1).any(axis=1, keepdims=True)
    dearest = np.where(bought == 1, prices, -1).argmax(axis=1, keepdims=True)
    took_none = (bought == 0).sum(axis=1, keepdims=True) == offered.sum(axis=1, keepdims=True)
    chosen = took_one & (np.arange(len(group)) == dearest)
    rows.bought[:, group] = np.where(offered & (took_one | took_none), chosen, np.nan)


def _fill(rows: Observations, indices: Ints, records: Sequence[Record], names: Sequence[str]) -> None:
    """The records offer the same products in the same way.

    What concerns an ancillary that the offer no longer has is left unobserved, its bundles included.
    """
    positions = {name: index for index, name in enumerate(names) if index}
    offered, shown = list(records[0].references), list(records[0].prices)
    readings = np.array([record.reading for record in records])
    for index, key in enumerate(shown):
        if (position := positions.get(key) if index else 0) is not None:
            rows.prices[indices, position] = [record.prices[key] for record in records]
            rows.bought[indices, position] = outcomes.observed(readings, index)
    for index, name in enumerate(offered):
        if (position := positions.get(name) if index else 0) is not None:
            given = np.array([record.references[name] or 0 for record in records])
            rows.reference[indices[given > 0], position] = given[given > 0]
        if index and BUNDLE in shown and name not in shown:
            if position is None:
                rows.bought[indices, 0] = np.nan
            else:
                rows.subset[indices] |= 1 << position - 1
