"""Every sheet of rates that was published. One is never changed, so a process may keep those that it has read."""

import zlib
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import fields
from functools import lru_cache

import orjson

from bundlewise.db import bulk
from bundlewise.db.database import Connection
from bundlewise.db.tables import insert_if_new, of_offer, rates
from bundlewise.names import OfferKey
from bundlewise.rates.sheet import Rate, RateSheet
from bundlewise.times import END_OF_TIME, Period

_FROM = "FROM ({rows}) AS v CROSS JOIN rates AS t WHERE t.tenant_id = v.column1 AND t.offer_id = v.column2"
_SHEET = f"""
    SELECT t.sheet {_FROM} AND t.holds_until = v.column3 AND t.revision <= v.column4 ORDER BY t.revision DESC LIMIT 1
"""
_PERIODS = f"""
    SELECT DISTINCT t.holds_until, t.holds_from {_FROM} AND t.holds_until > v.column3 AND t.holds_from <= v.column4
    ORDER BY 1
"""
_TYPES = ("int", "bigint", "bigint", "bigint")


def find(
    connection: bulk.AnyConnection, offer: OfferKey, holds_until: int, revision: int = END_OF_TIME
) -> RateSheet | None:
    """The last sheet of a period, up to a revision of the offer."""
    found = bulk.fetch(connection, _SHEET, _TYPES, [(*offer, holds_until, revision)])
    return _unpack(bytes(found[0][0])) if found else None


def add(connection: Connection, offer: OfferKey, period: Period, sheet: RateSheet) -> None:
    """Of several processes that publish one sheet, the first decides."""
    values = {"holds_from": period.start, "holds_until": period.end, "revision": sheet.revision}
    packed = zlib.compress(
        orjson.dumps({each.name: getattr(sheet, each.name) for each in fields(sheet)}, default=tuple), 1
    )
    connection.execute(insert_if_new(connection, rates), offer._asdict() | values | {"sheet": packed})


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


def delete_before(connection: Connection, offer: OfferKey, time: int) -> None:
    connection.execute(rates.delete().where(of_offer(rates, offer), rates.c.holds_until < time))


@lru_cache(maxsize=8)
def _unpack(packed: bytes) -> RateSheet:
    stored = orjson.loads(zlib.decompress(packed))
    by_name = {part: {name: Rate(*each) for name, each in stored[part].items()} for part in ("rates", "add_ons")}
    return RateSheet(**stored | by_name)
