"""Typed columns: each turns its cells into values, and reports those that it cannot read."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from bundlewise.errors import InvalidError, quoted
from bundlewise.history.tabular.numbers import NumberReader
from bundlewise.history.tabular.table import Rows, Table
from bundlewise.history.tabular.text import squeezed, unescape
from bundlewise.schemas.covariates import (
    BOOLEANS,
    LONGEST_CATEGORY,
    CategoryCovariate,
    Covariate,
    NumberCovariate,
    Value,
)

T = TypeVar("T")
LARGEST_SHARE = 10  # a covariate whose range goes further counts percentages from 0 to 100
BLANKS = frozenset(("", "na", "n/a", "#n/a", "null", "none", "nan", "-", "–", "—", "\\n"))
NO_TEXT = frozenset(("", "#n/a"))  # NA and NAN are real codes, so they are no missing ids
MOST_REMEMBERED = 50_000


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
