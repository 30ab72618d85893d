"""A file's rows on their way into the database, and the imports that are there."""

import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import compress
from typing import IO

import numpy as np
from sqlalchemy.exc import IntegrityError

from bundlewise.calendar.holdout import DAYS_A_BLOCK, spans_dates
from bundlewise.db.database import Connection, Database
from bundlewise.errors import NotFoundError, UnavailableError, offer_gone, quoted
from bundlewise.files.findings import Import, ImportResult
from bundlewise.files.plans import listed_as_now
from bundlewise.learning import jobs
from bundlewise.offers import changes, offer_table
from bundlewise.offers.offer import Offer
from bundlewise.quotes import identities, imports, outcomes
from bundlewise.quotes.codecs import unpack_imported
from bundlewise.quotes.identities import Keys
from bundlewise.quotes.imports import Packed, learned
from bundlewise.quotes.quote import BOOKINGS_ONLY, Quote
from bundlewise.times import from_micros

SAMPLED = 10_000


class Spool:
    """It keeps the rows in a temporary file, with a random sample of those that are learned from."""

    def __init__(self, file: IO[bytes], offer: Offer) -> None:
        self._file, self.offer, self._sizes = file, offer, list[list[int]]()
        self.rows = self.learned_rows = self.stock_days = 0
        self.has_later_sales = self.has_orders = False
        self.sample, self.share, self._random = dict[int, Quote](), 1.0, np.random.default_rng(0)  # by row
        self.ids, self._keys = [np.zeros(0, int)], list[Keys]()

    def add(self, quotes: list[Quote]) -> None:
        self._sizes.append([self._file.write(part or b"") for part in Packed.of(self.offer, quotes)])
        counted = learned(quotes)
        drawn = compress(enumerate(quotes, self.rows), self._random.random(len(quotes)) < self.share)
        self.sample.update(each for each in drawn if outcomes.counts(each[1].reading))
        if len(self.sample) > SAMPLED:
            self.sample = dict(compress(self.sample.items(), self._random.random(len(self.sample)) < 0.5))
            self.share /= 2
        self.rows, self.learned_rows = self.rows + len(quotes), self.learned_rows + len(counted)
        self.ids.append(np.array([hash(row[:2]) for row in counted if row.quote_id], int))
        self.has_later_sales |= any(row.after for row in counted)
        self.has_orders |= len(counted) < len(quotes) and any(row.left_out == BOOKINGS_ONLY for row in quotes)
        if self.has_orders and len(self._keys) == len(self._sizes) - 1:
            self._keys.append(identities.keys_of(quotes, self.offer.zone))
        if spanning := [spans_dates(row.stock) for row in counted if row.stock]:
            self.stock_days = max(self.stock_days, DAYS_A_BLOCK if 2 * sum(spanning) > len(spanning) else 1)

    def chunks(self) -> Iterator[Packed]:
        """Several readings may run at once."""
        start = 0
        for sizes in self._sizes:
            self._file.seek(start)
            content, rows, visits = map(self._file.read, sizes)
            start += sum(sizes)
            yield Packed(content, rows, visits or None)

    def quotes(self) -> Iterator[list[Quote]]:
        return (unpack_imported(chunk.content) for chunk in self.chunks())

    @property
    def keys(self) -> list[Keys]:
        """By chunk. Most files need none, since they are their offer's only import."""
        if len(self._keys) < len(self._sizes):
            self._keys = [identities.keys_of(rows, self.offer.zone) for rows in self.quotes()]
        return self._keys


def store(
    database: Database, spool: Spool, entry: imports.Import, before: Sequence[imports.Import], key_id: str
) -> str | None:
    """Returns its id, or None if the imports are no longer those `before`, with which it was compared."""
    offer, import_id, finished = spool.offer, secrets.token_hex(8), False
    try:
        with database.write() as connection:
            imports.begin(connection, offer.key, import_id, now := database.now())
        for number, chunk in enumerate(spool.chunks()):
            with database.write() as connection:
                keys = spool.keys[number] if before or spool.has_orders else None
                imports.add_chunk(connection, offer, (import_id, number), chunk, keys)
        with database.write() as connection:
            offer_table.change(connection, offer.key, needs_fit=not entry.held_for)  # first, so that imports take turns
            if imports.finished(connection, offer.key) != before:
                return None
            for replaced in (each for each in before if each.digest == entry.digest):
                imports.delete(connection, offer.key, replaced.import_id)
            newest = max([now, *(each.created_at + 1 for each in before)])  # even if the clock has gone back
            values = entry._replace(import_id=import_id, created_at=newest)._asdict()
            imports.update(connection, offer.key, import_id, **values)
            if spool.stock_days and not entry.held_for:  # the model of an offer with stock has an effect for each date
                offer_table.hold_out_together(connection, offer.key, spool.stock_days)
            if spool.has_later_sales:
                offer_table.sell_later(connection, offer.key)
            detail = f"Import {import_id}, of {spool.rows} rows{', which is held' if entry.held_for else ''}."
            _record(database, connection, offer, "imported", key_id, detail)
            # From here on the commit may go through even if its answer is lost, so nothing is cleared away.
            finished = True
    except IntegrityError:
        raise offer_gone() from None
    finally:
        if not finished:
            with suppress(UnavailableError), database.write() as connection:
                imports.delete(connection, offer.key, import_id)
    _settle(database, offer)
    return import_id


def list_imports(database: Database, offer: Offer) -> list[Import]:
    with database.read() as connection:
        found, outranked = imports.finished(connection, offer.key), imports.outranked_rows(connection, offer.key)
    return [
        Import(
            import_id=each.import_id,
            name=each.name,
            rows=each.row_count,
            outranked=outranked.get(each.import_id, 0),
            created_at=from_micros(each.created_at),
            held=bool(each.held_for),
            held_for=each.held_for,
        )
        for each in found
    ]


def trust_import(database: Database, offer: Offer, import_id: str, key_id: str) -> ImportResult:
    """It keeps its place among the imports. The offer may have been corrected for it, so its rows are listed anew."""
    with database.read() as connection:
        held = _existing(imports.finished(connection, offer.key), import_id)
        before = sum(imports.outranked_rows(connection, offer.key).values())
    if not held.held_for:
        return ImportResult(
            import_id=import_id, imported=0, skipped=held.row_count, held=False, warnings=["It was not held."]
        )
    for place in imports.places(database, offer.key, import_id):
        rows = [listed_as_now(offer, row) for row in imports.rows_at(database, offer, place)]
        with database.write() as connection:
            imports.rewrite_chunk(connection, offer, place, rows)
    with database.write() as connection:
        offer_table.change(connection, offer.key, needs_fit=True)
        imports.update(connection, offer.key, import_id, held_for=None)
        _record(database, connection, offer, "imported", key_id, f"Import {import_id}, of {held.row_count} rows.")
    _settle(database, offer)
    with database.read() as connection:
        outranked = imports.outranked_rows(connection, offer.key)
    skipped = outranked.get(import_id, 0)
    counts = {"imported": held.row_count - skipped, "replaced": max(sum(outranked.values()) - before - skipped, 0)}
    return ImportResult(import_id=import_id, skipped=skipped, held=False, warnings=[], **counts)


def delete_import(database: Database, offer: Offer, import_id: str, key_id: str) -> None:
    """A switch to bundling that was made since the import rested on it, so the question is opened again."""
    with database.write() as connection:
        gone = _existing(imports.finished(connection, offer.key), import_id)
        reopens = not gone.held_for and (offer.switched_at or 0) > gone.created_at
        offer_table.change(
            connection, offer.key, needs_fit=not gone.held_for, **{"switched_at": None} if reopens else {}
        )
        imports.delete(connection, offer.key, import_id)
        _record(database, connection, offer, "import_deleted", key_id, f"Import {import_id}, of {gone.row_count} rows.")
    _settle(database, offer)


def _record(database: Database, connection: Connection, offer: Offer, kind: str, key_id: str, detail: str) -> None:
    changes.record(connection, offer.key, database.now(), kind, key_id, detail)
    jobs.imports_changed(connection, offer.key)


def _settle(database: Database, offer: Offer) -> None:
    with suppress(UnavailableError):  # a worker then does it
        jobs.finish(database, offer.key)


def _existing(known: Iterable[imports.Import], import_id: str) -> imports.Import:
    for each in known:
        if each.import_id == import_id:
            return each
    detail = f"import_id: there is no import {quoted(import_id)}. GET /offers/{{offer}}/imports lists them."
    raise NotFoundError(detail, code="import_not_found")
