"""One offer made to one customer, whether quoted here or imported, and its way into a learner's arrays."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson

from bundlewise.blueprint import Blueprint
from bundlewise.pricing.data import REFERENCE, Observations
from bundlewise.schemas.offers import BUNDLE
from bundlewise.service import outcomes
from bundlewise.store import imports
from bundlewise.store.log import QuoteLog
from bundlewise.store.quotes import Quote

_NAN = float("nan")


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
    after_shift: bool = False

    @classmethod
    def of(cls, quote: Quote) -> "Record":
        references = {name: terms[REFERENCE] for name, terms in quote.offered().items()}
        covariates = orjson.loads(quote.covariates)
        return cls(covariates, references, quote.shown(), quote.reading, quote.created_at, quote.quote_id)


def pack(records: Sequence[Record]) -> bytes:
    """A chunk of an import: a JSON array of records, each an array of its fields, compressed with zlib."""
    return zlib.compress(orjson.dumps(records, default=tuple), 1)


def imported_records(log: QuoteLog) -> Iterator[list[Record]]:
    for chunk in imports.chunks(log.database, log.offer):
        yield list(map(Record._make, orjson.loads(zlib.decompress(chunk))))


def recent_records(log: QuoteLog, count: int) -> list[Record]:
    """The latest quotes that count, made up with imported rows if there are too few."""
    records = [Record.of(quote) for quote in log.latest_read(count) if outcomes.counts(quote.reading)]
    if len(records) < count // 2:
        records += next(imported_records(log), [])[: count - len(records)]
    return records


def observations(blueprint: Blueprint, records: Sequence[Record]) -> Observations:
    """What concerns an ancillary that the offer no longer has is left unobserved, its bundles included."""
    positions = {name: index for index, name in enumerate(blueprint.names) if index}
    blank = [_NAN] * len(blueprint.names)
    references, subsets, prices, bought = [], [], [], []
    for _, offered, shown, reading, _, _, _ in records:
        reference, price, answer, subset = blueprint.anchors.copy(), blank.copy(), blank.copy(), 0
        answers = outcomes.decode(reading, len(shown))
        for index, ((key, amount), said) in enumerate(zip(shown.items(), answers, strict=True)):
            if (position := positions.get(key) if index else 0) is not None:
                price[position] = amount
                if said is not None and not (index and reading & outcomes.ADD_ONS_UNTRUSTED):
                    answer[position] = said
        for index, (name, amount_or_none) in enumerate(offered.items()):
            position = positions.get(name) if index else 0
            if position is not None and amount_or_none:
                reference[position] = amount_or_none
            if index and BUNDLE in shown and name not in shown:
                if position is None:
                    answer[0] = _NAN
                else:
                    subset |= 1 << position - 1
        references += reference
        prices += price
        bought += answer
        subsets.append(subset)
    shape = (len(records), len(blank))
    return Observations(
        x=blueprint.encoding.matrix([record.covariates for record in records]),
        reference=np.array(references, dtype=float).reshape(shape),
        subset=np.array(subsets, dtype=np.int64),
        prices=np.array(prices, dtype=float).reshape(shape),
        bought=np.array(bought, dtype=float).reshape(shape),
        time=np.array([record.time or 0 for record in records], dtype=np.int64),
        after_shift=np.array([record.after_shift for record in records], dtype=bool),
    )
