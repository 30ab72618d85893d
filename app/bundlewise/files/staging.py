"""An offer's imports. Each is spooled, staged in short transactions, and then switched on in one."""

import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import IO, NamedTuple

import numpy as np
from sqlalchemy.exc import IntegrityError

from bundlewise.db.arrays import pack_arrays
from bundlewise.db.database import Database
from bundlewise.errors import NotFoundError, UnavailableError, offer_gone, quoted
from bundlewise.files.findings import Import
from bundlewise.offers import changes, offer_table
from bundlewise.offers.offer import Offer
from bundlewise.pricing.data import Observations
from bundlewise.quotes import imports
from bundlewise.quotes.codecs import pack_imported
from bundlewise.quotes.imports import Packed, Place, learned
from bundlewise.quotes.observations import observations, visits_of
from bundlewise.quotes.quote import Quote
from bundlewise.times import from_micros

BOOKING_HOURS = 18 / 24
_GOLDEN_RATIO = 0.6180339887498949


@dataclass
class Spool:
    file: IO[bytes]
    offer: Offer
    rows: int = 0
    learned_rows: int = 0
    has_later_sales: bool = False
    # The earlier chunks that are stored anew without their corrected rows, with the number of those.
    corrected: dict[Place, int] = field(default_factory=dict)
    _chunks: list[tuple[Place | None, int, list[int]]] = field(default_factory=list)

    def add(self, quotes: list[Quote]) -> tuple[list[Quote], Observations]:
        """Returns the rows that are learned from, and their arrays."""
        arrays = observations(self.offer, counted := learned(quotes))
        if quotes:
            self._write(None, quotes, arrays)
        self.rows, self.learned_rows = self.rows + len(quotes), self.learned_rows + len(counted)
        self.has_later_sales |= any(quote.after for quote in counted)
        return counted, arrays

    def correct(self, place: Place, staying: list[Quote], removed: int) -> None:
        self._write(place, staying, observations(self.offer, learned(staying)))
        self.corrected[place] = removed

    def new_chunks(self) -> Iterator[Packed]:
        return (self._read(start, sizes) for place, start, sizes in self._chunks if not place)

    def corrected_chunks(self) -> Iterator[tuple[Place, Packed]]:
        return ((place, self._read(start, sizes)) for place, start, sizes in self._chunks if place)

    def _write(self, place: Place | None, quotes: list[Quote], arrays: Observations) -> None:
        parts = pack_imported(quotes), pack_arrays(arrays), self._visits(quotes)
        self._chunks.append((place, self.file.seek(0, 2), list(map(self.file.write, parts))))

    def _read(self, start: int, sizes: list[int]) -> Packed:
        self.file.seek(start)
        content, rows, visits = map(self.file.read, sizes)
        return Packed(content, rows, visits or None)

    def _visits(self, quotes: list[Quote]) -> bytes:
        """Rows with a date but no time are spread over their day, or the last days' booking curve would have gaps."""
        if not (visits := visits_of(self.offer, quotes)):
            return b""
        time = visits.time + (visits.time % 1 == 0) * (np.arange(len(visits)) * _GOLDEN_RATIO % 1) * BOOKING_HOURS
        return pack_arrays(replace(visits, time=time, cancelled_at=np.maximum(visits.cancelled_at, time)))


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
            offer_table.change(connection, offer.key, needs_fit=not held_for)  # first, so that imports take turns
            if imports.finished(connection, offer.key) != before:
                return None
            for replaced in (each for each in before if each.digest == digest):
                imports.delete(connection, offer.key, replaced.import_id)
            for place, chunk in spool.corrected_chunks():
                imports.correct_chunk(connection, offer, place, chunk, spool.corrected[place])
            if stock_days and not held_for:  # the model of an offer with stock has an effect for each date
                offer_table.hold_out_together(connection, offer.key, stock_days)
            if spool.has_later_sales:
                offer_table.sell_later(connection, offer.key)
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
        offer_table.change(
            connection, offer.key, needs_fit=not gone.held_for, **{"switched_at": None} if reopens else {}
        )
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
