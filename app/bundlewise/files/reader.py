"""Reads a history file's rows as quotes, some thousands at a time and column by column."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain, compress, pairwise
from typing import Any, NamedTuple

from bundlewise.deciding.situation import SOLD_OUT, Decision
from bundlewise.files.amounts import AmountColumns, Currencies
from bundlewise.files.bookings import BookingColumns
from bundlewise.files.details import LONGEST_LABEL, Details
from bundlewise.files.findings import Findings
from bundlewise.files.layout import NIGHTS, READINGS, ROOMS, WAITING, ImportOptions, Layout
from bundlewise.files.opening import has_outcomes
from bundlewise.files.plans import PlanReader, RowPlan, TermsReader
from bundlewise.files.stays import StayColumns
from bundlewise.files.tabular.cells import NO_TEXT, Column, CovariateColumns, boolean, plain_ids
from bundlewise.files.tabular.dates import DateReader
from bundlewise.files.tabular.numbers import NumberReader
from bundlewise.files.tabular.table import Rows, Table
from bundlewise.offers.covariates import BOOLEANS
from bundlewise.offers.offer import Offer
from bundlewise.pricing.data import Shifted
from bundlewise.quotes.outcomes import UNREPORTED
from bundlewise.quotes.quote import BOOKINGS_ONLY, LEFT_OUT, NO_TIME, Quote
from bundlewise.times import DAY, END_OF_TIME, to_micros

NIGHTS_A_CHUNK = 50_000
NAMED_ROWS = 10  # of those that are skipped for one reason
EXCLUDED, NO_DATES = "are marked as excluded", "lack the time of the booking or the arrival"
# It stands in for the plan of a row that has an error, so that the row's other cells are checked too.
_UNKNOWN = RowPlan("", (), (), UNREPORTED, 0)

_TOTALS = re.compile(r"(grand |sub-? ?)?totals?( g[ée]n[ée]ral)?|sum|summe|gesamt(summe|ergebnis)?|ergebnis|somme|suma")


class Setting(NamedTuple):
    """What a file is read against, besides the offer and the options."""

    now: int = END_OF_TIME
    kinds: Collection[str] = ()  # of the calendar
    as_bookings: bool = False  # a file without outcomes is a list of bookings in any case
    nights_are_units: bool = True  # in a file that has no quantity


class HistoryReader:
    def __init__(self, table: Table, offer: Offer, options: ImportOptions, setting: Setting) -> None:
        self._table, self._focal, covariates = table, offer.names[0], offer.definition.covariates
        self._layout = layout = Layout(offer.definition)
        self.is_bookings = setting.as_bookings or not has_outcomes(table, layout)
        quantity, self._latest = layout.quantity[self._focal], setting.now + 2 * DAY
        self.counts_nights = (
            setting.nights_are_units
            and not self.is_bookings
            and NIGHTS in table.columns.keys() - covariates.keys()
            and not {quantity, layout.items} & table.columns.keys()
        )
        if self.counts_nights:
            table.read_as(table.columns[NIGHTS], quantity)
        prices = *layout.price.values(), *layout.list_price.values()
        self._currencies = Currencies(table, prices, layout.currency, layout.price, offer.money.code)
        of_an_export = {layout.shift, layout.excluded, layout.list_price[self._focal]}
        table.is_as_written = not table.sheet and of_an_export <= set(table.header)  # until a cell shows otherwise
        numeric = [name for name, covariate in covariates.items() if covariate.type == "number"]
        numbers = NumberReader(table, [*numeric, *layout.numeric, *{NIGHTS, ROOMS}.difference(covariates)])
        self._covariates = CovariateColumns(table, {} if self.is_bookings else covariates, numbers)
        self._amounts = AmountColumns(table, offer, layout, numbers, options)
        self._plans = PlanReader(table, offer, layout, blank_declines=options.blank_outcome == "declined")
        self._terms = TermsReader(table, offer, layout, self._amounts, numbers)
        self._details = Details(table, offer, layout, self._amounts, numbers)
        self._stays = StayColumns(table, offer, layout, numbers, setting.kinds, is_list=self.is_bookings)
        self._bookings = None
        if self.is_bookings:
            has_lengths = self._stays.has_lengths
            self._bookings = BookingColumns(
                table, offer, layout, self._amounts, numbers, options, has_lengths=has_lengths
            )
        self._excluded = Column(table, layout.excluded, lambda text: BOOLEANS.get(text.casefold(), True) and text)
        self._shift = Column(table, layout.shift, _shifted)
        dates = DateReader(table, layout.time, layout.dates, offer.zone)
        self._time = Column(table, layout.time, lambda text: to_micros(dates.read(text)), at_once=dates.plain_times)
        ids = Column(table, layout.quote_id, lambda text: text[:LONGEST_LABEL], NO_TEXT, at_once=plain_ids)
        self._id, self._pending_shift = self._bookings.ids if self._bookings else ids, 0
        self.skipped: Counter[str] = Counter()
        self._first_skipped: dict[str, list[int]] = {}

    def chunks(self) -> Iterator[list[Quote]]:
        """The rows to keep. The others are counted in `skipped`. Errors are raised together at the end."""
        findings = self._table.findings
        for rows, following in pairwise(chain(self._table.chunks(), [None])):
            assert rows is not None
            quotes = self._read(rows)
            if findings.bad_rows:
                self._look_for_totals(rows, is_the_end=not following)
                continue
            # A few characters can stand for a year of nights, so the table's chunks alone do not bound the memory.
            nights = sum(len(quote.stock) for quote in quotes) if self._stays.is_present else 0
            size = max(len(quotes) // (1 + nights // NIGHTS_A_CHUNK), 1)
            for start in range(0, len(quotes), size):
                yield quotes[start : start + size]
        if self._bookings and (rest := self._bookings.rest()):
            yield rest
        findings.raise_errors()
        for why, count in self.skipped.items():
            lines = self._first_skipped[why]
            named = f"row{'s' * (count > 1)} {', '.join(map(str, lines))}"
            more = f" and {count - len(lines)} more" * (count > len(lines))
            findings.warn("rows_skipped", f"{count} rows were skipped because they {why}: {named}{more}.", about=why)

    def _look_for_totals(self, rows: Rows, *, is_the_end: bool) -> None:
        columns, findings = self._table.columns, self._table.findings
        outcomes_at = [columns[column] for column in self._layout.bought.values() if column in columns]
        bad = rows.where([line in findings.bad_rows for line in rows.lines])
        for line, *cells in zip(bad.lines, *bad.columns, strict=True):
            if says_totals(cells) or (is_the_end and line == rows.lines[-1] and counts_purchases(cells, outcomes_at)):
                report_totals(findings, line)

    def _read(self, everything: Rows) -> list[Quote]:
        reasons = self._why_left_out(everything)
        rows = everything.where(are_included := [reason != EXCLUDED for reason in reasons])
        prices = self._amounts.prices(rows)
        plans = self._plans.read(rows, prices, list(compress(reasons, are_included)))
        if bad_rows := self._table.findings.bad_rows:
            plans = [_UNKNOWN if line in bad_rows else plan for line, plan in zip(rows.lines, plans, strict=True)]
        shifts = self._shifts(everything, are_included, plans)
        if len(kept := [plan for plan in plans if type(plan) is RowPlan]) < len(plans):
            are_kept = [type(plan) is RowPlan for plan in plans]
            rows, prices = rows.where(are_kept), {name: list(compress(a, are_kept)) for name, a in prices.items()}
        quotes = self._quotes(rows, kept, prices, shifts)
        self._currencies.check(rows)
        self._details.add(rows, quotes)
        quotes = self._stays.add(rows, quotes)
        if not self._bookings:
            return quotes
        are_dated = [bool(quote.stock) and quote.created_at != NO_TIME for quote in quotes]
        for line in (line for line, is_dated in zip(rows.lines, are_dated, strict=True) if not is_dated):
            self._skip(line, NO_DATES)
        rows, quotes = rows.where(are_dated), list(compress(quotes, are_dated))
        return list(self._bookings.whole(rows.lines, self._bookings.add(rows, quotes)))

    def _why_left_out(self, rows: Rows) -> list[str | None]:
        """A row that is excluded for one of our own reasons is kept, if it has stock or money."""
        usual = BOOKINGS_ONLY if self.is_bookings else None
        if not any(reasons := self._excluded.read(rows)):
            return [usual] * len(reasons)
        if WAITING in reasons:
            reasons = _without_waiting(reasons, self._plans.outcomes_of_leads(rows))
        figures = (column.cells(rows) for column in self._details.figures.values())
        cells = zip(self._details.stock.read(rows), *figures, strict=True)
        have_value = (bool(stock or re.search("[1-9]", "".join(money))) for stock, *money in cells)
        return [
            usual if not reason else reason if has_value and reason in READINGS else EXCLUDED
            for reason, has_value in zip(reasons, have_value, strict=True)
        ]

    def _shifts(self, rows: Rows, are_included: list[bool], plans: Sequence[RowPlan | str]) -> list[int]:
        """Notes the rows that are skipped. A shift is handed on to the next row that is learned from."""
        shifts = self._shift.read(rows)
        if all(are_included) and str not in map(type, set(plans)) and not any(shifts) and not self._pending_shift:
            return [0] * len(plans)
        marks, rest = [], iter(plans)
        for line, shift, is_included in zip(rows.lines, shifts, are_included, strict=True):
            self._pending_shift = shift or self._pending_shift
            if isinstance(plan := next(rest) if is_included else EXCLUDED, str):
                self._skip(line, plan)
            else:
                marks.append(0 if plan.left_out else self._pending_shift)
                self._pending_shift -= marks[-1]
        return marks

    def _skip(self, line: int, why: str) -> None:
        self.skipped[why] += 1
        if self.skipped[why] <= NAMED_ROWS:
            self._first_skipped.setdefault(why, []).append(line)

    def _quotes(
        self, rows: Rows, plans: list[RowPlan], prices: Mapping[str, Sequence[Any]], shifts: list[int]
    ) -> list[Quote]:
        terms, ids = self._terms.read(rows, plans), [each or "" for each in self._id.read(rows)]
        times = [NO_TIME if each is None else each for each in self._time.read(rows)]
        for line, time in zip(rows.lines, times, strict=True) if max(times, default=0) > self._latest else ():
            if time > self._latest:
                self._time.report(line, "it is in the future. Check its year, and the `date_order`")
        for line, quote_id, time in zip(rows.lines, ids, times, strict=True) if self._id.is_present else ():
            if (
                not quote_id[-1:].isdigit()
                and says_totals([quote_id])
                and not (self._layout.shift in self._table.columns and time != NO_TIME)
            ):
                report_totals(self._table.findings, line)
        decisions = [self._decision(plan, prices, row) for row, plan in enumerate(plans)]
        fields = zip(ids, times, self._covariates.read(rows), terms, decisions, strict=True)
        quotes = [Quote(*own, plan.outcome, plan.reading) for own, plan in zip(fields, plans, strict=True)]
        for row, (plan, shift) in enumerate(zip(plans, shifts, strict=True)):
            if shift or plan.left_out:
                labels = {LEFT_OUT: plan.left_out} if plan.left_out else None
                quotes[row] = quotes[row]._replace(after_shift=shift, labels=labels)
        return quotes

    def _decision(self, plan: RowPlan, prices: Mapping[str, Sequence[Any]], row: int) -> Decision:
        if not (lead := plan.lead):
            return SOLD_OUT
        add_ons = {name: prices[name][row] for name in plan.add_ons}
        return Decision(lead, {self._focal: prices[lead][row] or 0}, plan.bundled, add_ons)


def _without_waiting(reasons: list[Any], answers: Sequence[bool | None]) -> list[Any]:
    """Outcomes that were reported count although they had not been read, unless declines may be silent."""
    waiting = Counter(answer for reason, answer in zip(reasons, answers, strict=True) if reason == WAITING)
    counted = (False, True) if waiting[False] > waiting[None] else (False,)
    return [None if a == WAITING and answer in counted else a for a, answer in zip(reasons, answers, strict=True)]


def _shifted(text: str) -> int:
    return Shifted.MAYBE.value if text.casefold() == "maybe" else int(boolean(text))


def says_totals(cells: Iterable[str]) -> bool:
    return any(_TOTALS.fullmatch(cell.strip(" :*").casefold()) for cell in cells)


def counts_purchases(cells: list[str], outcome_columns: Collection[int]) -> bool:
    return any(re.fullmatch(r"[2-9]|[1-9][0-9]+", cells[index].strip()) for index in outcome_columns)


def report_totals(findings: Findings, line: int) -> None:
    findings.withdraw(line)
    findings.error("totals_row", "it looks like a row of totals, and not one offer. Remove it.", row=line)
