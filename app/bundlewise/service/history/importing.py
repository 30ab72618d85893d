"""Imports are staged in short transactions, and switched on in one."""

import hashlib
import secrets
from contextlib import suppress
from itertools import count, islice
from typing import IO

from sqlalchemy.exc import IntegrityError

from bundlewise.errors import InvalidError, NotFoundError, UnavailableError, quoted
from bundlewise.schemas.base import from_micros
from bundlewise.schemas.history import Import, ImportResult
from bundlewise.service.history.reader import HistoryReader
from bundlewise.service.offers import StoredOffer, offer_gone
from bundlewise.service.records import pack
from bundlewise.store import imports, offers, quotes
from bundlewise.store.database import Database, now
from bundlewise.tabular.table import Options

ROWS_A_CHUNK = 2000


def import_history(database: Database, stored: StoredOffer, file: IO[bytes], options: Options) -> ImportResult:
    file.seek(0)
    digest = hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
    if repeat := _as_a_repeat(database, stored, digest):
        return repeat
    reader, import_id = HistoryReader(file, stored.spec, options), secrets.token_hex(8)
    finished = False
    try:
        rows, own_quotes = _stage(database, stored, import_id, reader)
        if not rows and not reader.skipped:
            raise InvalidError("The file has a header but no rows. Add one for each offer made.")
        with database.write() as connection:
            imports.finish(connection, stored.key, import_id, digest, rows)
            offers.change(connection, stored.key, needs_fit=True)
            # From here on the commit may go through even if its answer is lost, so nothing is cleared away.
            finished = True
    except IntegrityError:
        # The same file has just come in beside this one, or else the offer has been deleted.
        if repeat := _as_a_repeat(database, stored, digest):
            return repeat
        raise offer_gone() from None
    finally:
        if not finished:
            with suppress(UnavailableError), database.write() as connection:
                imports.delete(connection, stored.key, import_id)
    warnings = reader.warnings()
    if own_quotes:
        warnings.append("The file holds this offer's own quotes, which now count twice. If so, delete this import.")
    return ImportResult(import_id=import_id, imported=rows, skipped=reader.skipped.total(), warnings=warnings)


def list_imports(database: Database, stored: StoredOffer) -> list[Import]:
    with database.read() as connection:
        found = imports.finished(connection, stored.key)
    return [
        Import(import_id=each.import_id, rows=each.row_count, created_at=from_micros(each.created_at)) for each in found
    ]


def delete_import(database: Database, stored: StoredOffer, import_id: str) -> None:
    """A switch to bundling that was made since the import rested on it, so the question is opened again."""
    with database.write() as connection:
        known = {each.import_id: each for each in imports.finished(connection, stored.key)}
        if import_id not in known:
            detail = f"import_id: there is no import {quoted(import_id)}. GET /offers/{{offer}}/imports lists them."
            raise NotFoundError(detail, code="import_not_found")
        imports.delete(connection, stored.key, import_id)
        reopens = (stored.switched_at or 0) > known[import_id].created_at
        offers.change(connection, stored.key, needs_fit=True, **{"switched_at": None} if reopens else {})


def _stage(database: Database, stored: StoredOffer, import_id: str, reader: HistoryReader) -> tuple[int, bool]:
    """Returns the number of rows, and whether some of them look like the offer's own quotes."""
    with database.write() as connection:
        imports.begin(connection, stored.key, import_id, now())
    rows, own_quotes, records = 0, False, reader.records()
    for number in count():
        if not (chunk := list(islice(records, ROWS_A_CHUNK))):
            break
        content = pack(chunk)
        with database.write() as connection:
            imports.add_chunk(connection, stored.key, import_id, number, content)
            last = chunk[-1]
            if last.label and last.label.isprintable():
                namesakes = quotes.find(connection, [(stored.key.tenant_id, last.label)]).values()
                own_quotes |= any(
                    (each.offer_id, each.created_at) == (stored.key.offer_id, last.time) for each in namesakes
                )
        rows += len(chunk)
    return rows, own_quotes


def _as_a_repeat(database: Database, stored: StoredOffer, digest: str) -> ImportResult | None:
    with database.read() as connection:
        earlier = imports.by_digest(connection, stored.key, digest)
    if earlier is None:
        return None
    warning = "This file was imported before, and counts once. To read it anew, delete that import first."
    return ImportResult(import_id=earlier.import_id, imported=0, skipped=earlier.row_count, warnings=[warning])
