"""Matches a file's rows with those of earlier imports, as when each month's file repeats the months before.

A row that is the same as an earlier one is skipped. One that has the same identity but other contents corrects it.
Each earlier row is matched once, so that rows which are alike within one file all count.
"""

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from functools import cached_property
from itertools import compress

import numpy as np

from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import NO_TIME, Quote
from bundlewise.history.books import with_old_refund
from bundlewise.history.identity import HASHES, NONE, hashes_of
from bundlewise.history.layout import VALUE_TYPES
from bundlewise.history.resemblance import share_in_common
from bundlewise.history.tabular.findings import Findings
from bundlewise.pricing.data import Ints
from bundlewise.store import imports
from bundlewise.store.engine.database import Database

MANY_CORRECTIONS = 20


class Match(IntEnum):
    NEW = 0
    SAME = 1
    CORRECTS = 2


class _Earlier:
    """One import's rows, as hashes."""

    def __init__(self, database: Database, offer: Offer, stored: imports.Import) -> None:
        today = {(name, VALUE_TYPES[each.type]) for name, each in offer.definition.covariates.items()}
        self.stored, self.sizes, parts, then = stored, dict[imports.Place, int](), [np.zeros(0, HASHES)], set()
        for place, rows in imports.stored_rows(database, offer, stored.import_id):
            then |= {(name, type(value)) for row in rows for name, value in row.covariates.items()}
            parts.append(hashes_of([with_old_refund(offer, row) for row in rows], today, offer.zone))
            self.sizes[place] = len(rows)
        self.covariates, self.hashes = frozenset(then & today), np.concatenate(parts)
        self.matches = np.zeros(len(self.hashes), np.int8)
        self.ids = np.unique(self.hashes["id"][self.hashes["id"] != NONE])
        self._sorted = {}
        known = np.flatnonzero(self.hashes["identity"] != NONE)
        for key in "content", "identity":
            order = known[self.hashes[key][known].argsort(kind="stable")]
            # The last array says where to go on from in each run of equal hashes.
            self._sorted[key] = order, self.hashes[key][order], np.arange(len(order))

    def take(self, hashes: np.ndarray, open_rows: Ints, match: Match) -> Iterator[tuple[int, int]]:
        """Pairs those of these rows that it can with rows of its own that are not matched yet."""
        key = "content" if match == Match.SAME else "identity"
        order, keys, onward = self._sorted[key]
        starts, stops = (keys.searchsorted(hashes[key][open_rows], side) for side in ("left", "right"))
        for row, start, stop in np.c_[open_rows, starts, stops][starts < stops].tolist():
            place = onward[start]
            while place < stop and self.matches[order[place]]:
                place += 1
            onward[start] = place
            if place < stop:
                self.matches[order[place]] = match
                yield row, order[place]


class Overlap:
    def __init__(self, database: Database, offer: Offer, others: Iterable[imports.Import]) -> None:
        self._database, self._offer = database, offer
        self._others = [each for each in others if not each.held_for]
        self._unknown: dict[frozenset[tuple[str, type]], list[Ints]] = {}  # the likenesses of new rows
        self.repeated = self.corrected = self._offered_otherwise = self._at_other_times = 0

    def match(self, rows: Sequence[Quote]) -> Ints:
        """A `Match` for each row."""
        found = np.zeros(len(rows), int)
        if not self._earlier:
            return found
        compared = {each.covariates for each in self._earlier}
        hashes = {names: hashes_of(rows, names, self._offer.zone) for names in compared}
        for match in Match.SAME, Match.CORRECTS:
            for earlier in self._earlier:
                own = hashes[earlier.covariates]
                for row, other in earlier.take(own, np.flatnonzero(found == Match.NEW), match):
                    found[row] = match
                    if match == Match.CORRECTS and rows[row].created_at == NO_TIME:
                        self._offered_otherwise += int(own["offered"][row] != earlier.hashes["offered"][other])
        for names, own in hashes.items():
            self._unknown.setdefault(names, []).append(_likenesses(own, found))
        ids = own["id"][found == Match.NEW]
        are_used = (a.ids.searchsorted(ids) < a.ids.searchsorted(ids, "right") for a in self._earlier)
        self._at_other_times += int(np.any(list(are_used), axis=0).sum())
        self.repeated += int((found == Match.SAME).sum())
        self.corrected += int((found == Match.CORRECTS).sum())
        return found

    @property
    def follows_learned_rows(self) -> bool:
        return any(each.hashes["is_learned"].any() for each in self._earlier)

    @property
    def repeats_learned_rows(self) -> bool:
        return any(each.hashes["is_learned"][each.matches != Match.NEW].any() for each in self._earlier)

    def corrected_chunks(self) -> Iterator[tuple[imports.Place, list[Quote], int]]:
        """Each earlier chunk that has corrected rows, with the rows that stay in it and the number that go."""
        for earlier in self._earlier if self.corrected else ():
            ends = np.cumsum(list(earlier.sizes.values()), dtype=int)
            for place, stay in zip(earlier.sizes, np.split(earlier.matches != Match.CORRECTS, ends), strict=False):
                if not stay.all() and (rows := imports.chunk_at(self._database, self._offer, place)):
                    yield place, list(compress(rows, stay)), int((~stay).sum())

    def report(self, findings: Findings) -> None:
        if self.repeated:
            findings.warn("rows_repeated", f"{self.repeated} rows were skipped because an earlier import has them.")
        if self.corrected:
            findings.warn(
                "rows_replaced", f"{self.corrected} rows correct those of an earlier import, and replace them."
            )
        if self._at_other_times:
            findings.warn(
                "ids_repeated",
                f"{self._at_other_times} rows have ids that an earlier import has too, but count as new. A row "
                "corrects an earlier one only if both have the same id and the same time.",
            )
        if self._offered_otherwise >= MANY_CORRECTIONS and 2 * self._offered_otherwise > self.repeated + self.corrected:
            findings.hold(
                "ids_reused",
                "Most rows have the ids of earlier rows, but other prices or covariates, and would replace them. If "
                "this file numbers its rows afresh, add their times, or leave the ids out with `columns`.",
            )
        for earlier in self._earlier:
            theirs = _likenesses(earlier.hashes, earlier.matches)
            ours = np.concatenate([np.zeros(0, int), *self._unknown.get(earlier.covariates, ())])
            if share_in_common(ours, theirs) > 0.5:
                findings.hold(
                    "overlap",
                    f"The file seems to repeat the import {earlier.stored.name or earlier.stored.import_id}, whose "
                    "rows would then count twice. Delete that import first, or give the rows ids.",
                )

    @cached_property
    def _earlier(self) -> list[_Earlier]:
        return [_Earlier(self._database, self._offer, each) for each in self._others]


def _likenesses(hashes: np.ndarray, matches: Ints) -> Ints:
    """Of the rows that have neither an id nor a match."""
    return np.asarray(hashes["likeness"][(hashes["id"] == NONE) & (matches == Match.NEW)])
