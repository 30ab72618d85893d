"""Imported history. A file is staged in chunks, and the learner sees it once it has its digest."""

from collections.abc import Iterator
from typing import NamedTuple

import sqlalchemy as sa

from bundlewise.store.engine.database import Connection, Database
from bundlewise.store.tables import OfferKey, import_chunks, imports


class Import(NamedTuple):
    import_id: str
    row_count: int
    created_at: int
    digest: str
    held_for: str | None
    is_doubted: bool


def chunks(
    database: Database, offer: OfferKey, only: str | None = None, *, without: str | None = None
) -> Iterator[bytes]:
    """Of one import, or else of all that are learned from, oldest first. No connection is held between chunks."""
    chosen = imports.c.import_id == only if only else imports.c.held_for.is_(None)
    if without:
        chosen &= imports.c.import_id != without
    listing = (
        sa.select(import_chunks.c.import_id, import_chunks.c.number)
        .join(imports)
        .where(offer.owns(imports), imports.c.digest.is_not(None), chosen)
        .order_by(imports.c.created_at, imports.c.import_id, import_chunks.c.number)
    )
    with database.read() as connection:
        places = connection.execute(listing).all()
    for import_id, number in places:
        here = (import_chunks.c.import_id == import_id) & (import_chunks.c.number == number)
        with database.read() as connection:
            content = connection.scalar(sa.select(import_chunks.c.content).where(offer.owns(import_chunks), here))
        if content is not None:
            yield content


def finished(connection: Connection, offer: OfferKey) -> list[Import]:
    return _select(connection, offer.owns(imports) & imports.c.digest.is_not(None))


def begin(connection: Connection, offer: OfferKey, import_id: str, time: int) -> None:
    connection.execute(imports.insert().values(**offer._asdict(), import_id=import_id, row_count=0, created_at=time))


def add_chunk(connection: Connection, offer: OfferKey, import_id: str, number: int, content: bytes) -> None:
    row = {"import_id": import_id, "number": number, "content": content}
    connection.execute(import_chunks.insert(), offer._asdict() | row)


def finish(
    connection: Connection, offer: OfferKey, import_id: str, digest: str, row_count: int, held_for: str | None
) -> None:
    values = {"digest": digest, "row_count": row_count, "held_for": held_for, "is_doubted": True}
    connection.execute(imports.update().where(_one(offer, import_id)).values(values))


def delete(connection: Connection, offer: OfferKey, import_id: str) -> None:
    connection.execute(imports.delete().where(_one(offer, import_id)))


def delete_abandoned(connection: Connection, before: int) -> None:
    """What was being staged when its process died."""
    connection.execute(imports.delete().where(imports.c.digest.is_(None), imports.c.created_at < before))


def _one(offer: OfferKey, import_id: str) -> sa.ColumnElement[bool]:
    return sa.and_(offer.owns(imports), imports.c.import_id == import_id)


def _select(connection: Connection, condition: sa.ColumnElement[bool]) -> list[Import]:
    query = sa.select(*imports.c[Import._fields]).where(condition).order_by(imports.c.created_at)
    return [Import(*row) for row in connection.execute(query)]
