"""Takes in a history file: its rows are read and judged, and then stored or only tried."""

import hashlib
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import IO

import numpy as np

from bundlewise.calendar import stock_table
from bundlewise.calendar.nights import Nights
from bundlewise.db.arrays import unpack_arrays
from bundlewise.db.database import Database
from bundlewise.errors import quoted
from bundlewise.files import guard, repeats
from bundlewise.files.causes import causes, priced_by_the_unit, wrong_units
from bundlewise.files.findings import Finding, ImportResult
from bundlewise.files.layout import ImportOptions, Layout
from bundlewise.files.opening import open_history
from bundlewise.files.plans import NO_OUTCOME
from bundlewise.files.reader import HistoryReader, Setting
from bundlewise.files.staging import Spool, store
from bundlewise.files.tabular.table import Table
from bundlewise.learning.state import Learning
from bundlewise.offers.offer import Offer
from bundlewise.orders.imported import bookings_among, order_ids
from bundlewise.pricing.data import Observations
from bundlewise.pricing.learner import Learner
from bundlewise.quotes import imports, outcomes, quote_table
from bundlewise.quotes.identities import NONE
from bundlewise.quotes.imports import Import, joined, learned
from bundlewise.quotes.observations import observations
from bundlewise.quotes.quote import Quote

HELD = "This import is held, and nothing is learned from it. If the file is right as it is, send it again with `trust`."
REPEAT = "This file was imported before, and counts once. To read it anew, delete that import first."
MORE_IF_TRUSTED = "It now has more to teach, which would be held. If it is right as it is, send it again with `trust`."
REPLACED = "This file was imported before, but now has more to teach. It takes the place of that import."
BOOKINGS = (
    "The file has only bookings. They count in the calendar, and teach when people book and which dates are busy. "
    "They teach nothing about prices, since the file lacks the customers who did not buy."
)
OWN_QUOTES = "The file holds this offer's own quotes, which now count twice. If so, delete this import."
UNIT_PRICES = "the prices look like those of one, but are read as totals. Set `price_per` to unit or total."


def import_history(
    database: Database, offer: Offer, file: IO[bytes], options: ImportOptions, key_id: str
) -> ImportResult:
    """A file is read again if its rows show that it means something else, or if other imports came meanwhile."""
    file.seek(0)
    digest = hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
    with database.read() as connection:
        nights = Nights(stock_table.listed(connection, offer.key), offer.names[0])
    setting = Setting(database.now(), nights.kinds)
    while True:
        with open_history(file, offer, options) as table, tempfile.TemporaryFile() as scratch:
            attempt = _Attempt(database, table, options, nights, Spool(scratch, offer))
            if (better := attempt.read(setting)) != setting:
                setting = better
            elif result := attempt.finish(f"{digest} {table.sheet}" if table.sheet else digest, key_id):
                return result


class _Attempt:
    def __init__(self, database: Database, table: Table, options: ImportOptions, nights: Nights, spool: Spool) -> None:
        self._database, self._table, self._options, self._nights, self._spool = database, table, options, nights, spool
        self._offer, self._findings = spool.offer, table.findings
        with database.read() as connection:
            self._before = imports.finished(connection, self._offer.key)

    def read(self, setting: Setting) -> Setting:
        """Returns the setting with which the file should have been read."""
        self._reader = reader = HistoryReader(self._table, self._offer, self._options, setting)
        spool, all_booked, kinds = self._spool, not reader.is_bookings, set[str]()
        for rows in reader.chunks():
            spool.add(rows)
            all_booked = all_booked and all(row.stock and row.reading & outcomes.LEAD_BOUGHT for row in rows)
            kinds.update(use.kind for row in (rows if reader.is_bookings else ()) for use in row.stock)
            if _is_own_quote(self._database, self._offer, rows[-1]):
                self._findings.warn("own_quotes", OWN_QUOTES)
        if not spool.rows and not reader.skipped:
            raise self._findings.refusal("no_rows", "The file has a header but no rows. Add one for each offer made.")
        if reader.is_bookings:
            self._findings.warn("bookings_only", BOOKINGS)
            self._warn_of_unknown(kinds)
        if not self._table.is_as_written:  # only an export shows that its offer had stock
            spool.stock_days = 0
        is_whole = not (reader.skipped[NO_OUTCOME] or self._table.is_as_written or self._options.trust)
        if all_booked and is_whole and spool.learned_rows and not self._corrects_learned_rows():
            return setting._replace(as_bookings=True)
        if reader.counts_nights and not self._options.price_per and priced_by_the_unit(list(spool.sample.values())):
            return setting._replace(nights_are_units=False)
        return setting

    def finish(self, digest: str, key_id: str) -> ImportResult | None:
        """A file that is sent again takes the place of its import, if that was held or if it now has more to teach."""
        spool, findings, options = self._spool, self._findings, self._options
        counting = [each for each in self._before if not each.held_for]
        same = next((each for each in counting if each.digest == digest), None)
        if same and not self._has_more_than(same):
            return self._repeated(same, [])
        others = [each for each in counting if each != same]
        known = self._compare(others)
        self._guard(others, known)
        is_held, repeated = bool(findings.holds) and not options.trust, int(known.content.sum())
        if is_held and same:
            return self._repeated(same, [_notice("more_if_trusted", MORE_IF_TRUSTED), *findings.holds])
        if same:
            findings.warn("replaced_file", REPLACED)
        holds = [each.model_copy(update={"severity": "hold" if is_held else "warning"}) for each in findings.holds]
        result = self._result(
            [*holds, *[_notice("held", HELD)] * is_held, *findings.warnings],
            held=is_held,
            imported=spool.rows - repeated,
            skipped=self._reader.skipped.total() + repeated,
            replaced=int(known.identity.sum()) - repeated,
        )
        if options.dry_run:
            return self._tried(result, others)
        held_for = " ".join(map(findings.text, holds)) if is_held else None
        entry = Import("", spool.rows, 0, digest, held_for, spool.learned_rows > 0, options.name, spool.has_orders)
        import_id = store(self._database, spool, entry, self._before, key_id)
        return result.model_copy(update={"import_id": import_id}) if import_id else None

    def _repeated(self, same: Import, more: list[Finding]) -> ImportResult:
        result = self._result([_notice("repeated_file", REPEAT), *more], held=False, imported=0, skipped=same.row_count)
        if self._options.dry_run:
            return self._tried(result, None)
        return result.model_copy(update={"import_id": same.import_id})

    def _compare(self, others: Sequence[Import]) -> repeats.Known:
        database, offer, spool = self._database, self._offer, self._spool
        repeats.hold_repeated_ids(np.concatenate(spool.ids), self._findings)
        if spool.has_orders:
            ids = order_ids(joined(spool.keys))
            bookings = bookings_among(chain.from_iterable(spool.quotes()), ids)
            repeats.hold_known_bookings(database, offer, self._nights, bookings, self._findings)
        if not others:
            return repeats.Known(*np.zeros((2, spool.rows), bool))
        earlier = [(each, joined(imports.keys_by_chunk(database, offer, each.import_id).values())) for each in others]
        return repeats.compare(joined(spool.keys), earlier, self._findings)

    def _guard(self, others: Sequence[Import], known: repeats.Known) -> None:
        """An export of ours stands for the sales that it has, unless its declines were filtered out."""
        spool, findings, is_an_export = self._spool, self._findings, self._table.is_as_written
        if not (changed := [row for number, row in spool.sample.items() if not known.content[number]]):
            return
        for detail in () if is_an_export else wrong_units(self._offer, changed):
            findings.hold("wrong_unit", detail, about=detail)
        new = [row for number, row in spool.sample.items() if not known.identity[number]]
        blanks = self._reader.skipped[NO_OUTCOME] * len(new) / spool.learned_rows
        adds = any(each.is_doubted for each in others)
        for code, detail in causes(self._offer, new, blanks, is_an_export=is_an_export, adds_to_others=adds):
            findings.doubt(code, detail)
        for name in () if self._options.price_per or is_an_export else priced_by_the_unit(changed):
            findings.doubt("unit_prices", UNIT_PRICES, column=Layout(self._offer.definition).price[name])
        if findings.doubts or not is_an_export:
            learning = Learning(self._database, self._offer.key)
            share = guard.ROWS_TRIED / (spool.learned_rows + sum(each.row_count for each in others))
            after = guard.model_with(learning, self._arrays(learning.offer, others), share)
            for code, detail in guard.harms(learning, after, is_in_doubt=bool(findings.doubts)):
                findings.hold(code, detail, about=detail)

    def _arrays(self, offer: Offer, others: Sequence[Import]) -> Iterator[Observations]:
        """All the imported rows that would be learned from."""
        spool = self._spool
        standing = imports.standing(self._database, offer, others, joined(spool.keys) if others else None)
        yield from imports.arrays(self._database, offer, standing)
        if offer.array_layout == spool.offer.array_layout:
            yield from (unpack_arrays(chunk.rows) for chunk in spool.chunks())
        else:
            yield from (observations(offer, learned(rows)) for rows in spool.quotes())

    def _tried(self, result: ImportResult, others: Sequence[Import] | None) -> ImportResult:
        def prices(learner: Learner) -> dict[str, str]:
            # As in a preview, the paper's learner shows its price test, since that is the same in every quote.
            offer = learning.offer
            found = guard.typical_prices(offer, learner.policy, exploring=offer.design.paper is not None)
            return {name: offer.money.text(price) for name, price in found.items()}

        learning, spool = Learning(self._database, self._offer.key), self._spool
        after = before = prices(learning.learner)
        if others is not None and (spool.learned_rows or result.replaced):
            now = learning.offer
            days, sells_later = max(now.stock_days, spool.stock_days), now.sells_later or spool.has_later_sales
            learning.offer = replace(now, stock_days=days, sells_later=sells_later)
            after = prices(guard.model_with(learning, self._arrays(learning.offer, others)))
        return result.model_copy(update={"prices": after, "prices_before": before})

    def _has_more_than(self, same: Import) -> bool:
        """It has once blanks are read as declines."""

        def outcomes_in(chunks: Iterable[list[Quote]]) -> tuple[int, int]:
            each = [(a.reading & outcomes.REPORTED).bit_count() * outcomes.counts(a.reading) for b in chunks for a in b]
            return sum(each), len(each)

        places = imports.places(self._database, self._offer.key, same.import_id)
        stored = (imports.rows_at(self._database, self._offer, place) for place in places)
        return outcomes_in(self._spool.quotes()) > outcomes_in(stored)

    def _corrects_learned_rows(self) -> bool:
        earlier = (each for each in self._before if each.is_doubted and not each.held_for)
        chunks = (imports.keys_by_chunk(self._database, self._offer, each.import_id) for each in earlier)
        known = joined(keys for each in chunks for keys in each.values())["identity"]
        return len(known) > 0 and bool(np.isin(joined(self._spool.keys)["identity"], known[known != NONE]).any())

    def _warn_of_unknown(self, kinds: set[str]) -> None:
        known = self._nights.kinds | ({self._offer.names[0].casefold()} if len(self._nights.kinds) == 1 else set())
        if self._nights.kinds and (unknown := sorted(each for each in kinds if each.casefold() not in known)):
            self._findings.warn(
                "unknown_kinds",
                f"The calendar has no {', '.join(map(quoted, unknown[:10]))}, so those nights count on none of its "
                "rows yet. Add the rows, give each booking its room_type, or say with `words` which kind each is.",
            )

    def _result(self, shown: list[Finding], *, held: bool, **counts: int) -> ImportResult:
        texts = list(map(self._findings.text, shown))
        return ImportResult(import_id="", held=held, warnings=texts, findings=shown, **counts)


def _notice(code: str, detail: str) -> Finding:
    return Finding(code=code, severity="warning", detail=detail, option="trust" if "`trust`" in detail else None)


def _is_own_quote(database: Database, offer: Offer, row: Quote) -> bool:
    if not (row.quote_id and row.quote_id.isprintable()):
        return False
    with database.read() as connection:
        namesakes = quote_table.find(connection, [(offer.key.tenant_id, row.quote_id)]).values()
    return any((each.offer_id, each.created_at) == (offer.key.offer_id, row.created_at) for each in namesakes)
