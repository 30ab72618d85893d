"""Typed columns: each turns its cells into values, and reports those that it cannot read."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

from bundlewise.errors import quoted
from bundlewise.files.tabular.converter import EXACT
from bundlewise.files.tabular.numbers import NumberReader
from bundlewise.files.tabular.table import Rows, Table
from bundlewise.files.tabular.text import squeezed, unescape
from bundlewise.names import BLANKS
from bundlewise.offers.covariates import (
    BOOLEANS,
    LONGEST_CATEGORY,
    CategoryCovariate,
    Covariate,
    NumberCovariate,
    Value,
)

T = TypeVar("T")
LARGEST_SHARE = 10  # a covariate whose range goes further counts percentages from 0 to 100
NO_TEXT = frozenset(("", "#n/a"))  # NA and NAN are real codes, so they are no missing ids
MOST_REMEMBERED = 50_000
_PLAIN_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._:-]{0,127}")
ROUNDED_ID = re.compile(r"[0-9]([.,][0-9]+)?E\+[0-9]{2}", re.IGNORECASE)


class Column(dict[str, T | None]):
    """It remembers each cell's value, since cells recur. A column that the file lacks reads as blank throughout.

    A cell that cannot be read is reported, and reads as blank. That is only a warning if the column `is_optional`.
    Where cells do not recur, `at_once` may read a whole chunk that is in the plainest form.
    """

    def __init__(
        self,
        table: Table,
        name: str,
        parse: Callable[[str], T],
        blanks: frozenset[str] = BLANKS,
        *,
        is_optional: bool = False,
        at_once: Callable[[Sequence[str]], list[T | None] | None] = lambda _: None,
    ) -> None:
        self.name, self._table, self._index = name, table, table.columns.get(name)
        self._parse, self._blanks, self._is_optional = parse, blanks, is_optional
        self._at_once = at_once
        self.is_present = self._index is not None
        self.words = table.words(name) if self.is_present else {}

    def __missing__(self, cell: str) -> T | None:
        if len(self) >= MOST_REMEMBERED:
            self.clear()
        text = unescape(cell)
        if not text.isascii():
            text = self._checked(text)
        text = self.words.get(text.casefold(), text) if self.words else text
        self[cell] = value = None if text.casefold() in self._blanks else self._parse(text)
        return value

    def _checked(self, text: str) -> str:
        """One stray byte is enough to make a file in UTF-8 look as if it were in a code page."""
        is_damaged = "\ufffd" in text and not self._table.is_as_written
        with suppress(UnicodeError):
            is_damaged |= bool((guess := self._table.guessed_encoding) and text.encode(guess).decode())
        if is_damaged:
            raise ValueError("it or another cell has a stray byte. Save the file as UTF-8, or set `encoding`")
        return text if self._index in self._table.numeric else text.removeprefix(EXACT)

    def cells(self, rows: Rows) -> Sequence[str]:
        return [""] * len(rows.lines) if self._index is None else rows.columns[self._index]

    def read(self, rows: Rows) -> list[T | None]:
        if not self.is_present:
            return [None] * len(rows.lines)
        try:
            return (not self.words and self._at_once(self.cells(rows))) or list(map(self.__getitem__, self.cells(rows)))
        except ValueError:
            return list(map(self.read_cell, rows.lines, self.cells(rows)))

    def read_cell(self, line: int, cell: str) -> T | None:
        try:
            return self[cell]
        except ValueError as error:
            is_odd = re.search(r"[\x00-\x08]", cell) or (self._table.guessed_encoding and not cell.isascii())
            advice = ". If it holds a stray byte, save the file as UTF-8, or set `encoding`"
            self.report(line, f"{error}{advice if is_odd and '`encoding`' not in str(error) else ''}")
            return None

    def report(self, line: int, problem: str) -> None:
        if self._is_optional:
            detail = f"{problem}. Such cells were ignored."
            self._table.findings.warn("ignored_cells", detail, row=line, column=self.name)
        else:
            self._table.findings.error("invalid_cell", f"{problem}.", row=line, column=self.name)


def plain_ids(cells: Sequence[str]) -> list[str | None] | None:
    return list(cells) if all(map(_PLAIN_ID.fullmatch, cells)) else None


def boolean(text: str) -> bool:
    if (answer := BOOLEANS.get(text.casefold())) is None:
        raise ValueError(f"{quoted(text)} is neither yes nor no. Use yes/no or 1/0, or say what it means with `words`")
    return answer


def category_words(covariates: Mapping[str, Covariate]) -> str:
    return "".join(a for each in covariates.values() if isinstance(each, CategoryCovariate) for a in each.values)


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
            value = self._numbers.read(name, text.removesuffix("%").strip(), (covariate.min, covariate.max))
            if text.endswith("%") and covariate.max <= LARGEST_SHARE:
                value /= 100
            elif not text.endswith("%") and has_shares():
                value *= 100
            return checked(float(value), text)

        @cache
        def has_shares() -> bool:
            """A workbook has 35% as 0.35. That shows where a percentage never leaves the lowest hundredth."""
            if not self._table.sheet or not isinstance(covariate, NumberCovariate) or not 50 <= covariate.max <= 200:
                return False
            cells = {cell for cell in self._table.cells(name) if cell.startswith(EXACT) or cell.isdecimal()}
            values = [float(cell.removeprefix(EXACT)) for cell in cells]
            if found := any(each % 1 for each in values) and max(map(abs, values)) <= covariate.max / 100:
                self._warn("percentages", name, "it was read as percentages, so that 0.35 is 35.")
            return found

        def checked(value: float, text: str) -> float:
            assert isinstance(covariate, NumberCovariate)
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
            if self._table.guessed_encoding and not text.isascii():
                raise ValueError(f"{quoted(text)} is no known category")
            self._warn("unknown_category", name, f"it has unknown categories such as {quoted(text)}, with no effect.")
            return _not_too_long(text).casefold()

        def an_id(text: str) -> str:
            if ROUNDED_ID.fullmatch(text) and not self._table.is_as_written:
                raise ValueError(f"{quoted(text)} is an id that a spreadsheet has rounded. Save the column as text")
            return _not_too_long(text)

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
