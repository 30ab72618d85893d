"""Leaves out the rows that an earlier import had, as when each month's file repeats the months before."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, compress

import numpy as np

from bundlewise.domain import outcomes
from bundlewise.domain.observations import Record, unpack
from bundlewise.domain.stored_offer import StoredOffer
from bundlewise.history.layout import VALUE_TYPES
from bundlewise.names import comparable
from bundlewise.pricing.data import Bools, Ints
from bundlewise.store import imports
from bundlewise.store.engine.database import Database


class Overlap:
    def __init__(self, database: Database, stored: StoredOffer, others: Iterable[imports.Import]) -> None:
        self._database, self._stored = database, stored
        self._import_ids = [each.import_id for each in others if not each.held_for]
        self._anchors = dict(zip(stored.spec.names, stored.spec.anchors, strict=True))
        self.skipped = 0

    def new_among(self, records: Sequence[Record]) -> list[Record]:
        return list(compress(records, self.are_new(records)))

    def are_new(self, records: Sequence[Record]) -> Bools:
        """Rows without a quote_id always are, since two customers may well have done the same."""
        is_new = np.ones(len(records), bool)
        if any(record.label for record in records):
            for covariates, earlier in self._earlier.items():
                hashes = [self._hash(record, covariates) for record in records]
                is_new &= earlier.take(earlier.searchsorted(hashes), mode="clip") != hashes
        self.skipped += int((~is_new).sum())
        return is_new

    @cached_property
    def _earlier(self) -> dict[tuple[str, ...], Ints]:
        """Sorted hashes, by the covariates in them: those that an import has and that the offer still reads alike.

        The others are left out so that an edit makes no row new. These stay in, since some files number rows afresh.
        """
        today = {(name, VALUE_TYPES[each.type]) for name, each in self._stored.offer.covariates.items()}
        alike = defaultdict(list)
        for import_id in self._import_ids:
            then = {(name, type(value)) for row in self._labelled(import_id) for name, value in row.covariates.items()}
            alike[tuple(sorted(name for name, _ in then & today))].append(import_id)
        found: dict[tuple[str, ...], Ints] = {}
        for covariates, import_ids in alike.items():
            rows = chain.from_iterable(map(self._labelled, import_ids))
            if len(hashes := np.fromiter((self._hash(row, covariates) for row in rows), np.int64)):
                found[covariates] = np.sort(hashes)
        return found

    def _labelled(self, import_id: str) -> Iterator[Record]:
        chunks = imports.chunks(self._database, self._stored.key, import_id)
        return (record for chunk in chunks for record in unpack(chunk) if record.label)

    def _hash(self, record: Record, covariates: Sequence[str]) -> int:
        """Of its id, its time and what it teaches, so that a later refund does not make it another row."""
        given = [record.label, *map(record.covariates.get, covariates)]
        who = [comparable(each) if isinstance(each, str) else each for each in given]
        references = [(name, price or self._anchors.get(name)) for name, price in record.references.items()]
        shown = zip(record.prices.items(), outcomes.decode(record.reading, len(record.prices)), strict=True)
        return hash(repr((who, record.time, sorted(references), sorted(shown))))
