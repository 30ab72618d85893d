"""An offer's imports. Each is staged in short transactions, and switched on in one."""

import secrets
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from sqlalchemy.exc import IntegrityError

from bundlewise.domain.offer import Offer, offer_gone
from bundlewise.errors import NotFoundError, UnavailableError, quoted
from bundlewise.history.spool import Spool
from bundlewise.schemas.base import from_micros
from bundlewise.schemas.history import Import
from bundlewise.store import changes, imports, offers
from bundlewise.store.engine.database import Database


class Entry(NamedTuple):
    """What is stored of an import besides its rows."""

    digest: str
    name: str | None
    held_for: str | None = None
    stock_days: int = 0


def store(database: Database, spool: Spool, entry: Entry, before: Sequence[imports.Import], key_id: str) -> str | None:
    """Returns its id, or None if the imports are no longer those `before`, with which it was compared."""
    import_id, finished = secrets.token_hex(8), False
    offer, (digest, name, held_for, stock_days) = spool.offer, entry
    try:
        with database.write() as connection:
            imports.begin(connection, offer.key, import_id, database.now(), name)
        for number, chunk in enumerate(spool.new_chunks()):
            with database.write() as connection:
                imports.add_chunk(connection, offer, (import_id, number), chunk)
        with database.write() as connection:
            offers.change(connection, offer.key, needs_fit=not held_for)  # first, so that imports take turns
            if imports.finished(connection, offer.key) != before:
                return None
            for replaced in (each for each in before if each.digest == digest):
                imports.delete(connection, offer.key, replaced.import_id)
            for place, chunk in spool.corrected_chunks():
                imports.correct_chunk(connection, offer, place, chunk, spool.corrected[place])
            if stock_days and not held_for:  # the model of an offer with stock has an effect for each date
                offers.hold_out_together(connection, offer.key, stock_days)
            imports.finish(connection, offer.key, import_id, digest, spool.rows, held_for, spool.learned_rows > 0)
            detail = f"Import {import_id}, of {spool.rows} rows{', which is held' if held_for else ''}."
            changes.record(connection, offer.key, database.now(), "imported", key_id, detail)
            # From here on the commit may go through even if its answer is lost, so nothing is cleared away.
            finished = True
    except IntegrityError:
        raise offer_gone() from None
    finally:
        if not finished:
            with suppress(UnavailableError), database.write() as connection:
                imports.delete(connection, offer.key, import_id)
    return import_id


def list_imports(database: Database, offer: Offer) -> list[Import]:
    with database.read() as connection:
        found = imports.finished(connection, offer.key)
    return [
        Import(
            import_id=id_, name=name, rows=rows, created_at=from_micros(time), held=bool(held_for), held_for=held_for
        )
        for id_, rows, time, _, held_for, _, name in found
    ]


def delete_import(database: Database, offer: Offer, import_id: str, key_id: str) -> None:
    """A switch to bundling that was made since the import rested on it, so the question is opened again."""
    with database.write() as connection:
        gone = existing(imports.finished(connection, offer.key), import_id)
        reopens = not gone.held_for and (offer.switched_at or 0) > gone.created_at
        offers.change(connection, offer.key, needs_fit=not gone.held_for, **{"switched_at": None} if reopens else {})
        imports.delete(connection, offer.key, import_id)
        changes.record(
            connection,
            offer.key,
            database.now(),
            "import_deleted",
            key_id,
            f"Import {import_id}, of {gone.row_count} rows.",
        )


def existing(known: Iterable[imports.Import], import_id: str) -> imports.Import:
    for each in known:
        if each.import_id == import_id:
            return each
    detail = f"import_id: there is no import {quoted(import_id)}. GET /offers/{{offer}}/imports lists them."
    raise NotFoundError(detail, code="import_not_found")
