"""Reads a history file's rows as quotes, some thousands at a time and column by column."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain, compress, islice, pairwise
from typing import IO, Any

from bundlewise.deciding.situation import SOLD_OUT, Decision
from bundlewise.errors import quoted
from bundlewise.files.amounts import AmountColumns, Currencies
from bundlewise.files.details import LONGEST_LABEL, Details
from bundlewise.files.findings import FileColumn, FileColumns, Findings
from bundlewise.files.layout import ARRIVAL, BOOKINGS_ONLY, LABEL, NIGHTS, READINGS, ROOMS, ImportOptions, Layout
from bundlewise.files.plans import NO_OUTCOME, PlanReader, RowPlan, TermsReader
from bundlewise.files.stays import StayColumns, aliases
from bundlewise.files.tabular.cells import NO_TEXT, Column, CovariateColumns, DateReader, boolean, category_words
from bundlewise.files.tabular.header import HEADER_WITHIN_LINES
from bundlewise.files.tabular.numbers import NumberReader
from bundlewise.files.tabular.sheets import open_table
from bundlewise.files.tabular.table import Rows, Table, Wanted
from bundlewise.offers.covariates import BOOLEANS
from bundlewise.offers.definition import BUNDLE
from bundlewise.offers.offer import Offer
from bundlewise.pricing.data import Shifted
from bundlewise.quotes.outcomes import UNREPORTED
from bundlewise.quotes.quote import NO_TIME, Quote
from bundlewise.times import to_micros

MOST_ERRORS = 100
MOST_COLUMNS, EXAMPLES = 300, 3

NIGHTS_A_CHUNK = 50_000
NAMED_ROWS = 10  # of those that are skipped for one reason
EXCLUDED, NO_DATES = "are marked as excluded", "lack the time of the booking or the arrival"
# It stands in for the plan of a row that has an error, so that the row's other cells are checked too.
_UNKNOWN = RowPlan("", (), (), UNREPORTED, 0)

_TOTALS = re.compile(r"(grand |sub-? ?)?totals?( g[ée]n[ée]ral)?|sum|summe|gesamt(summe|ergebnis)?|ergebnis|somme|suma")


@contextmanager
def open_history(file: IO[bytes], offer: Offer, options: ImportOptions, *, only_look: bool = False) -> Iterator[Table]:
    layout, words = Layout(offer.definition), [*category_words(offer.definition.covariates), "€"]
    wanted = Wanted({*layout.price.values(), *layout.bought.values()}, layout.optional, MOST_ERRORS)
    with open_table(file, layout.known, words, options, wanted, only_look=only_look) as table:
        if not has_outcomes(table, layout):
            table.adopt(aliases(layout))
        if not only_look:
            _check_columns(table, layout, offer.names[0])
        yield table


def has_outcomes(table: Table, layout: Layout) -> bool:
    return any(column in table.columns for column in layout.bought.values())


def file_columns(file: IO[bytes], offer: Offer, options: ImportOptions) -> FileColumns:
    """A file's own headers, for someone who is about to map them to ours."""
    with open_history(file, offer, options, only_look=True) as table:
        rows = [cells for _, cells in islice(table.rows(), 30)]
    ours, columns = {index: name for name, index in table.columns.items()}, []
    for index, cell in enumerate(table.header[:MOST_COLUMNS]):
        examples = list(dict.fromkeys(row[index][:60] for row in rows if row[index].strip()))[:EXAMPLES]
        if (header := table.title(index) if cell.strip() else "") or examples:
            columns.append(FileColumn(number=index + 1, header=header, read_as=ours.get(index), examples=examples))
    choices = Layout(offer.definition).choices
    return FileColumns(
        sheets=table.sheets, sheet=table.sheet, header_row=table.header_line, columns=columns, choices=choices
    )


def _check_columns(table: Table, layout: Layout, focal: str) -> None:
    findings, columns = table.findings, table.columns
    other_sheet = f" The sheet {quoted(table.sheet)} was read. For another, set `sheet`." * (len(table.sheets) > 1)
    if not columns:
        raise findings.refusal(
            "no_header",
            f"No header was found in the first {HEADER_WITHIN_LINES} lines. Add a line that names the columns, such "
            f"as {layout.price[focal]} and {layout.bought[focal]}. Or map yours with `columns`.{other_sheet}",
        )
    if ARRIVAL in columns and not has_outcomes(table, layout):
        if layout.time not in columns:
            detail = (
                f"The header has no {layout.time}, for when each booking was made. Add it, or map it with `columns`."
            )
            findings.error("missing_column", detail)
    else:
        for pair in zip(layout.price.values(), layout.bought.values(), strict=True):
            for present, absent in (pair, pair[::-1]):
                if present in columns and absent not in columns:
                    advice = " The file needs the offers that were declined too." if absent == pair[1] else ""
                    findings.error("missing_column", f"The header has {present} but no {absent}. Add it.{advice}")
        findings.raise_errors()
        if layout.price[focal] not in columns and layout.price.get(BUNDLE) not in columns:
            findings.error(
                "missing_column",
                f"The header has no {layout.price[focal]}. Add it and {layout.bought[focal]}, or map yours with "
                f"`columns`. A list of bookings needs {layout.time} and {ARRIVAL} instead.{other_sheet}",
            )
    findings.raise_errors()
    if extra := [quoted(table.title(index)) for index in table.unknown[:20]]:
        findings.warn("ignored_columns", f"These columns are not in the offer, and were ignored: {', '.join(extra)}.")


class HistoryReader:
    """A file without outcomes is a list of bookings. With `as_bookings`, so is any other."""

    def __init__(self, table: Table, offer: Offer, options: ImportOptions, *, as_bookings: bool = False) -> None:
        self._table, self._focal, covariates = table, offer.names[0], offer.definition.covariates
        self._layout = layout = Layout(offer.definition)
        self.is_bookings = as_bookings or not has_outcomes(table, layout)
        self._currencies = Currencies(table, layout, offer.money.code)
        of_an_export = {layout.shift, layout.excluded, layout.list_price[self._focal]}
        table.is_as_written = not table.sheet and of_an_export <= set(table.header)  # until a cell shows otherwise
        numeric = [name for name, covariate in covariates.items() if covariate.type == "number"]
        numbers = NumberReader(table, [*numeric, *layout.numeric, *{NIGHTS, ROOMS}.difference(covariates)])
        self._covariates = CovariateColumns(table, {} if self.is_bookings else covariates, numbers)
        self._amounts = AmountColumns(table, offer, layout, numbers, options)
        self._plans = PlanReader(table, offer, layout, blank_declines=options.blank_outcome == "declined")
        self._terms = TermsReader(table, offer, layout, self._amounts, numbers)
        self._details = Details(table, offer, layout, self._amounts, numbers, is_bookings=self.is_bookings)
        self._stays = StayColumns(table, offer, layout, numbers, is_optional=not self.is_bookings)
        self._excluded = Column(table, layout.excluded, lambda text: BOOLEANS.get(text.casefold(), True) and text)
        self._shift = Column(table, layout.shift, _shifted)
        dates = DateReader(table, layout.time, layout.dates, offer.zone)
        self._time = Column(table, layout.time, lambda text: to_micros(dates.read(text)))
        self._id = Column(table, layout.quote_id, lambda text: text[:LONGEST_LABEL], NO_TEXT)
        self._pending_shift = self._pending_blanks = 0
        self.skipped: Counter[str] = Counter()
        self._first_skipped: dict[str, list[int]] = {}

    def chunks(self) -> Iterator[tuple[list[Quote], list[int]]]:
        """The rows to keep, each with the number of rows without an outcome just before it.

        The other rows are counted in `skipped`. Errors are raised together, once there are too many or at the end.
        """
        findings = self._table.findings
        for rows, following in pairwise(chain(self._table.chunks(), [None])):
            assert rows is not None
            quotes, blanks = self._read(rows)
            if findings.bad_rows:
                self._look_for_totals(rows, is_the_end=not following)
                continue
            # A few characters can stand for a year of nights, so the table's chunks alone do not bound the memory.
            nights = sum(len(quote.stock) for quote in quotes) if self._stays.is_present else 0
            size = max(len(quotes) // (1 + nights // NIGHTS_A_CHUNK), 1)
            for start in range(0, len(quotes), size):
                yield quotes[start : start + size], blanks[start : start + size]
        findings.raise_errors()
        for why, count in self.skipped.items():
            lines = self._first_skipped[why]
            named = f"{'row' if self._table.sheet else 'line'}{'s' * (count > 1)} {', '.join(map(str, lines))}"
            more = f" and {count - len(lines)} more" * (count > len(lines))
            findings.warn("rows_skipped", f"{count} rows were skipped because they {why}: {named}{more}.", about=why)

    def _look_for_totals(self, rows: Rows, *, is_the_end: bool) -> None:
        columns, findings = self._table.columns, self._table.findings
        outcomes_at = [columns[column] for column in self._layout.bought.values() if column in columns]
        bad = rows.where([line in findings.bad_rows for line in rows.lines])
        for line, *cells in zip(bad.lines, *bad.columns, strict=True):
            if says_totals(cells) or (is_the_end and line == rows.lines[-1] and counts_purchases(cells, outcomes_at)):
                report_totals(findings, line)

    def _read(self, everything: Rows) -> tuple[list[Quote], list[int]]:
        reasons = self._why_left_out(everything)
        rows = everything.where(are_included := [reason != EXCLUDED for reason in reasons])
        prices = self._amounts.prices(rows)
        plans = self._plans.read(rows, prices, list(compress(reasons, are_included)))
        if bad_rows := self._table.findings.bad_rows:
            plans = [_UNKNOWN if line in bad_rows else plan for line, plan in zip(rows.lines, plans, strict=True)]
        shifts, blanks = self._carried_over(everything, are_included, plans)
        if len(kept := [plan for plan in plans if type(plan) is RowPlan]) < len(plans):
            are_kept = [type(plan) is RowPlan for plan in plans]
            rows, prices = rows.where(are_kept), {name: list(compress(a, are_kept)) for name, a in prices.items()}
        quotes = self._quotes(rows, kept, prices, shifts)
        self._currencies.check(rows)
        self._details.add(rows, quotes)
        if self._stays.is_present:
            quotes = self._stays.add(rows, quotes)
        if self.is_bookings:
            are_dated = [bool(quote.stock) and quote.created_at != NO_TIME for quote in quotes]
            for line in (line for line, is_dated in zip(rows.lines, are_dated, strict=True) if not is_dated):
                self._skip(line, NO_DATES)
            return list(compress(quotes, are_dated)), list(compress(blanks, are_dated))
        return quotes, blanks

    def _why_left_out(self, rows: Rows) -> list[str | None]:
        """A row that is excluded for one of our own reasons is kept, if it has stock or money."""
        usual = BOOKINGS_ONLY if self.is_bookings else None
        if not any(reasons := self._excluded.read(rows)):
            return [usual] * len(reasons)
        figures = (column.cells(rows) for column in self._details.figures.values())
        cells = zip(self._details.stock.read(rows), *figures, strict=True)
        have_value = (bool(stock or re.search("[1-9]", "".join(money))) for stock, *money in cells)
        return [
            usual if not reason else reason if has_value and reason in READINGS else EXCLUDED
            for reason, has_value in zip(reasons, have_value, strict=True)
        ]

    def _carried_over(
        self, rows: Rows, are_included: list[bool], plans: Sequence[RowPlan | str]
    ) -> tuple[list[int], list[int]]:
        """A shift is handed on to the next row that is learned from. A blank row counts at the next that is kept."""
        shifts, nothing = self._shift.read(rows), [0] * len(rows.lines)
        is_plain = all(are_included) and not any(isinstance(plan, str) for plan in set(plans))
        if is_plain and not any(shifts) and not self._pending_shift and not self._pending_blanks:
            return nothing, nothing
        marks, blanks, rest = [], [], iter(plans)
        for line, shift, is_included in zip(rows.lines, shifts, are_included, strict=True):
            self._pending_shift = shift or self._pending_shift
            if isinstance(plan := next(rest) if is_included else EXCLUDED, str):
                self._skip(line, plan)
                self._pending_blanks += plan == NO_OUTCOME
            else:
                marks.append(0 if plan.left_out else self._pending_shift)
                blanks.append(self._pending_blanks)
                self._pending_shift, self._pending_blanks = self._pending_shift - marks[-1], 0
        return marks, blanks

    def _skip(self, line: int, why: str) -> None:
        self.skipped[why] += 1
        if self.skipped[why] <= NAMED_ROWS:
            self._first_skipped.setdefault(why, []).append(line)

    def _quotes(
        self, rows: Rows, plans: list[RowPlan], prices: Mapping[str, Sequence[Any]], shifts: list[int]
    ) -> list[Quote]:
        terms, ids = self._terms.read(rows, plans), [each or "" for each in self._id.read(rows)]
        times = [NO_TIME if each is None else each for each in self._time.read(rows)]
        for line, quote_id, time in zip(rows.lines, ids, times, strict=True) if self._id.is_present else ():
            if says_totals([quote_id]) and not (self._layout.shift in self._table.columns and time != NO_TIME):
                report_totals(self._table.findings, line)
        quotes, covariates = [], self._covariates.read(rows)
        for row, plan in enumerate(plans):
            decision = SOLD_OUT
            if lead := plan.lead:
                add_ons = {name: prices[name][row] for name in plan.add_ons}
                decision = Decision(lead, {self._focal: prices[lead][row] or 0}, plan.bundled, add_ons)
            quotes.append(
                Quote(
                    quote_id=ids[row],
                    created_at=times[row],
                    covariates=covariates[row],
                    terms=terms[row],
                    decision=decision,
                    outcome=plan.outcome,
                    reading=plan.reading,
                    after_shift=shifts[row],
                    labels={LABEL: plan.left_out} if plan.left_out else None,
                )
            )
        return quotes


def _shifted(text: str) -> int:
    return Shifted.MAYBE.value if text.casefold() == "maybe" else int(boolean(text))


def says_totals(cells: Iterable[str]) -> bool:
    return any(_TOTALS.fullmatch(cell.strip(" :*").casefold()) for cell in cells)


def counts_purchases(cells: list[str], outcome_columns: Collection[int]) -> bool:
    return any(re.fullmatch(r"[2-9]|[1-9][0-9]+", cells[index].strip()) for index in outcome_columns)


def report_totals(findings: Findings, line: int) -> None:
    findings.withdraw(line)
    findings.error("totals_row", "it looks like a row of totals, and not one offer. Remove it.", row=line)
