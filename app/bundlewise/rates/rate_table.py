"""Every sheet of rates that was published. One is never changed, so a process may keep those that it has read."""

import zlib
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import lru_cache

import numpy as np
import orjson
import sqlalchemy as sa

from bundlewise.db import bulk
from bundlewise.db.database import Connection, Database
from bundlewise.db.tables import insert_if_new, of_offer, rates
from bundlewise.names import OfferKey
from bundlewise.pricing.stock.rate_log import PUBLISHED, Sheet
from bundlewise.rates.sheet import Rate, RateSheet
from bundlewise.times import CLOCKS_DIFFER_BY, DAY, END_OF_TIME, Period

SHEETS_A_PAGE = 50

_FROM = "FROM ({rows}) AS v CROSS JOIN rates AS t WHERE t.tenant_id = v.column1 AND t.offer_id = v.column2"
_SHEET = f"""
    SELECT t.sheet {_FROM} AND t.holds_until = v.column3 AND t.revision <= v.column4 ORDER BY t.revision DESC LIMIT 1
"""
_PERIODS = f"""
    SELECT DISTINCT t.holds_until, t.holds_from {_FROM} AND t.holds_until > v.column3 AND t.holds_from <= v.column4
    ORDER BY 1
"""
_LOGGED = f"""
    SELECT t.published_at, t.holds_until, t.revision, t.logged {_FROM}
    AND t.holds_until = v.column3 AND t.revision = v.column4
"""
_TYPES = ("int", "bigint", "bigint", "bigint")


def find(
    connection: bulk.AnyConnection, offer: OfferKey, holds_until: int, revision: int = END_OF_TIME
) -> RateSheet | None:
    """The last sheet of a period, up to a revision of the offer."""
    found = bulk.fetch(connection, _SHEET, _TYPES, [(*offer, holds_until, revision)])
    return _unpack(bytes(found[0][0])) if found else None


def add(connection: Connection, offer: OfferKey, period: Period, sheet: RateSheet, logged: bytes, time: int) -> None:
    """Of several processes that publish one sheet, the first decides."""
    values = {"holds_from": period.start, "holds_until": period.end, "revision": sheet.revision}
    log = {"published_at": max(period.start, time - CLOCKS_DIFFER_BY), "logged": zlib.compress(logged, 1)}
    packed = zlib.compress(
        orjson.dumps({each.name: getattr(sheet, each.name) for each in fields(sheet)}, default=tuple), 1
    )
    connection.execute(insert_if_new(connection, rates), offer._asdict() | values | log | {"sheet": packed})


def of_span(connection: bulk.AnyConnection, offer: OfferKey, start: int, end: int) -> Callable[[int], RateSheet | None]:
    """A function that gives the last sheet of the period that holds a time of this span."""
    periods = bulk.fetch(connection, _PERIODS, _TYPES, [(*offer, start, end)])
    ends = [holds_until for holds_until, _ in periods]

    @lru_cache(maxsize=32)
    def sheet(holds_until: int) -> RateSheet | None:
        return find(connection, offer, holds_until)

    def sheet_at(time: int) -> RateSheet | None:
        place = bisect_right(ends, time)
        return sheet(ends[place]) if place < len(ends) and periods[place][1] <= time else None

    return sheet_at


def logged(database: Database, offer: OfferKey) -> Iterator[Sheet]:
    """Newest first. No connection is held between pages."""
    key = rates.c["published_at", "holds_until", "revision"]
    query = sa.select(*key).where(of_offer(rates, offer), rates.c.published_at.is_not(None))
    with database.read() as connection:
        keys = [(*offer, *each[1:]) for each in sorted(connection.execute(query), reverse=True)]
    for start in range(0, len(keys), SHEETS_A_PAGE):
        with database.read() as connection:
            found = bulk.fetch(connection, _LOGGED, _TYPES, keys[start : start + SHEETS_A_PAGE])
        for time, *_, packed in sorted(found, key=lambda row: row[:3], reverse=True):
            yield Sheet(time / DAY, np.frombuffer(zlib.decompress(packed), PUBLISHED))


def delete_before(connection: Connection, offer: OfferKey, time: int) -> None:
    connection.execute(rates.delete().where(of_offer(rates, offer), rates.c.holds_until < time))


@lru_cache(maxsize=8)
def _unpack(packed: bytes) -> RateSheet:
    stored = orjson.loads(zlib.decompress(packed))
    by_name = {part: {name: Rate(*each) for name, each in stored[part].items()} for part in ("rates", "add_ons")}
    return RateSheet(**stored | by_name)
