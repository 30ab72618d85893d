"""The learner's reading of the log, some two thousand quotes to a row. The quotes' own rows are left alone."""

import zlib
from bisect import bisect_right
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import orjson
import sqlalchemy as sa

from bundlewise.db.database import Connection
from bundlewise.db.tables import chunks, log_writes, of_offer
from bundlewise.names import OfferKey

AT_ONCE = 0
_WRITES_AT_A_TIME = 50_000


def pack(readings: Mapping[str, int]) -> bytes:
    """A JSON object by quote id, in the order of the quotes, compressed with zlib."""
    return zlib.compress(orjson.dumps(readings), 1)


def unpack(readings: bytes) -> dict[str, int]:
    return orjson.loads(zlib.decompress(readings))  # type: ignore[no-any-return]


class Chunk(NamedTuple):
    """An offer's chunks follow one another without a gap."""

    start: int
    stop: int
    rule_state: dict[str, Any]  # what the rules have to know of the quotes before it
    silent_until: int | None = None  # and of those after it
    due_at: int | None = None  # when it has to be read again
    quotes: int = 0
    answered: int = 0
    waiting: int = 0  # the open quotes that were passed over
    waiting_since: int | None = None
    readings: bytes = pack({})
    searches: bytes = b""  # an array, for the rule on repeats
    rows: bytes = b""  # the quotes that count, as the learner takes them
    rows_layout: int | None = None  # the offer's array_layout when those were encoded
    purchases: Mapping[str, Any] = {}  # each `Purchase` by quote id, as it stands in the tallies
    visits: bytes | None = None  # the quotes that named stock, as bid prices are found from them
    set_aside: Mapping[str, str] | None = None  # why each cannot be read, by quote id. It is "" for one that is void.


class Readings(NamedTuple):
    """What some chunks say of their quotes, by quote id."""

    readings: dict[str, int]
    purchases: dict[str, Any]
    set_aside: set[str]


def holding(mine: sa.ColumnElement[bool], time: int | sa.ColumnElement[int]) -> sa.ScalarSelect[int]:
    """The start of an offer's last chunk that begins by this time."""
    query = sa.select(chunks.c.start).where(mine, chunks.c.start <= time).order_by(chunks.c.start.desc())
    return query.limit(1).correlate_except(chunks).scalar_subquery()


# These are built once, since building them takes longer than running them.
_MINE = (chunks.c.tenant_id == sa.bindparam("tenant")) & (chunks.c.offer_id == sa.bindparam("offer"))
_FROM, _TO = sa.bindparam("first", type_=sa.BigInteger), sa.bindparam("after", type_=sa.BigInteger)
_HOLDING = holding(_MINE, _FROM)
_IN_SPAN = sa.and_(
    _MINE, chunks.c.start >= sa.func.coalesce(_HOLDING, _FROM), chunks.c.start < _TO, chunks.c.stop > _FROM
)
_AT = sa.select(*chunks.c[Chunk._fields]).where(_MINE, chunks.c.start == _HOLDING)
_SPANS = sa.select(chunks.c.start, chunks.c.stop).where(_IN_SPAN).order_by(chunks.c.start)
_READINGS = sa.select(*chunks.c["readings", "purchases", "set_aside"]).where(_IN_SPAN)
_SEARCHES = sa.select(chunks.c.start, chunks.c.searches).where(_IN_SPAN)
_ROWS = sa.select(*chunks.c["stop", "rows", "rows_layout"]).where(_MINE, chunks.c.start == _FROM)
_VISITS = sa.select(*chunks.c["stop", "visits", "rows_layout"]).where(_MINE, chunks.c.start == _FROM)
_RULE_STATE = sa.select(chunks.c.rule_state).where(_MINE, chunks.c.start == _FROM)
_DELETE = chunks.delete().where(_MINE, chunks.c.start >= _FROM, chunks.c.start < _TO)
_TELL_EARLIER = chunks.update().where(
    _MINE, chunks.c.start == _HOLDING, chunks.c.silent_until.is_distinct_from(sa.bindparam("told", type_=sa.BigInteger))
)


def at(connection: Connection, offer: OfferKey, time: int) -> Chunk | None:
    """The chunk that holds this time, or the last one if the time is beyond them all."""
    row = connection.execute(_AT, _span(offer, time)).first()
    return Chunk(*row) if row else None


def due(connection: Connection, offer: OfferKey, time: int) -> list[tuple[int, int]]:
    """The start and the stop of each chunk that has to be read again by this time, in order."""
    query = sa.select(chunks.c.start, chunks.c.stop).where(of_offer(chunks, offer), chunks.c.due_at <= time)
    return sorted(map(tuple, connection.execute(query)))


def waiting(connection: Connection, offer: OfferKey) -> list[tuple[int, int, int]]:
    """For each chunk in which quotes wait: the time of the first, the chunk's stop, and how many they are."""
    query = sa.select(*chunks.c["waiting_since", "stop", "waiting"]).where(chunks.c.waiting > 0)
    return sorted(map(tuple, connection.execute(query.where(of_offer(chunks, offer), chunks.c.due_at >= AT_ONCE))))


def starts(connection: Connection, offer: OfferKey, start: int, stop: int) -> Sequence[int]:
    """The starts of the chunks that reach into the span, in order."""
    return connection.scalars(_SPANS, _span(offer, start, stop)).all()


def set_aside(connection: Connection, offer: OfferKey) -> dict[str, str]:
    """Why each quote that is set aside cannot be read, unless it is void."""
    query = sa.select(chunks.c.set_aside).where(chunks.c.due_at >= AT_ONCE, chunks.c.set_aside.is_not(None))
    found = connection.scalars(query.where(of_offer(chunks, offer)))
    return {quote_id: cause for some in found for quote_id, cause in some.items() if cause}


def readings(connection: Connection, offer: OfferKey, start: int, stop: int) -> Readings:
    """Those of all the chunks that reach into the span."""
    found = Readings({}, {}, set())
    for row in connection.execute(_READINGS, _span(offer, start, stop)):
        found.readings.update(unpack(row.readings))
        found.purchases.update(row.purchases)
        found.set_aside.update(row.set_aside or ())
    return found


def searches(connection: Connection, offer: OfferKey, start: int, stop: int) -> dict[int, bytes]:
    """The searches of the chunks that reach into the span, by their starts."""
    return {row.start: row.searches for row in connection.execute(_SEARCHES, _span(offer, start, stop))}


def rows(connection: Connection, offer: OfferKey, start: int) -> tuple[int, bytes, int | None]:
    """The stop, the rows and their layout, of the chunk with this start."""
    return tuple(connection.execute(_ROWS, _span(offer, start)).one())


def visits(connection: Connection, offer: OfferKey, start: int) -> tuple[int, bytes | None, int | None]:
    """The same with its visits."""
    return tuple(connection.execute(_VISITS, _span(offer, start)).one())


def put(connection: Connection, offer: OfferKey, chunk: Chunk) -> None:
    delete(connection, offer, chunk.start, chunk.start + 1)
    connection.execute(chunks.insert(), offer._asdict() | chunk._asdict())


def delete(connection: Connection, offer: OfferKey, start: int, stop: int) -> None:
    """Deletes the chunks that begin in the span."""
    connection.execute(_DELETE, _span(offer, start, stop))


def rule_state(connection: Connection, offer: OfferKey, start: int) -> dict[str, Any] | None:
    """That of the chunk with this start, if there is one."""
    found: dict[str, Any] | None = connection.scalar(_RULE_STATE, _span(offer, start))
    return found


def tell_earlier(connection: Connection, offer: OfferKey, chunk: Chunk, silent_until: int | None) -> None:
    """Hands `silent_until` to the chunk before, and reopens that if it is news."""
    news = {"told": silent_until, "silent_until": silent_until, "due_at": AT_ONCE}
    connection.execute(_TELL_EARLIER, _span(offer, chunk.start - 1) | news)


def reopen(connection: Connection, offer: OfferKey, chosen: Collection[int], **changes: Any) -> None:
    """Has the chunks with these starts read again."""
    if chosen:
        query = chunks.update().where(of_offer(chunks, offer), chunks.c.start.in_(chosen))
        connection.execute(query.values(due_at=AT_ONCE, **changes))


def reopen_written(connection: Connection, offer: OfferKey) -> bool:
    """Reopens the chunks whose quotes have been written to. Says whether it left some writes for the next time."""
    mine = of_offer(log_writes, offer)
    oldest = sa.select(log_writes.c.earliest).where(mine).order_by(log_writes.c.earliest)
    limit = connection.scalar(oldest.offset(_WRITES_AT_A_TIME).limit(1))
    taken = log_writes.delete().where(mine, sa.true() if limit is None else log_writes.c.earliest <= limit)
    writes = connection.execute(taken.returning(log_writes.c.earliest, log_writes.c.latest)).all()
    reopen(connection, offer, [start for start, _ in _touched(connection, offer, writes)])
    return limit is not None


def is_written_before(connection: Connection, offer: OfferKey, time: int) -> bool:
    query = sa.select(sa.func.min(log_writes.c.earliest)).where(of_offer(log_writes, offer))
    return (earliest := connection.scalar(query)) is not None and earliest < time


def _touched(connection: Connection, offer: OfferKey, writes: Sequence[Any]) -> set[tuple[int, int]]:
    """The spans of the chunks that these rows of `log_writes` reach into."""
    if not writes:
        return set()
    span = _span(offer, min(each.earliest for each in writes), max(each.latest for each in writes) + 1)
    near = [(start, stop) for start, stop in connection.execute(_SPANS, span)]
    starts, stops = [start for start, _ in near], [stop for _, stop in near]
    return {each for first, last in writes for each in near[bisect_right(stops, first) : bisect_right(starts, last)]}


def _span(offer: OfferKey, start: int, stop: int = 0) -> dict[str, Any]:
    return {"tenant": offer.tenant_id, "offer": offer.offer_id, "first": start, "after": stop}
