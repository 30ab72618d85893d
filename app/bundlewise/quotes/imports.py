"""Imported history. A file is staged in chunks, and the learner sees it once it has its digest."""

from collections.abc import Collection, Iterator
from operator import attrgetter
from typing import NamedTuple

import sqlalchemy as sa

from bundlewise.db.arrays import pack_arrays, unpack_arrays, unpack_visits
from bundlewise.db.database import Connection, Database
from bundlewise.db.tables import import_chunks, imports, of_offer
from bundlewise.names import OfferKey
from bundlewise.offers.offer import Offer
from bundlewise.pricing.data import Observations
from bundlewise.pricing.stock.visits import Visits
from bundlewise.quotes.codecs import unpack_imported
from bundlewise.quotes.observations import observations
from bundlewise.quotes.outcomes import counts
from bundlewise.quotes.quote import Quote

Place = tuple[str, int]  # an import's id, and the number of one of its chunks


class Import(NamedTuple):
    import_id: str
    row_count: int
    created_at: int
    digest: str
    held_for: str | None
    is_doubted: bool
    name: str | None


class Packed(NamedTuple):
    """A chunk's rows, the arrays of those that are learned from, and the visits of those that name stock."""

    content: bytes
    rows: bytes
    visits: bytes | None


def places(database: Database, offer: OfferKey, only: str | None = None) -> list[Place]:
    """Where the chunks of one import are, or else those of all imports that are not held, oldest first."""
    chosen = imports.c.import_id == only if only else imports.c.held_for.is_(None)
    listing = (
        sa.select(import_chunks.c.import_id, import_chunks.c.number)
        .join(imports)
        .where(of_offer(imports, offer), imports.c.digest.is_not(None), chosen)
        .order_by(imports.c.created_at, imports.c.import_id, import_chunks.c.number)
    )
    with database.read() as connection:
        return list(map(tuple, connection.execute(listing)))


def chunk_at(database: Database, offer: Offer, place: Place) -> list[Quote] | None:
    """Returns None if its import has been deleted."""
    with database.read() as connection:
        content = connection.scalar(sa.select(import_chunks.c.content).where(_at(offer.key, place)))
    return None if content is None else unpack_imported(content)


def stored_rows(database: Database, offer: Offer, only: str | None = None) -> Iterator[tuple[Place, list[Quote]]]:
    """All the rows at those `places`, a chunk at a time. No connection is held between chunks."""
    for place in places(database, offer.key, only):
        if chunk := chunk_at(database, offer, place):
            yield place, chunk


def rows(database: Database, offer: Offer) -> Iterator[list[Quote]]:
    """The rows that are learned from, a chunk at a time."""
    return filter(None, (learned(chunk) for _, chunk in stored_rows(database, offer)))


def learned(quotes: list[Quote]) -> list[Quote]:
    """The others are kept for their money, or for the demand for stock that they show."""
    left_out = {reading for reading in set(map(attrgetter("reading"), quotes)) if not counts(reading)}
    return [quote for quote in quotes if quote.reading not in left_out] if left_out else quotes


def arrays(database: Database, offer: Offer, *, without: Collection[Place] = ()) -> Iterator[Observations]:
    """The rows that are learned from, as a learner takes them. After an edit they are encoded and stored anew."""
    is_current = import_chunks.c.rows_layout == offer.array_layout
    query = sa.select(is_current, sa.case((is_current, import_chunks.c.rows), else_=import_chunks.c.content))
    for place in (each for each in places(database, offer.key) if each not in without):
        with database.read() as connection:
            found = connection.execute(query.where(_at(offer.key, place))).first()
        if found and len(some := unpack_arrays(found[1]) if found[0] else _encode(database, offer, place, found[1])):
            yield some


def visits(database: Database, offer: Offer) -> Iterator[Visits]:
    """The rows that name stock, newest import first. Their covariates are as they were encoded at the time."""
    for place in reversed(places(database, offer.key)):
        with database.read() as connection:
            packed = visits_at(connection, offer.key, place)
        if packed:
            yield unpack_visits(packed)


def visits_at(connection: Connection, offer: OfferKey, place: Place) -> bytes | None:
    packed: bytes | None = connection.scalar(sa.select(import_chunks.c.visits).where(_at(offer, place)))
    return packed


def any_doubted(database: Database, offer: OfferKey) -> bool:
    with database.read() as connection:
        return any(each.is_doubted and not each.held_for for each in finished(connection, offer))


def finished(connection: Connection, offer: OfferKey) -> list[Import]:
    return _select(connection, of_offer(imports, offer) & imports.c.digest.is_not(None))


def begin(connection: Connection, offer: OfferKey, import_id: str, time: int, name: str | None) -> None:
    values = {"import_id": import_id, "row_count": 0, "created_at": time, "name": name}
    connection.execute(imports.insert().values(offer._asdict() | values))


def add_chunk(connection: Connection, offer: Offer, place: Place, chunk: Packed) -> None:
    row = {"import_id": place[0], "number": place[1], "rows_layout": offer.array_layout}
    connection.execute(import_chunks.insert(), offer.key._asdict() | row | chunk._asdict())


def correct_chunk(connection: Connection, offer: Offer, place: Place, chunk: Packed, removed: int) -> None:
    values = chunk._asdict() | {"rows_layout": offer.array_layout}
    connection.execute(import_chunks.update().where(_at(offer.key, place)).values(values))
    fewer = imports.c.row_count - removed
    connection.execute(imports.update().where(_one(offer.key, place[0])).values(row_count=fewer))


def rewrite_chunk(connection: Connection, offer: OfferKey, place: Place, content: bytes, visits: bytes | None) -> None:
    """Its arrays are encoded anew when they are next wanted."""
    values = {"content": content, "visits": visits, "rows": None, "rows_layout": None}
    connection.execute(import_chunks.update().where(_at(offer, place)).values(values))


def finish(
    connection: Connection,
    offer: OfferKey,
    import_id: str,
    digest: str,
    row_count: int,
    held_for: str | None,
    is_doubted: bool,
) -> None:
    values = {"digest": digest, "row_count": row_count, "held_for": held_for, "is_doubted": is_doubted}
    connection.execute(imports.update().where(_one(offer, import_id)).values(values))


def delete(connection: Connection, offer: OfferKey, import_id: str) -> None:
    connection.execute(imports.delete().where(_one(offer, import_id)))


def delete_abandoned(connection: Connection, before: int) -> None:
    """Deletes the imports that were being staged when their process died."""
    connection.execute(imports.delete().where(imports.c.digest.is_(None), imports.c.created_at < before))


def _encode(database: Database, offer: Offer, place: Place, content: bytes) -> Observations:
    encoded = observations(offer, learned(unpack_imported(content)))
    values = {"rows": pack_arrays(encoded), "rows_layout": offer.array_layout}
    uncorrected = _at(offer.key, place) & (import_chunks.c.content == content)
    with database.write() as connection:
        connection.execute(import_chunks.update().where(uncorrected).values(values))
    return encoded


def _at(offer: OfferKey, place: Place) -> sa.ColumnElement[bool]:
    return (
        of_offer(import_chunks, offer) & (import_chunks.c.import_id == place[0]) & (import_chunks.c.number == place[1])
    )


def _one(offer: OfferKey, import_id: str) -> sa.ColumnElement[bool]:
    return sa.and_(of_offer(imports, offer), imports.c.import_id == import_id)


def _select(connection: Connection, condition: sa.ColumnElement[bool]) -> list[Import]:
    query = sa.select(*imports.c[Import._fields]).where(condition).order_by(imports.c.created_at)
    return [Import(*row) for row in connection.execute(query)]
