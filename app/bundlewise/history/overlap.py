"""Leaves out the rows that an earlier import had, as when each month's file repeats the months before."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from bundlewise.domain import outcomes
from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import Quote
from bundlewise.history.layout import VALUE_TYPES
from bundlewise.names import comparable
from bundlewise.pricing.data import Bools, Ints
from bundlewise.store import imports
from bundlewise.store.engine.database import Database


class Overlap:
    def __init__(self, database: Database, offer: Offer, others: Iterable[imports.Import]) -> None:
        self._database, self._offer = database, offer
        self._import_ids = [each.import_id for each in others if not each.held_for]
        self.skipped = 0

    def are_new(self, rows: Sequence[Quote]) -> Bools:
        """A row without a quote_id is always new, since two customers may well have done the same."""
        is_new = np.ones(len(rows), bool)
        if self._import_ids and any(row.quote_id for row in rows):
            for covariates, earlier in self._earlier.items():
                hashes = [_hash(row, covariates) for row in rows]
                is_new &= earlier.take(earlier.searchsorted(hashes), mode="clip") != hashes
        self.skipped += int((~is_new).sum())
        return is_new

    @cached_property
    def _earlier(self) -> dict[tuple[str, ...], Ints]:
        """Sorted hashes, by the covariates in them: those that a chunk has and that the offer still reads alike.

        The others are left out so that an edit makes no row new. These stay in, since some files number rows afresh.
        """
        today = {(name, VALUE_TYPES[each.type]) for name, each in self._offer.definition.covariates.items()}
        found = defaultdict(list)
        for import_id in self._import_ids:
            for chunk in imports.rows(self._database, self._offer, import_id):
                if rows := [row for row in chunk if row.quote_id]:
                    then = {(name, type(value)) for row in rows for name, value in row.covariates.items()}
                    covariates = tuple(sorted(name for name, _ in then & today))
                    found[covariates].append(np.array([_hash(row, covariates) for row in rows]))
        return {covariates: np.sort(np.concatenate(hashes)) for covariates, hashes in found.items()}


def _hash(row: Quote, covariates: Sequence[str]) -> int:
    """It covers a row's id, its time and what it teaches, so that a later refund does not make it another row."""
    given, terms, keys = [row.quote_id, *map(row.covariates.get, covariates)], row.terms, row.decision.keys
    who = [comparable(each) if isinstance(each, str) else each for each in given]
    # An edit of the offer changes neither a stated list price nor the reference price of one that is left out.
    lines = [*terms.alternatives, *terms.ancillaries]
    listed = [(line.name, line.list_price if line.is_stated else line.reference) for line in lines]
    shown = zip(keys, row.typical_prices, outcomes.decode(row.reading, len(keys)), strict=True)
    return hash(repr((who, row.created_at, sorted(listed), sorted(shown))))
