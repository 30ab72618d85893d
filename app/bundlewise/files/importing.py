"""Takes in a history file: its new rows are checked, and then stored or only tried."""

import hashlib
import tempfile
from collections.abc import Collection, Iterable, Sequence
from itertools import chain, compress
from typing import IO

from bundlewise.db.arrays import unpack_arrays
from bundlewise.db.database import Database
from bundlewise.deciding.decide import decide
from bundlewise.deciding.explaining import with_bundle
from bundlewise.deciding.situation import Model, Situation
from bundlewise.errors import InvalidError
from bundlewise.files.checking import check
from bundlewise.files.findings import Finding, Findings, ImportResult
from bundlewise.files.layout import ImportOptions
from bundlewise.files.overlap import Match, Overlap
from bundlewise.files.plans import listed_as_now
from bundlewise.files.reader import open_history
from bundlewise.files.staging import Entry, Spool, existing, store
from bundlewise.learning.fitting import replay
from bundlewise.learning.reading import QUOTES_A_CHUNK
from bundlewise.learning.state import Learning
from bundlewise.learning.steps import QUICK_FIT_ROWS
from bundlewise.offers.offer import Offer
from bundlewise.pricing.data import Observations
from bundlewise.pricing.learner import FitError, Learner
from bundlewise.quotes import chunks, imports, outcomes
from bundlewise.quotes.codecs import unpack_imported
from bundlewise.quotes.quote import Quote

HELD = "This import is held, and nothing is learned from it. If the file is right as it is, send it again with `trust`."
REPEAT = "This file was imported before, and counts once. To read it anew, delete that import first."
MORE_IF_TRUSTED = "It now has more to teach, which would be held. If it is right as it is, send it again with `trust`."
REPLACED = "This file was imported before, but now has more to teach. It takes the place of that import."


def import_history(
    database: Database, offer: Offer, file: IO[bytes], options: ImportOptions, key_id: str
) -> ImportResult:
    """A file that is sent again takes the place of its import, if that was held or if it now has more to teach."""
    file.seek(0)
    of_the_file, as_bookings = hashlib.file_digest(file, "sha256").hexdigest(), False  # type: ignore[call-overload]
    while True:
        before = _finished(database, offer)
        with open_history(file, offer, options) as table, tempfile.TemporaryFile() as scratch:
            digest, findings = f"{of_the_file} {table.sheet}" if table.sheet else of_the_file, table.findings
            same = next((each for each in before if each.digest == digest and not each.held_for), None)
            overlap, spool = Overlap(database, offer, (each for each in before if each != same)), Spool(scratch, offer)
            checked = check(database, table, options, overlap, spool, as_bookings=as_bookings)
            if checked.could_be_bookings and not options.trust:
                as_bookings = True
                continue
            holds = findings.holds if spool.rows else []
            is_held = bool(holds) and not options.trust
            if same and (not (has_more := _has_more(database, spool, same)) or is_held):
                result = _repeated(same, findings, holds if has_more else [])
                return _tried(database, offer, result, spool if has_more else None, same) if options.dry_run else result
            if same:
                findings.warn("replaced_file", REPLACED)
            if is_held:
                shown = [*holds, _notice("held", HELD), *findings.warnings]
            else:
                shown = [*(each.model_copy(update={"severity": "warning"}) for each in holds), *findings.warnings]
            counts = {"imported": spool.rows, "skipped": checked.skipped, "replaced": overlap.corrected}
            result = _result("", findings, shown, held=is_held, **counts)
            for corrected in overlap.corrected_chunks() if options.dry_run or not is_held else ():
                spool.correct(*corrected)
            if options.dry_run:
                return _tried(database, offer, result, spool, same)
            held_for = " ".join(map(findings.text, holds)) if is_held else None
            entry = Entry(digest, options.name, held_for, checked.stock_days)
            if import_id := store(database, spool, entry, before, key_id):
                return result.model_copy(update={"import_id": import_id})


def trust_import(database: Database, offer: Offer, import_id: str, key_id: str) -> ImportResult:
    """A held import is stored anew, and is matched with the rows that other imports have brought in meanwhile."""
    while True:
        before = _finished(database, offer)
        if not (held := existing(before, import_id)).held_for:
            notice = _notice("not_held", "It was not held.")
            return _result(import_id, Findings(), [notice], imported=0, skipped=held.row_count, held=False)
        with tempfile.TemporaryFile() as scratch:
            spool, overlap = Spool(scratch, offer), Overlap(database, offer, before)
            for _, chunk in imports.stored_rows(database, offer, import_id):
                rows = [listed_as_now(offer, row) for row in chunk]
                spool.add(list(compress(rows, overlap.match(rows) != Match.SAME)))
            for corrected in overlap.corrected_chunks():
                spool.correct(*corrected)
            if new_id := store(database, spool, Entry(held.digest, held.name), before, key_id):
                counts = {"imported": spool.rows, "skipped": overlap.repeated, "replaced": overlap.corrected}
                return _result(new_id, Findings(), [], held=False, **counts)


def _finished(database: Database, offer: Offer) -> list[imports.Import]:
    with database.read() as connection:
        return imports.finished(connection, offer.key)


def _has_more(database: Database, spool: Spool, same: imports.Import) -> bool:
    """It has once blanks are read as declines, or once an import that had some of its rows is deleted."""

    def outcomes_in(chunks: Iterable[list[Quote]]) -> tuple[int, int]:
        rows = [
            (row.reading & outcomes.REPORTED).bit_count() * outcomes.counts(row.reading) for a in chunks for row in a
        ]
        return sum(rows), len(rows)

    anew = (unpack_imported(chunk.content) for chunk in spool.new_chunks())
    stored = (rows for _, rows in imports.stored_rows(database, spool.offer, same.import_id))
    return outcomes_in(anew) > outcomes_in(stored)


def _repeated(same: imports.Import, findings: Findings, holds: Sequence[Finding]) -> ImportResult:
    shown = [_notice("repeated_file", REPEAT), *[_notice("more_if_trusted", MORE_IF_TRUSTED)] * bool(holds), *holds]
    return _result(same.import_id, findings, shown, imported=0, skipped=same.row_count, held=False)


def _notice(code: str, detail: str) -> Finding:
    option = "trust" if "`trust`" in detail else None
    return Finding(code=code, severity="warning", detail=detail, option=option)


def _result(import_id: str, findings: Findings, shown: list[Finding], *, held: bool, **counts: int) -> ImportResult:
    texts = list(map(findings.text, shown))
    return ImportResult.model_validate(
        counts | {"import_id": import_id, "held": held, "warnings": texts, "findings": shown}
    )


def _tried(
    database: Database, offer: Offer, result: ImportResult, spool: Spool | None, same: imports.Import | None
) -> ImportResult:
    learning = Learning(database, offer.key)
    before = after = learning.learner
    if spool and (spool.learned_rows or spool.corrected):
        replaced = {*spool.corrected, *(imports.places(database, offer.key, same.import_id) if same else ())}
        chunks = chain((chunk for _, chunk in spool.corrected_chunks()), spool.new_chunks())
        after = model_with(learning, filter(len, (unpack_arrays(chunk.rows) for chunk in chunks)), replaced)
    prices = {"prices": typical_prices(learning.offer, after), "prices_before": typical_prices(learning.offer, before)}
    return result.model_copy(update=prices)


def model_with(learning: Learning, new: Iterable[Observations], replaced: Collection[imports.Place]) -> Learner:
    """The model that a full fit would give, but with only the latest quotes of a long log."""
    with learning.database.read() as connection:
        starts = chunks.starts(connection, learning.key, 0, learning.state.read_until)
    kept = imports.arrays(learning.database, learning.offer, without=replaced)
    since = min(starts[-QUICK_FIT_ROWS // QUOTES_A_CHUNK :], default=0)
    try:
        *_, (learner, _) = replay(learning, chain(kept, new), doubted=True, since=since)
    except FitError as error:
        raise InvalidError(f"No model could be fitted to this file ({error}). Check its prices.") from None
    return learner


def typical_prices(offer: Offer, learner: Learner) -> dict[str, str]:
    """Unbundled prices for a customer of whom nothing is known. The ramp would hide where they lead, so it is off."""
    situation = with_bundle(Situation(offer, Model.of(offer, learner.policy), {}, offer.usual_terms), ())
    # As in a preview, the paper's learner shows its price test, since that is the same in every quote.
    prices = decide([situation], exploring=offer.design.paper is not None)[0].prices
    return {name: offer.money.text(prices[name]) for name in offer.names if name in prices}
