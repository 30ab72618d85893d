"""One reading of a history file: its new rows are spooled, and all that is doubtful is found."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from statistics import median

import numpy as np

from bundlewise.calendar.holdout import DAYS_A_BLOCK, spans_dates
from bundlewise.db.database import Database
from bundlewise.files.layout import ImportOptions, Layout
from bundlewise.files.overlap import Match, Overlap
from bundlewise.files.plans import NO_OUTCOME
from bundlewise.files.reader import HistoryReader
from bundlewise.files.screening import PURCHASES_OF_ONE_PRODUCT, Screening
from bundlewise.files.staging import Spool
from bundlewise.files.tabular.table import Table
from bundlewise.offers.definition import BUNDLE
from bundlewise.offers.offer import Offer
from bundlewise.quotes import outcomes, quote_table
from bundlewise.quotes.quote import Quote

BOOKINGS = (
    "The file has only bookings. It teaches when people book and which dates are busy, which helps to price stock. "
    "It teaches nothing about prices, since it lacks the customers who did not buy."
)
OWN_QUOTES = "The file holds this offer's own quotes, which now count twice. If so, delete this import."
# Rows that are added to many that were there before may well all be purchases, up to this share of those.
FILLED_IN = 0.1

ENOUGH_SINGLES, MOST_PRICES = 10, 5000
_PAGE_IN_ROWS = (
    "Rows with one quote_id name different items, so all but one of a page look like refusals. "
    "Delete this import, and give each page one row, with its items in the column items."
)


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
        if Match.CORRECTS in matches:
            are_counted = outcomes.counts(np.array([row.reading for row in new], int))
            arrays = arrays[(matches[matches != Match.SAME] == Match.NEW)[are_counted]]
        screening.note_outcomes(arrays)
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
    spanning = [spans_dates(row.stock) for row in rows if row.stock]
    return DAYS_A_BLOCK if 2 * sum(spanning) > len(spanning) else int(bool(spanning))


def _is_own_quote(database: Database, offer: Offer, row: Quote) -> bool:
    if not (row.quote_id and row.quote_id.isprintable()):
        return False
    with database.read() as connection:
        namesakes = quote_table.find(connection, [(offer.key.tenant_id, row.quote_id)]).values()
    return any((each.offer_id, each.created_at) == (offer.key.offer_id, row.created_at) for each in namesakes)


class Doubts:
    def __init__(self, table: Table, offer: Offer) -> None:
        layout, self._findings, self._groups = Layout(offer.definition), table.findings, offer.definition.groups
        self._price_columns = {name: column for name, column in layout.price.items() if column in table.columns}
        self._has_items = layout.item in table.columns
        self._has_quantities = any(column in table.columns for column in layout.quantity.values())
        self._last: tuple[str, str | None] = "", None
        self._prices_seen: dict[str, set[int]] = {name: set() for name in self._price_columns}
        # Prices over the list price for one, with their quantities. They go by key, and by whether it is for several.
        self._ratios = defaultdict[tuple[str, bool], list[tuple[float, int]]](list)

    def note(self, quotes: Sequence[Quote]) -> None:
        for note, is_needed in (
            (self._note_tiers, self._groups),
            (self._note_item, self._has_items),
            (self._note_quantities, self._has_quantities),
        ):
            for quote in quotes if is_needed else ():
                note(quote)
        for name, seen in self._prices_seen.items():
            for quote in quotes:
                if len(seen) > 1:
                    break
                keys = quote.decision.keys
                if name in keys and outcomes.decode(quote.reading, len(keys))[keys.index(name)] is not None:
                    seen.add(quote.typical_prices[keys.index(name)])

    def warn_of_fixed_prices(self) -> None:
        for name in (name for name, prices in self._prices_seen.items() if len(prices) == 1):
            detail = f"The price of {name} never varies, so the file cannot show how price moves demand."
            self._findings.warn("fixed_price", detail, about=name)

    def hold_unit_prices(self) -> None:
        """A total for q units is about q times the price of one. Below the root of q times, it is nearer to that."""
        for name, column in self._price_columns.items():
            singles, several = ([*self._ratios[name, each]] for each in (False, True))
            usual = median(ratio for ratio, _ in singles) if len(singles) >= ENOUGH_SINGLES else 1
            if 2 * sum(ratio < usual * quantity**0.5 for ratio, quantity in several) > len(several):
                detail = "the prices look like those of one, but are read as totals for the quantity."
                self._findings.hold("unit_prices", f"{detail} Set `price_per` to unit or total.", column=column)

    def _note_item(self, quote: Quote) -> None:
        if quote.outcome.item:
            (quote_id, item), self._last = self._last, (quote.quote_id, quote.outcome.item)
            if quote_id and quote_id == quote.quote_id and item != quote.outcome.item:
                self._findings.warn("page_in_rows", _PAGE_IN_ROWS)

    def _note_quantities(self, quote: Quote) -> None:
        terms, decision = quote.terms, quote.decision
        references = dict(zip(terms.products, terms.references, strict=True))
        references[BUNDLE] = sum(references[name] for name in (terms.focal.name, *decision.bundled))
        for name, price in zip(decision.keys, quote.typical_prices, strict=True):
            quantity = terms.products.get(name, terms.focal).quantity
            if price and len(ratios := self._ratios[name, quantity > 1]) < MOST_PRICES:
                ratios.append((price * quantity / references[name], quantity))

    def _note_tiers(self, quote: Quote) -> None:
        bought = {name for name, is_bought in quote.answers(quote.reading).items() if is_bought}
        for group in self._groups:
            if len(bought.intersection(group)) > 1:
                detail = f"Some rows bought several of {', '.join(group)}. The most expensive counts."
                self._findings.warn("several_tiers", detail, about=group[0])
