"""Takes in a history file: its new rows are screened, and then stored or only tried."""

import hashlib
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import compress, islice
from typing import IO

from bundlewise.domain import outcomes
from bundlewise.domain.observations import Record, pack, unpack
from bundlewise.domain.stored_offer import StoredOffer
from bundlewise.errors import InvalidError
from bundlewise.history.dry_run import model_with, typical_prices
from bundlewise.history.imports import existing, store
from bundlewise.history.options import ImportOptions
from bundlewise.history.overlap import Overlap
from bundlewise.history.reader import HistoryReader, open_history
from bundlewise.history.screening import Screening
from bundlewise.history.tabular.table import Table
from bundlewise.learning.state import Learning
from bundlewise.schemas.history import ImportResult
from bundlewise.store import imports, quotes
from bundlewise.store.engine.database import Database

ROWS_A_CHUNK = 2000
HELD = "This import is held, and nothing is learned from it. If the file is right as it is, send it again with `trust`."
REPEAT = "This file was imported before, and counts once. To read it anew, delete that import first."
MORE_IF_TRUSTED = "It now has more to teach, which would be held. If it is right as it is, send it again with `trust`."
REPLACED = "This file was imported before, but now has more to teach. It takes the place of that import."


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
    """A file that is sent again takes the place of its import, if that was held or if it now has more to teach."""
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
        same = next((each for each in before if each.digest == digest and not each.held_for), None)
        with tempfile.TemporaryFile() as scratch:
            overlap = Overlap(database, stored, (each for each in before if each != same))
            result, held_for = _read(database, stored, table, options, overlap, spool := _Spool(scratch))
            if same:
                # It has more once blanks are read as declines, or an import that had some of its rows is deleted.
                has_more = _outcomes_in(spool) > _outcomes_in(imports.chunks(database, stored.key, same.import_id))
                if held_for or not has_more:
                    warnings = [REPEAT, MORE_IF_TRUSTED, held_for] if held_for and has_more else [REPEAT]
                    result = ImportResult(
                        import_id=same.import_id, imported=0, skipped=same.row_count, held=False, warnings=warnings
                    )
                    return _tried(database, stored, result, None) if options.dry_run else result
                result.warnings.append(REPLACED)
            if options.dry_run:
                return _tried(database, stored, result, None if held_for or not spool.rows else spool, same)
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
            spool, overlap = _Spool(scratch), Overlap(database, stored, before)
            for chunk in imports.chunks(database, stored.key, import_id):
                spool.add(overlap.new_among(unpack(chunk)))
            if new_id := store(database, stored, spool, spool.rows, held.digest, None, before, key_id):
                return ImportResult(
                    import_id=new_id, imported=spool.rows, skipped=overlap.skipped, held=False, warnings=[]
                )


def _read(
    database: Database, stored: StoredOffer, table: Table, options: ImportOptions, overlap: Overlap, spool: _Spool
) -> tuple[ImportResult, str | None]:
    """Fills the spool. Returns the answer, and the reason to hold it."""
    reader, screening = HistoryReader(table, stored.spec, options), Screening(stored.spec)
    rows, own_quotes, old_blanks = _with_blanks_before(reader), False, 0
    while chunk := list(islice(rows, ROWS_A_CHUNK)):
        records, blanks = zip(*chunk, strict=True)
        is_new = overlap.are_new(records)
        screening.note(new := list(compress(records, is_new)))
        spool.add(new)
        # Rows without an outcome are never stored, so they are taken to be as old as the row that follows them.
        old_blanks += sum(compress(blanks, ~is_new))
        own_quotes = own_quotes or _is_own_quote(database, stored, records[-1])
    screening.note_blanks(_blanks(reader) - old_blanks)
    if not (skipped := reader.skipped.total() + overlap.skipped) and not spool.rows:
        raise InvalidError("The file has a header but no rows. Add one for each offer made.")
    reasons = screening.reasons(is_an_export=reader.is_an_export) if spool.rows else []
    held = bool(reasons) and not options.trust
    warnings = [*(reasons or screening.warnings()), *[HELD] * held, *reader.warnings()]
    if overlap.skipped:
        warnings.append(f"{overlap.skipped} rows were skipped because an earlier import has them.")
    if own_quotes:
        warnings.append("The file holds this offer's own quotes, which now count twice. If so, delete this import.")
    result = ImportResult(import_id="", imported=spool.rows, skipped=skipped, held=held, warnings=warnings)
    return result, " ".join(reasons) if held else None


def _with_blanks_before(reader: HistoryReader) -> Iterator[tuple[Record, int]]:
    """Each record, with the number of rows without an outcome since the last."""
    seen = 0
    for record in reader.records():
        yield record, (blanks := _blanks(reader)) - seen
        seen = blanks


def _blanks(reader: HistoryReader) -> int:
    return sum(count for why, count in reader.skipped.items() if "no outcome" in why)


def _outcomes_in(chunks: Iterable[bytes]) -> int:
    return sum((record.reading & outcomes.REPORTED).bit_count() for chunk in chunks for record in unpack(chunk))


def _tried(
    database: Database,
    stored: StoredOffer,
    result: ImportResult,
    chunks: Iterable[bytes] | None,
    replaced: imports.Import | None = None,
) -> ImportResult:
    learning = Learning(database, stored.key)
    after = model_with(learning, map(unpack, chunks), replaced) if chunks else learning.learner
    prices = {"prices": typical_prices(learning, after), "prices_before": typical_prices(learning, learning.learner)}
    return result.model_copy(update=prices)


def _is_own_quote(database: Database, stored: StoredOffer, record: Record) -> bool:
    if not (record.label and record.label.isprintable()):
        return False
    with database.read() as connection:
        namesakes = quotes.find(connection, [(stored.key.tenant_id, record.label)]).values()
    return any((each.offer_id, each.created_at) == (stored.key.offer_id, record.time) for each in namesakes)
