"""Dates and times, in the spellings that files have."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cached_property, lru_cache

from dateutil import parser

from bundlewise.errors import quoted
from bundlewise.files.tabular.table import Table
from bundlewise.times import in_zone, to_micros

_ISO = re.compile(r"2[0-9]{3}-")
_DAY_ZERO = datetime.fromisoformat("1899-12-30")  # of a spreadsheet's serial numbers
_NUMERIC_DATE = re.compile(r"([0-9]{1,4})([./-]) ?([0-9]{1,2})\2 ?([0-9]{1,4})\.?(?:[ ,T]+(.*))?")
_OFFSET = re.compile(r":[0-9]{2}.*[+−-][0-9]")
_NAMED_OFFSET = re.compile(
    r":[0-9]{2}(?:[.,][0-9]+)?\s*+(?:[AP]M\b)?+\s*+(?P<zone>[A-Z]+)\s*(?=[+-][0-9])", re.IGNORECASE
)
_UNLIKE_DEFAULTS = datetime.fromisoformat("2001-01-01"), datetime.fromisoformat("2003-03-03")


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
            if not 1 < time.year < 9999:  # it could not be given in every zone
                raise ValueError(text)
        except _AmbiguousError:
            raise
        except (ValueError, ArithmeticError, OSError):
            raise ValueError(f"{quoted(text)} is not a date. Write it like 2026-03-31 14:05") from None
        return time

    def plain_times(self, cells: Sequence[str]) -> list[int | None] | None:
        """In microseconds, if all are in ISO 8601."""
        if not all(map(_ISO.match, cells)):
            return None
        try:
            return [to_micros(in_zone(time, self._zone)) for time in map(datetime.fromisoformat, cells)]
        except ValueError:
            return None

    def _parse(self, text: str) -> datetime:
        if re.fullmatch(r"[0-9]{5}([.,][0-9]+)?", text):
            return _DAY_ZERO + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400))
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
