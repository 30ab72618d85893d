"""One reading of a history file: its new rows are spooled, and all that is doubtful about them is reported."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from bundlewise.domain import outcomes
from bundlewise.domain.holdout import DAYS_A_BLOCK, spans_dates
from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import Quote
from bundlewise.history.doubts import Doubts
from bundlewise.history.options import ImportOptions
from bundlewise.history.overlap import Match, Overlap
from bundlewise.history.plans import NO_OUTCOME
from bundlewise.history.reader import HistoryReader
from bundlewise.history.screening import PURCHASES_OF_ONE_PRODUCT, Screening
from bundlewise.history.spool import Spool
from bundlewise.history.tabular.table import Table
from bundlewise.store import quotes
from bundlewise.store.engine.database import Database

BOOKINGS = (
    "The file has only bookings. It teaches when people book and which dates are busy, which helps to price stock. "
    "It teaches nothing about prices, since it lacks the customers who did not buy."
)
OWN_QUOTES = "The file holds this offer's own quotes, which now count twice. If so, delete this import."
# Rows that are added to many that were there before may well all be purchases, up to this share of those.
FILLED_IN = 0.1


@dataclass
class Checked:
    skipped: int
    could_be_bookings: bool  # it has outcomes, but all are purchases of stock
    stock_days: int  # of the offer that it was exported from, as far as its rows show


def check(
    database: Database, table: Table, options: ImportOptions, overlap: Overlap, spool: Spool, *, as_bookings: bool
) -> Checked:
    offer, findings = spool.offer, table.findings
    reader = HistoryReader(table, offer, options, as_bookings=as_bookings)
    screening, doubts = Screening(offer), Doubts(table, offer)
    own_quotes, old_blanks, stock_days, all_booked = False, 0, 0, not reader.is_bookings
    for rows, blanks in reader.chunks():
        matches = overlap.match(rows)
        counted, arrays = spool.add(new := list(compress(rows, (matches != Match.SAME).tolist())))
        doubts.note(counted)
        screening.note_prices(counted, arrays)
        # A file of corrections may have any mix of outcomes.
        are_counted = outcomes.counts(np.array([row.reading for row in new], int))
        screening.note_outcomes(arrays[(matches[matches != Match.SAME] == Match.NEW)[are_counted]])
        # Rows without an outcome are never stored, so they are taken to be as old as the row that follows them.
        old_blanks += sum(compress(blanks, matches.tolist()))
        own_quotes = own_quotes or any(_is_own_quote(database, offer, row) for row in rows[-1:])
        all_booked = all_booked and all(row.stock and row.reading & outcomes.LEAD_BOUGHT for row in rows)
        stock_days = max(stock_days, _stock_days(offer, counted)) if table.is_as_written else 0
    if not (skipped := reader.skipped.total() + overlap.repeated) and not spool.rows:
        raise findings.refusal("no_rows", "The file has a header but no rows. Add one for each offer made.")

    screening.note_blanks(reader.skipped[NO_OUTCOME] - old_blanks)
    if spool.learned_rows:
        by_chance = max(PURCHASES_OF_ONE_PRODUCT - 1, int(FILLED_IN * overlap.repeated)) * overlap.follows_learned_rows
        for code, detail in screening.reasons(is_an_export=table.is_as_written, chance_purchases=by_chance):
            findings.hold(code, detail, about=detail)
        if not options.price_per and not table.is_as_written:
            doubts.hold_unit_prices()
        for detail in () if findings.holds or by_chance else screening.warnings():
            findings.warn("only_purchases", detail, about=detail)
        doubts.warn_of_fixed_prices()
    if reader.is_bookings:
        findings.warn("bookings_only", BOOKINGS)
    overlap.report(findings)
    if own_quotes:
        findings.warn("own_quotes", OWN_QUOTES)
    is_partial = reader.skipped[NO_OUTCOME] or overlap.repeats_learned_rows or table.is_as_written
    return Checked(skipped, all_booked and spool.learned_rows > 0 and not is_partial, stock_days)


def _stock_days(offer: Offer, rows: Sequence[Quote]) -> int:
    spanning = [spans_dates(row.stock, offer.utc_offset) for row in rows if row.stock]
    return DAYS_A_BLOCK if 2 * sum(spanning) > len(spanning) else int(bool(spanning))


def _is_own_quote(database: Database, offer: Offer, row: Quote) -> bool:
    if not (row.quote_id and row.quote_id.isprintable()):
        return False
    with database.read() as connection:
        namesakes = quotes.find(connection, [(offer.key.tenant_id, row.quote_id)]).values()
    return any((each.offer_id, each.created_at) == (offer.key.offer_id, row.created_at) for each in namesakes)
