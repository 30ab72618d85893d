"""Imported history. A file is staged in chunks, and the learner sees it once it has its digest.

An import keeps all its rows. Which of them count is worked out when they are read, by `identities`.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from bundlewise.db.arrays import pack_arrays, unpack_arrays, unpack_visits
from bundlewise.db.database import Connection, Database
from bundlewise.db.tables import import_chunks, imports, of_offer
from bundlewise.names import OfferKey
from bundlewise.offers.offer import Offer
from bundlewise.pricing.data import Bools, Observations
from bundlewise.pricing.stock.visits import Visits
from bundlewise.quotes import identities
from bundlewise.quotes.codecs import pack_imported, unpack_imported
from bundlewise.quotes.identities import KEY, Keys
from bundlewise.quotes.observations import observations, visits_of
from bundlewise.quotes.outcomes import CANCELLED, counts
from bundlewise.quotes.quote import BOOKINGS_ONLY, Quote

Place = tuple[str, int]  # an import's id, and the number of one of its chunks
Standing = dict[Place, Bools | None]  # the chunks that have rows which count, with those rows unless all do

BOOKING_HOURS = 18 / 24
_GOLDEN_RATIO = 0.6180339887498949


class Import(NamedTuple):
    import_id: str
    row_count: int
    created_at: int
    digest: str
    held_for: str | None
    is_doubted: bool
    name: str | None
    has_orders: bool


class Packed(NamedTuple):
    """A chunk's rows, the arrays of those that are learned from, and the visits of those that name stock."""

    content: bytes
    rows: bytes
    visits: bytes | None

    @classmethod
    def of(cls, offer: Offer, quotes: Sequence[Quote]) -> "Packed":
        rows, found = observations(offer, learned(quotes)), visits_in(offer, quotes)
        return cls(pack_imported(quotes), pack_arrays(rows), pack_arrays(found) if found else None)


def finished(connection: Connection, offer: OfferKey) -> list[Import]:
    """Oldest first."""
    query = sa.select(*imports.c[Import._fields]).where(of_offer(imports, offer), imports.c.digest.is_not(None))
    return [Import(*row) for row in connection.execute(query.order_by(imports.c.created_at, imports.c.import_id))]


def counting(database: Database, offer: OfferKey) -> list[Import]:
    with database.read() as connection:
        return [each for each in finished(connection, offer) if not each.held_for]


def places(database: Database, offer: OfferKey, import_id: str) -> list[Place]:
    query = sa.select(import_chunks.c.number).where(
        of_offer(import_chunks, offer), import_chunks.c.import_id == import_id
    )
    with database.read() as connection:
        return [(import_id, number) for number in connection.scalars(query.order_by(import_chunks.c.number))]


def keys_by_chunk(database: Database, offer: Offer, import_id: str) -> dict[Place, Keys]:
    found = {}
    for place in places(database, offer.key, import_id):
        if (packed := _read(database, offer, place, import_chunks.c.row_keys)) is None:
            content = _read(database, offer, place, import_chunks.c.content)
            packed = identities.keys_of(unpack_imported(content) if content else [], offer.zone).tobytes()
            _remember(database, offer, place, content, row_keys=packed)
        found[place] = np.frombuffer(packed, KEY)
    return found


def joined(chunks: Iterable[Keys]) -> Keys:
    return np.concatenate([np.zeros(0, KEY), *chunks])


def standing(
    database: Database, offer: Offer, among: Sequence[Import] | None = None, newer: Keys | None = None
) -> Standing:
    """Oldest first, of the imports that are not held. `newer` has the keys of a file that is not stored yet."""
    among = counting(database, offer.key) if among is None else among
    if len(among) + (newer is not None) < 2:
        return {place: None for each in among for place in places(database, offer.key, each.import_id)}
    chunks, found = [keys_by_chunk(database, offer, each.import_id) for each in among], Standing()
    masks = identities.outranked(
        [*(joined(each.values()) for each in chunks), joined([] if newer is None else [newer])]
    )
    for own, is_outranked in zip(chunks, masks, strict=False):
        parts = np.split(~is_outranked, np.cumsum(list(map(len, own.values())), dtype=int))
        found |= {place: None if a.all() else a for place, a in zip(own, parts, strict=False) if a.any()}
    return found


def rows_at(database: Database, offer: Offer, place: Place, chosen: Bools | None = None) -> list[Quote]:
    """There are none if its import has been deleted."""
    rows = unpack_imported(content) if (content := _read(database, offer, place, import_chunks.c.content)) else []
    return rows if chosen is None else list(compress(rows, chosen.tolist()))


def rows(database: Database, offer: Offer) -> Iterator[Sequence[Quote]]:
    """The rows that are learned from, a chunk at a time. No connection is held between chunks."""
    return filter(None, (learned(rows_at(database, offer, *each)) for each in standing(database, offer).items()))


def learned(quotes: Sequence[Quote]) -> Sequence[Quote]:
    """The others are kept for their money, or for the demand for stock that they show."""
    left_out = {reading for reading in set(map(attrgetter("reading"), quotes)) if not counts(reading)}
    return [quote for quote in quotes if quote.reading not in left_out] if left_out else quotes


def arrays(database: Database, offer: Offer, chunks: Standing) -> Iterator[Observations]:
    """The rows that are learned from, as a learner takes them. After an edit they are encoded and stored anew."""
    current = sa.case((import_chunks.c.rows_layout == offer.array_layout, import_chunks.c.rows))
    for place, chosen in chunks.items():
        if chosen is not None:
            some = observations(offer, learned(rows_at(database, offer, place, chosen)))
        elif packed := _read(database, offer, place, current):
            some = unpack_arrays(packed)
        else:
            content = _read(database, offer, place, import_chunks.c.content)
            some = observations(offer, learned(unpack_imported(content) if content else []))
            _remember(database, offer, place, content, rows=pack_arrays(some), rows_layout=offer.array_layout)
        if len(some):
            yield some


def visits(database: Database, offer: Offer) -> Iterator[Visits]:
    """The rows that name stock, newest import first."""
    for place, chosen in reversed(standing(database, offer).items()):
        if packed := _read(database, offer, place, import_chunks.c.visits):
            found = (
                unpack_visits(packed) if chosen is None else visits_in(offer, rows_at(database, offer, place, chosen))
            )
            yield from filter(None, [found])


def visits_in(offer: Offer, quotes: Sequence[Quote]) -> Visits | None:
    """Rows with a date but no time are spread over their day, or the last days' booking curve would have gaps."""
    if not (found := visits_of(offer, list(map(_with_its_cancellation, quotes)))):
        return None
    time = found.time + (found.time % 1 == 0) * (np.arange(len(found)) * _GOLDEN_RATIO % 1) * BOOKING_HOURS
    return replace(found, time=time, cancelled_at=np.maximum(found.cancelled_at, time))


def _with_its_cancellation(row: Quote) -> Quote:
    """A booking that was cancelled at an unknown time is taken to have stood for half of its lead time."""
    if row.reading & CANCELLED and not row.outcome.cancelled_at and row.left_out == BOOKINGS_ONLY and row.stock:
        return row._replace(outcome=row.outcome._replace(cancelled_at=(row.created_at + row.stock[0].closes_at) // 2))
    return row


def any_doubted(database: Database, offer: OfferKey) -> bool:
    return any(each.is_doubted for each in counting(database, offer))


def outranked_rows(connection: Connection, offer: OfferKey) -> Mapping[str, int]:
    query = sa.select(imports.c.import_id, imports.c.outranked).where(of_offer(imports, offer))
    return dict(map(tuple, connection.execute(query)))


def begin(connection: Connection, offer: OfferKey, import_id: str, time: int) -> None:
    values = {"import_id": import_id, "row_count": 0, "created_at": time}
    connection.execute(imports.insert().values(offer._asdict() | values))


def add_chunk(connection: Connection, offer: Offer, place: Place, chunk: Packed, keys: Keys | None) -> None:
    row = {"import_id": place[0], "number": place[1], "rows_layout": offer.array_layout, **chunk._asdict()}
    row_keys = None if keys is None else keys.tobytes()
    connection.execute(import_chunks.insert(), offer.key._asdict() | row | {"row_keys": row_keys})


def rewrite_chunk(connection: Connection, offer: Offer, place: Place, quotes: Sequence[Quote]) -> None:
    """Its keys are worked out anew when they are next wanted."""
    values = Packed.of(offer, quotes)._asdict() | {"rows_layout": offer.array_layout, "row_keys": None}
    connection.execute(import_chunks.update().where(_at(offer.key, place)).values(values))


def update(connection: Connection, offer: OfferKey, import_id: str, /, **values: object) -> None:
    connection.execute(imports.update().where(_one(offer, import_id)).values(values))


def delete(connection: Connection, offer: OfferKey, import_id: str) -> None:
    connection.execute(imports.delete().where(_one(offer, import_id)))


def delete_abandoned(connection: Connection, before: int) -> None:
    """Deletes the imports that were being staged when their process died."""
    connection.execute(imports.delete().where(imports.c.digest.is_(None), imports.c.created_at < before))


def _read(database: Database, offer: Offer, place: Place, column: sa.ColumnElement[bytes]) -> bytes | None:
    with database.read() as connection:
        return connection.scalar(sa.select(column).where(_at(offer.key, place)))


def _remember(database: Database, offer: Offer, place: Place, content: bytes | None, **values: object) -> None:
    """Stores what follows from a chunk's content, unless that has changed."""
    unchanged = _at(offer.key, place) & (import_chunks.c.content == content)
    with database.write() as connection:
        connection.execute(import_chunks.update().where(unchanged).values(values))


def _at(offer: OfferKey, place: Place) -> sa.ColumnElement[bool]:
    return (
        of_offer(import_chunks, offer) & (import_chunks.c.import_id == place[0]) & (import_chunks.c.number == place[1])
    )


def _one(offer: OfferKey, import_id: str) -> sa.ColumnElement[bool]:
    return sa.and_(of_offer(imports, offer), imports.c.import_id == import_id)
