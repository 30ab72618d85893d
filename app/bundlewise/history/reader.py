"""Reads a history file's rows as quotes, some thousands at a time and column by column."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import compress, islice
from typing import IO

from bundlewise.domain import outcomes
from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import NO_TIME, Decision, Quote
from bundlewise.domain.terms import Line, Terms
from bundlewise.errors import InvalidError, quoted
from bundlewise.history.amounts import AmountColumns
from bundlewise.history.items import read_items
from bundlewise.history.layout import Layout
from bundlewise.history.mistakes import Currencies, counts_purchases, says_totals, totals_row
from bundlewise.history.options import ImportOptions
from bundlewise.history.plans import NO_OUTCOME, PlanReader, RowPlan
from bundlewise.history.tabular.cells import MOST_REMEMBERED, Column, CovariateColumns, boolean, category_words
from bundlewise.history.tabular.dates import DateReader
from bundlewise.history.tabular.numbers import NumberReader
from bundlewise.history.tabular.opening import open_table
from bundlewise.history.tabular.table import Rows, Table
from bundlewise.pricing.data import Shifted
from bundlewise.schemas.base import to_micros
from bundlewise.schemas.covariates import BOOLEANS
from bundlewise.schemas.offers import BUNDLE

ROWS_A_CHUNK, CHARACTERS_A_CHUNK = 2000, 4_000_000
LONGEST_LABEL = 200


def open_history(
    file: IO[bytes], offer: Offer, options: ImportOptions, *, only_look: bool = False
) -> AbstractContextManager[Table]:
    layout, words = Layout(offer.definition), [*category_words(offer.definition.covariates), "€"]
    return open_table(file, layout.columns + layout.booking_columns, words, options, only_look=only_look)


class HistoryReader:
    def __init__(self, table: Table, offer: Offer, options: ImportOptions) -> None:
        self._table, self._offer, covariates = table, offer, offer.definition.covariates
        self._layout = layout = Layout(offer.definition)
        _check_columns(table, layout, offer.names[0])
        self._currencies = Currencies(table, layout, offer.money.code)
        of_an_export = {layout.shift, layout.excluded, layout.list_price[offer.names[0]]}
        table.is_as_written = not table.sheet and of_an_export <= set(table.header)  # until a cell shows otherwise
        numeric = [name for name, covariate in covariates.items() if covariate.type == "number"]
        numeric += [*layout.price.values(), *layout.list_price.values(), *layout.quantity.values()]
        numbers, dates = NumberReader(table, numeric), DateReader(table, layout.time)
        self._covariates = CovariateColumns(table, covariates, numbers)
        self._amounts = AmountColumns(table, offer, layout, numbers)
        declines = options.blank_outcome == "declined"
        self._plans = PlanReader(table, offer, layout, self._amounts.prices, blank_declines=declines)
        self._excluded = Column(table, layout.excluded, lambda text: BOOLEANS.get(text.casefold(), True))
        self._shift = Column(table, layout.shift, _shifted)
        self._time = Column(table, layout.time, lambda text: to_micros(dates.read(text)))
        self._items = Column(table, layout.items, str)
        self._id, self._item, self._tax_rate, self._refunded = (
            Column(table, name, lambda text: text[:LONGEST_LABEL], blanks=frozenset([""]))
            for name in (layout.quote_id, layout.item, layout.tax_rate, layout.refunded)
        )
        self._known_terms: dict[tuple[object, ...], Terms] = {}
        self._prices_seen: dict[str, set[int]] = {name: set() for name in layout.price}
        self._pending_shift = self._pending_blanks = 0
        self.skipped: Counter[str] = Counter()

    def chunks(self) -> Iterator[tuple[list[Quote], list[int]]]:
        """The rows that can be learned from, each with the number of rows without an outcome just before it.

        The other rows are counted in `skipped`.
        """
        rows = self._table.rows()
        while some := list(_up_to_a_chunk(rows)):
            try:
                yield self._read(Rows.of(some))
            except InvalidError:
                self._raise_the_first_error(some, is_the_end=not next(rows, None))
                raise

    def warnings(self) -> list[str]:
        """They are complete once all the rows have been read."""
        warnings = [*self._table.warnings, *self._covariates.warnings()]
        warnings += [f"{count} rows were skipped because they {why}." for why, count in self.skipped.items()]
        warnings += self._amounts.warnings.values()
        for name, prices in self._prices_seen.items():
            if len(prices) == 1:
                warnings.append(f"The price of {name} never varies, so the file cannot show how price moves demand.")
        return warnings

    def _raise_the_first_error(self, some: list[tuple[int, list[str]]], *, is_the_end: bool) -> None:
        columns = self._table.columns
        outcomes_at = [columns[column] for column in self._layout.bought.values() if column in columns]
        for line, cells in some:
            try:
                self._read(Rows.of([(line, cells)]))
            except InvalidError:
                if says_totals(cells) or (is_the_end and line == some[-1][0] and counts_purchases(cells, outcomes_at)):
                    raise totals_row(line) from None
                raise

    def _read(self, rows: Rows) -> tuple[list[Quote], list[int]]:
        shifts, are_included = self._shift.read(rows), [not each for each in self._excluded.read(rows)]
        rows = rows.where(are_included)
        prices = {name: column.read(rows) for name, column in self._amounts.prices.items()}
        plans = self._plans.read(rows, prices)
        shifts, blanks = self._carried_over(shifts, are_included, plans)
        if not all(are_kept := [type(plan) is RowPlan for plan in plans]):
            rows, prices = rows.where(are_kept), {name: list(compress(a, are_kept)) for name, a in prices.items()}
        kept = [plan for plan in plans if isinstance(plan, RowPlan)]
        self._currencies.check(rows)
        terms, ids = self._terms(rows, kept), [each or "" for each in self._id.read(rows)]
        times = [NO_TIME if each is None else each for each in self._time.read(rows)]
        for line, quote_id, time in zip(rows.lines, ids, times, strict=True):
            if quote_id and says_totals([quote_id]) and not (self._table.is_as_written and time != NO_TIME):
                raise totals_row(line)
        focal, decisions = self._offer.names[0], []
        for row, (lead, bundled, add_ons, _) in enumerate(kept):
            shown = {}
            for name in add_ons:
                shown[name] = prices[name][row]
            decisions.append(Decision._make((lead, {focal: prices[lead][row]}, bundled, shown, None, None, None)))
        reported, readings = [plan.outcome for plan in kept], [plan.outcome.bits for plan in kept]
        columns = ids, times, self._covariates.read(rows), terms, decisions, reported, readings
        quotes = list(map(Quote, *columns))
        for row in compress(range(len(shifts)), shifts):
            quotes[row] = quotes[row]._replace(after_shift=shifts[row] or 0)
        if any(each.name in self._table.columns for each in (self._items, self._item, self._tax_rate, self._refunded)):
            labels = (each.read(rows) for each in (self._item, self._tax_rate, self._refunded))
            quotes = list(map(self._with_booking, quotes, rows.lines, self._items.cells(rows), *labels))
        self._note_prices(quotes)
        return quotes, blanks

    def _carried_over(
        self, shifts: list[int | None], are_included: list[bool], plans: Sequence[RowPlan | str]
    ) -> tuple[list[int | None], list[int]]:
        """A skipped row hands its shift on to the next row that is kept, and is counted there if it is blank."""
        marks, blanks, rest = list[int | None](), [], iter(plans)
        for shift, is_included in zip(shifts, are_included, strict=True):
            self._pending_shift = shift or self._pending_shift
            if isinstance(plan := next(rest) if is_included else "are marked as excluded", str):
                self.skipped[plan] += 1
                self._pending_blanks += plan == NO_OUTCOME
            else:
                marks.append(self._pending_shift)
                blanks.append(self._pending_blanks)
                self._pending_shift = self._pending_blanks = 0
        return marks, blanks

    def _terms(self, rows: Rows, plans: list[RowPlan]) -> list[Terms]:
        scaling = [*self._amounts.list_prices.values(), *self._amounts.quantities.values()]
        present = [column for column in scaling if column.name in self._table.columns]
        kinds = list(zip(plans, *(column.cells(rows) for column in present), strict=True))
        if len(self._known_terms) > MOST_REMEMBERED // 10:
            self._known_terms.clear()
        for line, (plan, *cells) in (
            zip(rows.lines, kinds, strict=True) if set(kinds) - self._known_terms.keys() else ()
        ):
            if (plan, *cells) not in self._known_terms:
                by_column = {column.name: cell for column, cell in zip(present, cells, strict=True)}
                self._known_terms[plan, *cells] = self._terms_of(line, plan, by_column)
        return list(map(self._known_terms.__getitem__, kinds))

    def _terms_of(self, line: int, plan: RowPlan, cells: dict[str, str]) -> Terms:
        lines: list[Line] = []
        for name, usual in self._offer.usual_terms.products.items():
            if not lines or name in plan.bundled or name in plan.add_ons:
                columns = self._amounts.list_prices[name], self._amounts.quantities[name]
                list_price, quantity = (each.read_cell(line, cells.get(each.name, "")) for each in columns)
                self._table.is_as_written &= bool(lines) or list_price is not None
                usual = usual.times(quantity or 1)  # shops write 0 for what was not bought
                lines.append(usual.listed_at(name, list_price * usual.quantity) if list_price else usual)
        return Terms(lines[0], lines[1:])

    def _with_booking(
        self, quote: Quote, line: int, page: str, item: str | None, tax: str | None, refund: str | None
    ) -> Quote:
        # Many files have a column named items that holds a count, a note, or JSON of their own.
        if page.lstrip().startswith("{") and "list_price" in page:
            usual = self._offer.usual_terms.focal.times(quote.terms.focal.quantity)
            try:
                shown = read_items(page, usual.quantity, self._offer.money)
            except ValueError as error:
                raise self._items.error(line, str(error)) from None
            if item and item not in shown:
                raise self._item.error(line, f"{quoted(item)} is not among this row's items. Correct it")
            terms = replace(quote.terms, items=[usual.listed_at(name, amounts[0]) for name, amounts in shown.items()])
            decision = quote.decision._replace(alternatives={name: amounts[1] for name, amounts in shown.items()})
            quote = quote._replace(terms=terms, decision=decision)
        labels = {name: text for name, text in (("tax_rate", tax), ("refunded", refund)) if text}
        return quote._replace(outcome=quote.outcome._replace(item=item), labels=labels or None)

    def _note_prices(self, quotes: list[Quote]) -> None:
        for name, seen in self._prices_seen.items():
            for quote in quotes if self._layout.price[name] in self._table.columns else ():
                if len(seen) > 1:
                    break
                keys = quote.decision.keys
                if name in keys and outcomes.decode(quote.reading, len(keys))[keys.index(name)] is not None:
                    seen.add(quote.typical_prices[keys.index(name)])


def _up_to_a_chunk(rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    """A chunk of very long rows has fewer of them, to bound its memory."""
    size = 0
    for _ in range(ROWS_A_CHUNK // 20):
        yield from (some := list(islice(rows, 20)))
        if (size := size + sum([len("".join(cells)) + 8 * len(cells) for _, cells in some])) > CHARACTERS_A_CHUNK:
            return


def _shifted(text: str) -> int:
    return Shifted.MAYBE.value if text.casefold() == "maybe" else int(boolean(text))


def _check_columns(table: Table, layout: Layout, focal: str) -> None:
    for name in layout.price:
        pair = layout.price[name], layout.bought[name]
        for present, absent in (pair, pair[::-1]):
            if present in table.columns and absent not in table.columns:
                advice = " The file needs the offers that were declined too." if absent == pair[1] else ""
                raise InvalidError(f"The header has {present} but no {absent}. Add that column.{advice}")
    if layout.price[focal] not in table.columns and layout.price.get(BUNDLE) not in table.columns:
        raise InvalidError(f"The header has no {layout.price[focal]}. Add it, and {layout.bought[focal]}.")
