"""Typed columns: each turns its cells into values, and reports those that it cannot read."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cached_property, lru_cache
from typing import Any, TypeVar

from dateutil import parser

from bundlewise.errors import InvalidError, quoted
from bundlewise.files.tabular.numbers import NumberReader
from bundlewise.files.tabular.table import Rows, Table
from bundlewise.files.tabular.text import squeezed, unescape
from bundlewise.offers.covariates import (
    BOOLEANS,
    LONGEST_CATEGORY,
    CategoryCovariate,
    Covariate,
    NumberCovariate,
    Value,
)
from bundlewise.times import in_zone

T = TypeVar("T")
LARGEST_SHARE = 10  # a covariate whose range goes further counts percentages from 0 to 100
BLANKS = frozenset(("", "na", "n/a", "#n/a", "null", "none", "nan", "-", "–", "—", "\\n"))
NO_TEXT = frozenset(("", "#n/a"))  # NA and NAN are real codes, so they are no missing ids
MOST_REMEMBERED = 50_000

_NUMERIC_DATE = re.compile(r"([0-9]{1,4})([./-]) ?([0-9]{1,2})\2 ?([0-9]{1,4})\.?(?:[ ,T]+(.*))?")
_OFFSET = re.compile(r":[0-9]{2}.*[+−-][0-9]")
_NAMED_OFFSET = re.compile(
    r":[0-9]{2}(?:[.,][0-9]+)?\s*+(?:[AP]M\b)?+\s*+(?P<zone>[A-Z]+)\s*(?=[+-][0-9])", re.IGNORECASE
)
_UNLIKE_DEFAULTS = datetime.fromisoformat("2001-01-01"), datetime.fromisoformat("2003-03-03")


class Column(dict[str, T | None]):
    """It remembers each cell's value, since cells recur. A column that the file lacks reads as blank throughout.

    A cell that cannot be read is reported, and reads as blank. That is only a warning if the column `is_optional`.
    """

    def __init__(
        self,
        table: Table,
        name: str,
        parse: Callable[[str], T],
        blanks: frozenset[str] = BLANKS,
        *,
        is_optional: bool = False,
    ) -> None:
        self.name, self._table, self._index = name, table, table.columns.get(name)
        self._parse, self._blanks, self._is_optional = parse, blanks, is_optional
        self.is_present = self._index is not None

    def __missing__(self, cell: str) -> T | None:
        if len(self) >= MOST_REMEMBERED:
            self.clear()
        text = unescape(cell)
        self[cell] = value = None if text.casefold() in self._blanks else self._parse(text)
        return value

    def cells(self, rows: Rows) -> Sequence[str]:
        return [""] * len(rows.lines) if self._index is None else rows.columns[self._index]

    def read(self, rows: Rows) -> list[T | None]:
        if not self.is_present:
            return [None] * len(rows.lines)
        try:
            return list(map(self.__getitem__, self.cells(rows)))
        except ValueError:
            return list(map(self.read_cell, rows.lines, self.cells(rows)))

    def read_cell(self, line: int, cell: str) -> T | None:
        try:
            return self[cell]
        except ValueError as error:
            is_stray = self._table.may_have_a_stray_byte(cell)
            self.report(line, f"{error}{'. The cell seems to hold a stray byte' * is_stray}")
            return None

    def report(self, line: int, problem: str) -> None:
        if self._is_optional:
            detail = f"{problem}. Such cells were ignored."
            self._table.findings.warn("ignored_cells", detail, row=line, column=self.name)
        else:
            self._table.findings.error("invalid_cell", f"{problem}.", row=line, column=self.name)

    def error(self, line: int, problem: str) -> InvalidError:
        """For a reader that cannot go on."""
        return self._table.findings.refusal("invalid_cell", f"{problem}.", row=line, column=self.name)


def boolean(text: str) -> bool:
    if (answer := BOOLEANS.get(text.casefold())) is None:
        raise ValueError(f"{quoted(text)} is neither yes nor no. Use yes/no, true/false or 1/0")
    return answer


def category_words(covariates: Mapping[str, Covariate]) -> list[str]:
    return [value for each in covariates.values() if isinstance(each, CategoryCovariate) for value in each.values]


class CovariateColumns:
    def __init__(self, table: Table, covariates: Mapping[str, Covariate], numbers: NumberReader) -> None:
        self._table, self._numbers = table, numbers
        for name in (each for each in covariates if each not in table.columns):
            detail = f"There is no column {name}, so it counts as typical in every row."
            table.findings.warn("missing_covariate", detail, about=name)
        self._columns = [self._column(name, each) for name, each in covariates.items() if name in table.columns]

    def read(self, rows: Rows) -> list[dict[str, Any]]:
        values: list[dict[str, Any]] = [{} for _ in rows.lines]
        for column in self._columns:
            name = column.name
            for own, value in zip(values, column.read(rows), strict=True):
                if value is not None:
                    own[name] = value
        return values

    def _warn(self, code: str, name: str, detail: str) -> None:
        self._table.findings.warn(code, detail, column=name)

    def _column(self, name: str, covariate: Covariate) -> Column[Value]:
        def number(text: str) -> float:
            assert isinstance(covariate, NumberCovariate)
            value = float(self._numbers.read(name, text, (covariate.min, covariate.max)))
            if math.isinf(value):
                raise ValueError(f"{quoted(text)} is too large. Correct it, or leave it blank")
            if not covariate.min <= value <= covariate.max:
                self._warn("clipped", name, f"it has values such as {value:g} that were clipped to its range.")
            return value

        def category(text: str) -> str:
            assert isinstance(covariate, CategoryCovariate)
            if known := covariate.spelling_of(text):
                return known
            alike = [value for value in covariate.values if _alike(value, text)]
            if len(alike) == 1:
                return alike[0]
            self._warn("unknown_category", name, f"it has unknown categories such as {quoted(text)}, with no effect.")
            return _not_too_long(text).casefold()

        def an_id(text: str) -> str:
            if re.fullmatch(r"[0-9][.,][0-9]+E\+[0-9]{2}", text) and not self._table.is_as_written:
                raise ValueError(f"{quoted(text)} is an id that a spreadsheet has rounded. Save the column as text")
            return _not_too_long(text)

        if isinstance(covariate, NumberCovariate) and covariate.max > LARGEST_SHARE:
            self._table.in_percent.add(self._table.columns[name])
        if covariate.type == "id":
            return Column(self._table, name, an_id, NO_TEXT)
        if isinstance(covariate, CategoryCovariate):
            return Column(self._table, name, category, BLANKS.difference(covariate.spellings))
        return Column(self._table, name, number if isinstance(covariate, NumberCovariate) else boolean)


def _not_too_long(text: str) -> str:
    if len(text) > LONGEST_CATEGORY:
        raise ValueError(f"it is past the limit of {LONGEST_CATEGORY} characters. Shorten it")
    return text


def _alike(declared: str, text: str) -> bool:
    """Spacing may differ, and so may the leading zeros that a spreadsheet drops. A sign may not."""
    if declared.isdigit() and text.isdigit():
        return declared.lstrip("0") == text.lstrip("0")
    signs = [(each.startswith("-"), each.endswith("-")) for each in (declared, text)]
    return squeezed(declared) == squeezed(text) and signs[0] == signs[1]


class DateReader:
    """Scans the column for the order of day and month only if a date is ambiguous, like 01/02/2026."""

    def __init__(self, table: Table, column: str, others: Sequence[str], zone: tzinfo) -> None:
        """The `others` are columns of dates too. They are asked if this one leaves the order open."""
        self._table, self._columns = table, [each for each in dict.fromkeys((column, *others)) if each in table.columns]
        self._zone = zone

    def read(self, text: str) -> datetime:
        """The time is in the zone that it was written in."""
        try:
            time = in_zone(self._parse(text), self._zone)
            time.astimezone(UTC).astimezone(self._zone)  # fails at the ends of the calendar
        except _AmbiguousError:
            raise
        except (ValueError, ArithmeticError, OSError):
            raise ValueError(f"{quoted(text)} is not a date. Write it like 2026-03-31 14:05") from None
        return time

    def _parse(self, text: str) -> datetime:
        if re.fullmatch(r"[0-9]{5}([.,][0-9]+)?", text):
            day_zero = datetime.combine(self._table.day_zero, datetime.min.time())
            return day_zero + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400))
        if re.fullmatch(r"[0-9]{9,10}(\.[0-9]+)?|[0-9]{13}", text):
            return datetime.fromtimestamp(float(text) / (1000 if text.isdigit() and len(text) == 13 else 1), UTC)
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            if not (numeric := _NUMERIC_DATE.fullmatch(text)):
                return _in_words(text)
        days = _possible_days(numeric)
        if order := self._table.options.date_order:
            days = {each: day for each, day in days.items() if each == order or len(numeric[1]) == 4}
        elif len(set(days.values())) > 1:
            days = {each: day for each, day in days.items() if each in self._orders_of_the_column} or days
            if numeric[2] == "." and "dmy" in days:  # no country puts the month first with dots
                days = {"dmy": days["dmy"]}
        if len(set(days.values())) > 1:
            meanings = " or ".join(day.isoformat() for day in days.values())
            raise _AmbiguousError(f"{quoted(text)} may mean {meanings}. Set `date_order` to {' or '.join(days)}")
        if not days:
            raise ValueError(text)
        clock = _in_words(f"2000-01-01 {numeric[5] or ''}")
        return datetime.combine(next(iter(days.values())), clock.timetz())

    @cached_property
    def _orders_of_the_column(self) -> set[str]:
        orders = {"dmy", "mdy"}
        for column in self._columns:
            for text in self._table.cells(column) if len(orders) > 1 else ():
                if (numeric := _NUMERIC_DATE.fullmatch(text)) and len(numeric[1]) <= 2:
                    orders &= _possible_days(numeric).keys() or orders
        return orders


class _AmbiguousError(ValueError):
    pass


def _possible_days(numeric: re.Match[str]) -> dict[str, date]:
    return _days(numeric[1], numeric[3], numeric[4])


@lru_cache(maxsize=10_000)
def _days(first: str, second: str, third: str) -> dict[str, date]:
    days = {}
    orders = {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
    for order, (year, month, day) in orders.items():
        if len(year) in (2, 4) and len(month) <= 2 and len(day) <= 2:
            century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
            try:
                days[order] = date(century + int(year), int(month), int(day))
            except ValueError:
                continue
    return days


@lru_cache(maxsize=100_000)
def _in_words(text: str) -> datetime:
    """Refuses what dateutil would fill in or drop by itself: a missing part of the date, or an unknown zone."""
    # JavaScript adds the zone's name in brackets. And dateutil takes GMT+2 in the POSIX sense, as two hours behind.
    text = re.sub(r"(?<=[0-9]) \([^()]*\)$", "", text[:200]).replace("−", "-") if _OFFSET.search(text) else text
    if named := _NAMED_OFFSET.search(text):
        if named["zone"].upper() not in ("GMT", "UTC", "UT", "Z"):
            raise ValueError(text)
        text = f"{text[: named.start('zone')]} {text[named.end() :]}"
    one, other = (parser.parse(text[:100], default=default, tzinfos=_zone) for default in _UNLIKE_DEFAULTS)
    if one != other:
        raise ValueError(text)
    return one  # type: ignore[no-any-return]


def _zone(name: str | None, offset: int | None) -> int | None:
    if name and offset is None:
        raise ValueError(name)
    return offset
