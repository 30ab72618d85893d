"""Imported history. A file is staged in chunks, and the learner sees it once it has its digest."""

from collections.abc import Iterator
from typing import NamedTuple

import sqlalchemy as sa

from bundlewise.domain.observations import observations
from bundlewise.domain.offer import Offer, OfferKey
from bundlewise.domain.quote import Quote
from bundlewise.pricing.data import Observations
from bundlewise.pricing.stock.visits import Visits
from bundlewise.store import codecs
from bundlewise.store.engine.database import Connection, Database
from bundlewise.store.imported_rows import unpack_imported
from bundlewise.store.tables import import_chunks, imports, of_offer

Place = tuple[str, int]  # an import's id, and the number of one of its chunks


class Import(NamedTuple):
    import_id: str
    row_count: int
    created_at: int
    digest: str
    held_for: str | None
    is_doubted: bool


def places(database: Database, offer: OfferKey, only: str | None = None, *, without: str | None = None) -> list[Place]:
    """Where the chunks of one import are, or else those of all imports that are learned from, oldest first."""
    chosen = imports.c.import_id == only if only else imports.c.held_for.is_(None)
    if without:
        chosen &= imports.c.import_id != without
    listing = (
        sa.select(import_chunks.c.import_id, import_chunks.c.number)
        .join(imports)
        .where(of_offer(imports, offer), imports.c.digest.is_not(None), chosen)
        .order_by(imports.c.created_at, imports.c.import_id, import_chunks.c.number)
    )
    with database.read() as connection:
        return list(map(tuple, connection.execute(listing)))


def rows(database: Database, offer: Offer, only: str | None = None) -> Iterator[list[Quote]]:
    """The imported rows, a chunk at a time. No connection is held between chunks."""
    for place in places(database, offer.key, only):
        with database.read() as connection:
            content = connection.scalar(sa.select(import_chunks.c.content).where(_at(offer.key, place)))
        if content is not None:
            yield unpack_imported(content, offer)


def arrays(database: Database, offer: Offer, *, without: str | None = None) -> Iterator[Observations]:
    """The rows that are learned from, as a learner takes them. After an edit they are encoded and stored anew."""
    is_current = import_chunks.c.rows_layout == offer.array_layout
    query = sa.select(is_current, sa.case((is_current, import_chunks.c.rows), else_=import_chunks.c.content))
    for place in places(database, offer.key, without=without):
        with database.read() as connection:
            found = connection.execute(query.where(_at(offer.key, place))).first()
        if found and found[0]:
            yield codecs.unpack_arrays(found[1])
        elif found:
            encoded = observations(offer, unpack_imported(found[1], offer))
            values = {"rows": codecs.pack_arrays(encoded), "rows_layout": offer.array_layout}
            with database.write() as connection:
                connection.execute(import_chunks.update().where(_at(offer.key, place)).values(values))
            yield encoded


def visits(database: Database, offer: Offer) -> Iterator[Visits]:
    """The rows that name stock, newest import first. Held ones are among them, since they show when people book."""
    chosen = of_offer(imports, offer.key) & imports.c.digest.is_not(None) & import_chunks.c.visits.is_not(None)
    listing = sa.select(import_chunks.c.import_id, import_chunks.c.number).join(imports).where(chosen)
    with database.read() as connection:
        found = connection.execute(listing.order_by(imports.c.created_at.desc(), import_chunks.c.number.desc())).all()
    for import_id, number in found:
        with database.read() as connection:
            packed = connection.scalar(sa.select(import_chunks.c.visits).where(_at(offer.key, (import_id, number))))
        if packed:
            yield codecs.unpack_visits(packed)


def any_doubted(database: Database, offer: OfferKey) -> bool:
    with database.read() as connection:
        return any(each.is_doubted and not each.held_for for each in finished(connection, offer))


def finished(connection: Connection, offer: OfferKey) -> list[Import]:
    return _select(connection, of_offer(imports, offer) & imports.c.digest.is_not(None))


def begin(connection: Connection, offer: OfferKey, import_id: str, time: int) -> None:
    connection.execute(imports.insert().values(**offer._asdict(), import_id=import_id, row_count=0, created_at=time))


def add_chunk(connection: Connection, offer: Offer, place: Place, content: bytes, arrays: bytes) -> None:
    row = {"import_id": place[0], "number": place[1], "content": content, "rows": arrays}
    connection.execute(import_chunks.insert(), offer.key._asdict() | row | {"rows_layout": offer.array_layout})


def finish(
    connection: Connection, offer: OfferKey, import_id: str, digest: str, row_count: int, held_for: str | None
) -> None:
    values = {"digest": digest, "row_count": row_count, "held_for": held_for, "is_doubted": True}
    connection.execute(imports.update().where(_one(offer, import_id)).values(values))


def delete(connection: Connection, offer: OfferKey, import_id: str) -> None:
    connection.execute(imports.delete().where(_one(offer, import_id)))


def delete_abandoned(connection: Connection, before: int) -> None:
    """Deletes the imports that were being staged when their process died."""
    connection.execute(imports.delete().where(imports.c.digest.is_(None), imports.c.created_at < before))


def _at(offer: OfferKey, place: Place) -> sa.ColumnElement[bool]:
    return (
        of_offer(import_chunks, offer) & (import_chunks.c.import_id == place[0]) & (import_chunks.c.number == place[1])
    )


def _one(offer: OfferKey, import_id: str) -> sa.ColumnElement[bool]:
    return sa.and_(of_offer(imports, offer), imports.c.import_id == import_id)


def _select(connection: Connection, condition: sa.ColumnElement[bool]) -> list[Import]:
    query = sa.select(*imports.c[Import._fields]).where(condition).order_by(imports.c.created_at)
    return [Import(*row) for row in connection.execute(query)]
