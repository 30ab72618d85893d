"""Takes in a history file: its new rows are screened, and then stored or only tried."""

import hashlib
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import IO

from bundlewise.errors import InvalidError
from bundlewise.schemas.history import ImportResult
from bundlewise.service.history.dry_run import model_with, typical_prices
from bundlewise.service.history.imports import existing, store
from bundlewise.service.history.options import ImportOptions
from bundlewise.service.history.overlap import Overlap
from bundlewise.service.history.reader import HistoryReader, open_history
from bundlewise.service.history.screening import Screening
from bundlewise.service.learning.state import Learning
from bundlewise.service.records import Record, pack, unpack
from bundlewise.service.stored_offer import StoredOffer
from bundlewise.store import imports, quotes
from bundlewise.store.database import Database
from bundlewise.store.log import QuoteLog
from bundlewise.tabular.table import Table

ROWS_A_CHUNK = 2000
HELD = "This import is held, and nothing is learned from it. If the file is right as it is, send it again with `trust`."
REPEAT = "This file was imported before, and counts once. To read it anew, delete that import first."


@dataclass
class _Spool:
    """Packed chunks, which wait in a temporary file until all of the rows have been seen."""

    file: IO[bytes]
    rows: int = 0

    def add(self, records: list[Record]) -> None:
        if records:
            self.file.write(len(packed := pack(records)).to_bytes(4) + packed)
            self.rows += len(records)

    def __iter__(self) -> Iterator[bytes]:
        self.file.seek(0)
        while length := int.from_bytes(self.file.read(4)):
            yield self.file.read(length)


def import_history(
    database: Database, stored: StoredOffer, file: IO[bytes], options: ImportOptions, key_id: str
) -> ImportResult:
    """A file that was held is read anew, and takes the place of the held import."""
    with open_history(file, stored.spec, options) as table:
        file.seek(0)
        digest = hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
        return _import_table(
            database, stored, table, f"{digest} {table.sheet}" if table.sheet else digest, options, key_id
        )


def _import_table(
    database: Database, stored: StoredOffer, table: Table, digest: str, options: ImportOptions, key_id: str
) -> ImportResult:
    while True:
        with database.read() as connection:
            before = imports.finished(connection, stored.key)
        for same in (each for each in before if each.digest == digest and not each.held_for):
            result = ImportResult(
                import_id=same.import_id, imported=0, skipped=same.row_count, held=False, warnings=[REPEAT]
            )
            return _tried(database, stored, result, None) if options.dry_run else result
        with tempfile.TemporaryFile() as scratch:
            result, held_for = _read(database, stored, table, options, spool := _Spool(scratch))
            if options.dry_run:
                return _tried(database, stored, result, None if held_for or not spool.rows else spool)
            if import_id := store(database, stored, spool, spool.rows, digest, held_for, before, key_id):
                return result.model_copy(update={"import_id": import_id})


def trust_import(database: Database, stored: StoredOffer, import_id: str, key_id: str) -> ImportResult:
    """A held import is stored anew, without the rows that other imports have brought in meanwhile."""
    while True:
        with database.read() as connection:
            before = imports.finished(connection, stored.key)
        if not (held := existing(before, import_id)).held_for:
            return ImportResult(
                import_id=import_id, imported=0, skipped=held.row_count, held=False, warnings=["It was not held."]
            )
        with tempfile.TemporaryFile() as scratch:
            spool, overlap = _Spool(scratch), Overlap(QuoteLog(database, stored.key), stored.spec)
            for chunk in imports.chunks(database, stored.key, import_id):
                spool.add(overlap.new_among(unpack(chunk)))
            if new_id := store(database, stored, spool, spool.rows, held.digest, None, before, key_id):
                return ImportResult(
                    import_id=new_id, imported=spool.rows, skipped=overlap.skipped, held=False, warnings=[]
                )


def _read(
    database: Database, stored: StoredOffer, table: Table, options: ImportOptions, spool: _Spool
) -> tuple[ImportResult, str | None]:
    """Fills the spool. Returns the answer, and the reason to hold it."""
    reader, screening = HistoryReader(table, stored.spec, options), Screening(stored.spec)
    overlap, records, own_quotes = Overlap(QuoteLog(database, stored.key), stored.spec), reader.records(), False
    for chunk in iter(partial(_next_chunk, records), []):
        screening.note(chunk)
        spool.add(overlap.new_among(chunk))
        own_quotes = own_quotes or _is_own_quote(database, stored, chunk[-1])
    if not (skipped := reader.skipped.total() + overlap.skipped) and not spool.rows:
        raise InvalidError("The file has a header but no rows. Add one for each offer made.")
    reasons = [] if reader.is_an_export else screening.reasons()
    held = bool(reasons and spool.rows) and not options.trust
    warnings = [*(reasons or screening.warnings()), *[HELD] * held, *reader.warnings()]
    if overlap.skipped:
        warnings.append(f"{overlap.skipped} rows were skipped because an earlier import has them.")
    if own_quotes:
        warnings.append("The file holds this offer's own quotes, which now count twice. If so, delete this import.")
    result = ImportResult(import_id="", imported=spool.rows, skipped=skipped, held=held, warnings=warnings)
    return result, " ".join(reasons) if held else None


def _next_chunk(records: Iterator[Record]) -> list[Record]:
    return list(islice(records, ROWS_A_CHUNK))


def _tried(
    database: Database, stored: StoredOffer, result: ImportResult, chunks: Iterable[bytes] | None
) -> ImportResult:
    learning = Learning(database, stored.key)
    after = model_with(learning, map(unpack, chunks)) if chunks else learning.learner
    prices = {"prices": typical_prices(learning, after), "prices_before": typical_prices(learning, learning.learner)}
    return result.model_copy(update=prices)


def _is_own_quote(database: Database, stored: StoredOffer, record: Record) -> bool:
    if not (record.label and record.label.isprintable()):
        return False
    with database.read() as connection:
        namesakes = quotes.find(connection, [(stored.key.tenant_id, record.label)]).values()
    return any((each.offer_id, each.created_at) == (stored.key.offer_id, record.time) for each in namesakes)
