"""Sums over the quotes of each period, so that a report need not read the quotes."""

import json
from collections.abc import Mapping
from typing import NamedTuple

import orjson
import sqlalchemy as sa

from bundlewise.domain.offer import OfferKey
from bundlewise.store.engine import bulk
from bundlewise.store.engine.database import Connection
from bundlewise.store.tables import of_offer, tallies


class Tally(NamedTuple):
    sums: dict[str, int]
    arms: dict[str, int]  # the sums behind the lift

    def add(self, other: "Tally") -> None:
        for mine, theirs in zip(self, other, strict=True):
            for name, value in theirs.items():
                mine[name] = mine.get(name, 0) + value


_SUMS = sa.select(tallies.c.start, tallies.c.sums).where(
    *(tallies.c[name] == sa.bindparam(name) for name in ("tenant_id", "offer_id", "seconds")),
    tallies.c.start >= sa.bindparam("start"),
    tallies.c.start < sa.bindparam("stop"),
)
_WITH_ARMS = _SUMS.add_columns(tallies.c.arms)
_PUT = """
    INSERT INTO tallies (tenant_id, offer_id, seconds, start, sums, arms) {rows}
    ON CONFLICT (tenant_id, offer_id, seconds, start) DO UPDATE SET sums = excluded.sums, arms = excluded.arms
"""


def add(connection: Connection, offer: OfferKey, changes: Mapping[int, Mapping[int, Tally]]) -> None:
    """`changes` is keyed by period length, and then by period start."""
    rows = []
    for seconds, periods in changes.items():
        stored = between(connection, offer, seconds, min(periods), max(periods) + 1, with_arms=True)
        emptied = []
        for start, tally in periods.items():
            if total := stored.get(start):
                total.add(tally)
                tally = total
            if any(tally.sums.values()) or any(tally.arms.values()):
                rows.append((*offer, seconds, start, _json(tally.sums), _json(tally.arms)))
            else:
                emptied.append(start)
        if emptied:
            connection.execute(tallies.delete().where(_of_length(offer, seconds), tallies.c.start.in_(emptied)))
    list(bulk.execute(connection, _PUT, ("int", "bigint", "int", "bigint", "json", "json"), rows))


def between(
    connection: Connection, offer: OfferKey, seconds: int, start: int, stop: int, *, with_arms: bool
) -> dict[int, Tally]:
    span = offer._asdict() | {"seconds": seconds, "start": start, "stop": stop}
    rows = connection.execute(_WITH_ARMS if with_arms else _SUMS, span)
    return {row.start: Tally(row.sums, row.arms if with_arms else {}) for row in rows}


def extent(connection: Connection, offer: OfferKey, seconds: int) -> tuple[int, int] | None:
    """Returns the starts of the first and last periods."""
    ends = (sa.func.min(tallies.c.start), sa.func.max(tallies.c.start))
    queries = [sa.select(end).where(_of_length(offer, seconds)).scalar_subquery() for end in ends]
    first, last = connection.execute(sa.select(*queries)).one()
    return None if first is None else (first, last)


def _json(sums: dict[str, int]) -> str:
    try:
        return orjson.dumps(sums).decode()
    except orjson.JSONEncodeError:  # orjson's integers stop at 64 bits
        return json.dumps(sums)


def _of_length(offer: OfferKey, seconds: int) -> sa.ColumnElement[bool]:
    return sa.and_(of_offer(tallies, offer), tallies.c.seconds == seconds)
