"""Sums over the quotes of each period, so that a report need not read the quotes."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import sqlalchemy as sa

from bundlewise.store.database import Connection
from bundlewise.store.tables import OfferKey, tallies


@dataclass(frozen=True)
class Tally:
    sums: Counter[str] = field(default_factory=Counter)
    arms: Counter[str] = field(default_factory=Counter)  # the sums behind the lift

    def add(self, other: "Tally") -> None:
        self.sums.update(other.sums)
        self.arms.update(other.arms)


def add(connection: Connection, offer: OfferKey, changes: Mapping[tuple[int, int], Tally]) -> None:
    """Adds to the stored tallies, by the length and start of their periods."""
    if not changes:
        return
    starts: dict[int, list[int]] = {}
    for seconds, start in changes:
        starts.setdefault(seconds, []).append(start)
    periods = sa.or_(
        *(offer.owns(tallies) & (tallies.c.seconds == s) & tallies.c.start.in_(each) for s, each in starts.items())
    )
    removal = tallies.delete().where(periods)
    before = connection.execute(removal.returning(*tallies.c["seconds", "start", "sums", "arms"]))
    totals = {(seconds, start): Tally(Counter(sums), Counter(arms)) for seconds, start, sums, arms in before}
    for period, change in changes.items():
        totals.setdefault(period, Tally()).add(change)
    rows = [
        offer._asdict() | {"seconds": seconds, "start": start, "sums": tally.sums, "arms": tally.arms}
        for (seconds, start), tally in totals.items()
        if tally.sums["quotes"]
    ]
    if rows:
        connection.execute(tallies.insert(), rows)


def between(
    connection: Connection, offer: OfferKey, seconds: int, start: int, stop: int, *, with_arms: bool
) -> dict[int, Tally]:
    arms = tallies.c.arms if with_arms else sa.null()
    query = sa.select(tallies.c.start, tallies.c.sums, arms).where(_of_length(offer, seconds))
    rows = connection.execute(query.where(tallies.c.start >= start, tallies.c.start < stop))
    return {row[0]: Tally(Counter(row[1]), Counter(row[2])) for row in rows}


def extent(connection: Connection, offer: OfferKey, seconds: int) -> tuple[int, int] | None:
    """The starts of the first and the last period."""
    ends = (sa.func.min(tallies.c.start), sa.func.max(tallies.c.start))
    queries = [sa.select(end).where(_of_length(offer, seconds)).scalar_subquery() for end in ends]
    first, last = connection.execute(sa.select(*queries)).one()
    return None if first is None else (first, last)


def _of_length(offer: OfferKey, seconds: int) -> sa.ColumnElement[bool]:
    return sa.and_(offer.owns(tallies), tallies.c.seconds == seconds)
