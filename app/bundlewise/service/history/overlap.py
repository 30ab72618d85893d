"""Leaves out the rows that an earlier import had, as when each month's file repeats the months before."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bundlewise.names import without_zero_decimals
from bundlewise.offer_spec import OfferSpec
from bundlewise.pricing.data import Ints
from bundlewise.service import outcomes
from bundlewise.service.records import Record, imported_records
from bundlewise.store.log import QuoteLog


class Overlap:
    def __init__(self, log: QuoteLog, spec: OfferSpec) -> None:
        self._log, self._anchors = log, dict(zip(spec.names, spec.anchors, strict=True))
        self.skipped = 0

    def new_among(self, records: Sequence[Record]) -> list[Record]:
        """Rows without a quote_id are always new, since two customers may well have done the same."""
        if not any(record.label for record in records) or not len(self._earlier):
            return list(records)
        hashes = [self._hash(record) for record in records]
        is_old = self._earlier.take(self._earlier.searchsorted(hashes), mode="clip") == hashes
        self.skipped += int(is_old.sum())
        return [record for record, old in zip(records, is_old, strict=True) if not old]

    @cached_property
    def _earlier(self) -> Ints:
        pages = imported_records(self._log)
        return np.sort(np.fromiter((self._hash(each) for page in pages for each in page if each.label), np.int64))

    def _hash(self, record: Record) -> int:
        """Of its id, its time and what it teaches, so that a later refund does not make it another row."""
        references = [(name, given or self._anchors.get(name)) for name, given in record.references.items()]
        shown = zip(record.prices.items(), outcomes.decode(record.reading, len(record.prices)), strict=True)
        contents = sorted(record.covariates.items()), sorted(references), sorted(shown)
        return hash(repr((without_zero_decimals(record.label or ""), record.time, contents)))
