"""Matches a file's rows with those of earlier imports, as when each month's file repeats the months before.

A row is known by its id and its time. Without an id, it is known by its time of day and by what was offered to whom.
A row that has neither an id nor a time of day cannot be told from another customer's.

A row that is the same as an earlier one is skipped. One that has the same identity but other contents corrects it.
Each earlier row is matched once, so that rows which are alike within one file all count.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import datetime, tzinfo
from enum import IntEnum
from functools import cached_property
from itertools import compress

import numpy as np

from bundlewise.db.database import Database
from bundlewise.files.books import ORDERS, read_reports
from bundlewise.files.findings import Findings
from bundlewise.files.layout import VALUE_TYPES
from bundlewise.files.tabular.cells import BLANKS
from bundlewise.names import comparable
from bundlewise.offers.offer import Offer
from bundlewise.pricing.data import Ints
from bundlewise.quotes import imports, outcomes
from bundlewise.quotes.quote import NO_TIME, Quote
from bundlewise.times import DAY, from_micros, to_micros

NONE = 0
# A row's `likeness` is what would tell that a file without ids was sent before, even if it is read otherwise today.
HASHES = np.dtype(
    [(name, np.int64) for name in ("id", "identity", "offered", "content", "likeness")] + [("is_learned", bool)]
)
Covariates = Collection[tuple[str, type]]

MANY_CORRECTIONS = 20

FEWEST_ROWS, DOUBLINGS = 20, 7
_MIXER = 0x5851F42D4C957F2D


def hashes_of(rows: Sequence[Quote], covariates: Covariates, zone: tzinfo) -> np.ndarray:
    """Only these covariates are compared, so that an edit of the offer makes no row new."""
    return np.array([_hashes(row, covariates, zone) for row in rows], HASHES)


def _has_a_time_of_day(time: int, zone: tzinfo) -> bool:
    """A date alone is read as midnight in the offer's zone. Earlier versions read it as midnight in UTC."""
    if time == NO_TIME or time % DAY == 0:
        return False
    day = from_micros(time).astimezone(zone).date()
    return time != to_micros(datetime.combine(day, datetime.min.time(), zone))


def _hashes(row: Quote, covariates: Covariates, zone: tzinfo) -> tuple[int, int, int, int, int, bool]:
    values = [
        (name, comparable(value) if type(value) is str else repr(value))
        for name, value in row.covariates.items()
        if (name, type(value)) in covariates
    ]
    terms, decision, outcome, time = row.terms, row.decision, row.outcome, row.created_at
    stock = frozenset([(use.id, use.units) for use in row.stock])
    offered = hash((frozenset(values), *decision.alternatives.values(), frozenset(decision.add_ons.items()), stock))
    order_id = (row.labels or {}).get("order_id")
    if (name := comparable(row.quote_id or (f"order {order_id}" if order_id else ""))) not in BLANKS:
        id_, identity = hash(name), hash((name, time))
    else:
        id_, identity = NONE, hash((offered, time)) if _has_a_time_of_day(time, zone) else NONE
    # An edit of the offer changes neither a stated list price nor the reference price of one that is left out.
    listed = frozenset([(a.name, a.quantity, a.list_price if a.is_stated else a.reference) for a in terms.lines])
    answers = frozenset(zip(decision.keys, outcomes.decode(row.reading, len(decision.keys)), strict=True))
    is_cancelled, is_learned = row.reading & outcomes.CANCELLED, bool(outcomes.counts(row.reading))
    versions = row.labels and ORDERS in row.labels and tuple(each.version for each in read_reports(row.labels[ORDERS]))
    money = (
        is_cancelled,
        frozenset((outcome.units or {}).items()),
        outcome.cancelled_at,
        versions or (None if is_cancelled else outcome.refunded),
    )
    content = hash((identity, time, offered, listed, answers, money, is_learned))
    likeness = NONE if id_ != NONE else content if identity == NONE else hash((time, answers))
    return id_, identity, offered, content, likeness, is_learned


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
            parts.append(hashes_of(rows, today, offer.zone))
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


def share_in_common(ours: Ints, theirs: Ints) -> float:
    """The share of the shorter file that the other has too, from the hashes of their rows.

    A row, or a run of rows, counts if each file has it exactly once. Chance alone gives a share of at most 1/e, however
    few kinds of row there are. Single rows show a file that was sorted anew, and long runs one with few kinds.
    """
    if len(ours) == len(theirs) > 1 and (np.sort(ours) == np.sort(theirs)).all():
        return 1.0
    share = 0.0
    for step in (2**each for each in range(DOUBLINGS)):
        if (shorter := min(len(ours), len(theirs))) < max(FEWEST_ROWS, step):
            break
        share = max(share, len(np.intersect1d(_singles(ours), _singles(theirs), assume_unique=True)) / shorter)
        ours, theirs = ((each[:-step] ^ each[:-step] >> 29) * _MIXER + each[step:] for each in (ours, theirs))
    return share


def _singles(hashes: Ints) -> Ints:
    values, counts = np.unique(hashes, return_counts=True)
    return np.asarray(values[counts == 1])
