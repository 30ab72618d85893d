"""The rule for when two rows are the same, as hashes.

A row is known by its id and its time. Without an id, it is known by its time of day and by what was offered to whom.
A row that has neither an id nor a time of day cannot be told from another customer's.
"""

from collections.abc import Collection, Sequence
from datetime import datetime, tzinfo

import numpy as np

from bundlewise.domain import outcomes
from bundlewise.domain.quote import NO_TIME, Quote
from bundlewise.history.tabular.cells import BLANKS
from bundlewise.names import comparable
from bundlewise.schemas.base import DAY, from_micros, to_micros

NONE = 0
# A row's `likeness` is what would tell that a file without ids was sent before, even if it is read otherwise today.
HASHES = np.dtype(
    [(name, np.int64) for name in ("id", "identity", "offered", "content", "likeness")] + [("is_learned", bool)]
)
Covariates = Collection[tuple[str, type]]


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
    if (name := comparable(row.quote_id)) not in BLANKS:
        id_, identity = hash(name), hash((name, time))
    else:
        id_, identity = NONE, hash((offered, time)) if _has_a_time_of_day(time, zone) else NONE
    # An edit of the offer changes neither a stated list price nor the reference price of one that is left out.
    listed = frozenset([(a.name, a.quantity, a.list_price if a.is_stated else a.reference) for a in terms.lines])
    answers = frozenset(zip(decision.keys, outcomes.decode(row.reading, len(decision.keys)), strict=True))
    is_cancelled, is_learned = row.reading & outcomes.CANCELLED, bool(outcomes.counts(row.reading))
    money = is_cancelled, outcome.cancelled_at, None if is_cancelled and not outcome.orders else repr(outcome.money)
    content = hash((identity, time, offered, listed, answers, money, is_learned))
    likeness = NONE if id_ != NONE else content if identity == NONE else hash((time, answers))
    return id_, identity, offered, content, likeness, is_learned
