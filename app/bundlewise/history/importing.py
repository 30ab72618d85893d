"""Takes in a history file: its new rows are screened, and then stored or only tried."""

import hashlib
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import compress
from typing import IO

from bundlewise.domain import outcomes
from bundlewise.domain.observations import observations
from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import Quote
from bundlewise.domain.terms import Line
from bundlewise.errors import InvalidError
from bundlewise.history.doubts import BookingDoubts
from bundlewise.history.dry_run import model_with, typical_prices
from bundlewise.history.imports import existing, store
from bundlewise.history.options import ImportOptions
from bundlewise.history.overlap import Overlap
from bundlewise.history.plans import NO_OUTCOME
from bundlewise.history.reader import HistoryReader, open_history
from bundlewise.history.screening import Screening
from bundlewise.history.tabular.table import Table
from bundlewise.learning.state import Learning
from bundlewise.pricing.data import Observations
from bundlewise.schemas.history import ImportResult
from bundlewise.store import codecs, imports, quotes
from bundlewise.store.engine.database import Database
from bundlewise.store.imported_rows import pack_imported, unpack_imported

HELD = "This import is held, and nothing is learned from it. If the file is right as it is, send it again with `trust`."
REPEAT = "This file was imported before, and counts once. To read it anew, delete that import first."
MORE_IF_TRUSTED = "It now has more to teach, which would be held. If it is right as it is, send it again with `trust`."
REPLACED = "This file was imported before, but now has more to teach. It takes the place of that import."


@dataclass
class _Spool:
    """Packed chunks, which wait in a temporary file until all of the rows have been seen."""

    file: IO[bytes]
    rows: int = 0

    def add(self, some: list[Quote], arrays: Observations) -> None:
        for packed in (pack_imported(some), codecs.pack_arrays(arrays)) if some else ():
            self.file.write(len(packed).to_bytes(4) + packed)
        self.rows += len(some)

    def __iter__(self) -> Iterator[tuple[bytes, bytes]]:
        self.file.seek(0)
        while content := self._next():
            yield content, self._next()

    def _next(self) -> bytes:
        return self.file.read(int.from_bytes(self.file.read(4)))


def import_history(
    database: Database, offer: Offer, file: IO[bytes], options: ImportOptions, key_id: str
) -> ImportResult:
    """A file that is sent again takes the place of its import, if that was held or if it now has more to teach."""
    with open_history(file, offer, options) as table:
        file.seek(0)
        digest = hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
        return _import_table(
            database, offer, table, f"{digest} {table.sheet}" if table.sheet else digest, options, key_id
        )


def _import_table(
    database: Database, offer: Offer, table: Table, digest: str, options: ImportOptions, key_id: str
) -> ImportResult:
    while True:
        with database.read() as connection:
            before = imports.finished(connection, offer.key)
        same = next((each for each in before if each.digest == digest and not each.held_for), None)
        with tempfile.TemporaryFile() as scratch:
            overlap = Overlap(database, offer, (each for each in before if each != same))
            result, held_for = _read(database, offer, table, options, overlap, spool := _Spool(scratch))
            if same:
                # It has more once blanks are read as declines, or an import that had some of its rows is deleted.
                anew = (unpack_imported(content, offer) for content, _ in spool)
                has_more = _outcomes_in(anew) > _outcomes_in(imports.rows(database, offer, same.import_id))
                if held_for or not has_more:
                    warnings = [REPEAT, MORE_IF_TRUSTED, held_for] if held_for and has_more else [REPEAT]
                    result = ImportResult(
                        import_id=same.import_id, imported=0, skipped=same.row_count, held=False, warnings=warnings
                    )
                    return _tried(database, offer, result, None) if options.dry_run else result
                result.warnings.append(REPLACED)
            if options.dry_run:
                return _tried(database, offer, result, None if held_for or not spool.rows else spool, same)
            if import_id := store(database, offer, spool, spool.rows, digest, held_for, before, key_id):
                return result.model_copy(update={"import_id": import_id})


def trust_import(database: Database, offer: Offer, import_id: str, key_id: str) -> ImportResult:
    """A held import is stored anew, without the rows that other imports have brought in meanwhile."""
    while True:
        with database.read() as connection:
            before = imports.finished(connection, offer.key)
        if not (held := existing(before, import_id)).held_for:
            return ImportResult(
                import_id=import_id, imported=0, skipped=held.row_count, held=False, warnings=["It was not held."]
            )
        with tempfile.TemporaryFile() as scratch:
            spool, overlap = _Spool(scratch), Overlap(database, offer, before)
            for chunk in imports.rows(database, offer, import_id):
                rows = [_listed_as_now(offer, row) for row in chunk]
                spool.add(new := list(compress(rows, overlap.are_new(rows))), observations(offer, new))
            if new_id := store(database, offer, spool, spool.rows, held.digest, None, before, key_id):
                return ImportResult(
                    import_id=new_id, imported=spool.rows, skipped=overlap.skipped, held=False, warnings=[]
                )


def _read(
    database: Database, offer: Offer, table: Table, options: ImportOptions, overlap: Overlap, spool: _Spool
) -> tuple[ImportResult, str | None]:
    """Fills the spool. Returns the answer, and the reason to hold it."""
    reader, screening, doubts = HistoryReader(table, offer, options), Screening(offer), BookingDoubts(offer.definition)
    own_quotes, old_blanks = False, 0
    for rows, blanks in reader.chunks():
        doubts.note(rows)
        is_new = overlap.are_new(rows)
        arrays = observations(offer, new := list(compress(rows, is_new.tolist())))
        screening.note(new, arrays)
        spool.add(new, arrays)
        # Rows without an outcome are never stored, so they are taken to be as old as the row that follows them.
        old_blanks += sum(compress(blanks, (~is_new).tolist()))
        own_quotes = own_quotes or any(_is_own_quote(database, offer, row) for row in rows[-1:])
    screening.note_blanks(reader.skipped[NO_OUTCOME] - old_blanks)
    if not (skipped := reader.skipped.total() + overlap.skipped) and not spool.rows:
        raise InvalidError("The file has a header but no rows. Add one for each offer made.")
    reasons = screening.reasons(is_an_export=table.is_as_written) if spool.rows else []
    held = bool(reasons) and not options.trust
    warnings = [*(reasons or screening.warnings()), *[HELD] * held, *reader.warnings(), *doubts.warnings()]
    if overlap.skipped:
        warnings.append(f"{overlap.skipped} rows were skipped because an earlier import has them.")
    if own_quotes:
        warnings.append("The file holds this offer's own quotes, which now count twice. If so, delete this import.")
    result = ImportResult(import_id="", imported=spool.rows, skipped=skipped, held=held, warnings=warnings)
    return result, " ".join(reasons) if held else None


def _outcomes_in(chunks: Iterable[list[Quote]]) -> int:
    return sum((row.reading & outcomes.REPORTED).bit_count() for chunk in chunks for row in chunk)


def _tried(
    database: Database, offer: Offer, result: ImportResult, spool: _Spool | None, replaced: imports.Import | None = None
) -> ImportResult:
    learning = Learning(database, offer.key)
    before = learning.learner
    after = model_with(learning, (codecs.unpack_arrays(arrays) for _, arrays in spool), replaced) if spool else before
    prices = {"prices": typical_prices(learning.offer, after), "prices_before": typical_prices(learning.offer, before)}
    return result.model_copy(update=prices)


def _listed_as_now(offer: Offer, row: Quote) -> Quote:
    """The offer's list prices may have been edited while the row was held."""
    usual, terms = offer.usual_terms, row.terms

    def listed(line: Line, product: Line) -> Line:
        product = product.times(line.quantity)
        return product.listed_at(line.name, line.list_price) if line.is_stated else product._replace(name=line.name)

    items = [listed(line, usual.focal) for line in terms.items]
    ancillaries = [listed(a, usual.products[a.name]) if a.name in usual.products else a for a in terms.ancillaries]
    return row._replace(
        terms=replace(terms, focal=listed(terms.focal, usual.focal), items=items, ancillaries=ancillaries)
    )


def _is_own_quote(database: Database, offer: Offer, row: Quote) -> bool:
    if not (row.quote_id and row.quote_id.isprintable()):
        return False
    with database.read() as connection:
        namesakes = quotes.find(connection, [(offer.key.tenant_id, row.quote_id)]).values()
    return any((each.offer_id, each.created_at) == (offer.key.offer_id, row.created_at) for each in namesakes)
