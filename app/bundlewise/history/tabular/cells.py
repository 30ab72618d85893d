"""Typed columns: each turns a row's cell into a value, or fails with the line, the column and the remedy."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Generic, TypeVar

from bundlewise.errors import InvalidError, quoted
from bundlewise.history.tabular.numbers import NumberReader
from bundlewise.history.tabular.table import Table, squeezed, unescape
from bundlewise.schemas.covariates import LONGEST_CATEGORY, CategoryCovariate, Covariate, NumberCovariate, Value

T = TypeVar("T")
LARGEST_SHARE = 10  # a covariate whose range goes further counts percentages from 0 to 100
BLANKS = frozenset(("", "na", "n/a", "#n/a", "null", "none", "nan", "-", "–", "—", "\\n"))
_YES = (
    "yes",
    "y",
    "true",
    "t",
    "1",
    "1.0",
    "1,0",
    "1.00",
    "1,00",
    "ja",
    "wahr",
    "oui",
    "vrai",
    "sí",
    "si",
    "verdadero",
)
_NO = ("no", "n", "false", "f", "0", "0.0", "0,0", "0.00", "0,00", "nein", "falsch", "non", "faux", "falso")
BOOLEANS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)


class Column(Generic[T]):
    """A column that the file lacks reads as blank throughout."""

    def __init__(self, table: Table, name: str, parse: Callable[[str], T], blanks: frozenset[str] = BLANKS) -> None:
        self.name, self._table, self._index = name, table, table.columns.get(name)

        @lru_cache(maxsize=5000)
        def value_of(cell: str) -> T | None:
            text = unescape(cell)
            return None if text.casefold() in blanks else parse(text)

        self._value_of = value_of

    def read(self, line: int, cells: list[str]) -> T | None:
        try:
            return None if self._index is None else self._value_of(cells[self._index])
        except ValueError as error:
            is_stray = self._table.may_have_a_stray_byte(cells[self._index or 0])
            raise self.error(line, f"{error}{'. The cell seems to hold a stray byte' * is_stray}") from None

    def error(self, line: int, problem: str) -> InvalidError:
        return InvalidError(f"Line {line}, column {self.name}: {problem}.", code="invalid_row")


def boolean(text: str) -> bool:
    if (answer := BOOLEANS.get(text.casefold())) is None:
        raise ValueError(f"{quoted(text)} is neither yes nor no. Use yes/no, true/false or 1/0")
    return answer


def category_words(covariates: Mapping[str, Covariate]) -> list[str]:
    return [value for each in covariates.values() if isinstance(each, CategoryCovariate) for value in each.values]


class CovariateColumns:
    def __init__(self, table: Table, covariates: Mapping[str, Covariate], numbers: NumberReader) -> None:
        self._table, self._numbers = table, numbers
        self._missing = [name for name in covariates if name not in table.columns]
        self._oddities: dict[str, str] = {}
        self._columns = [self._column(name, each) for name, each in covariates.items() if name in table.columns]

    def read(self, line: int, cells: list[str]) -> dict[str, Value]:
        return {column.name: value for column in self._columns if (value := column.read(line, cells)) is not None}

    def warnings(self) -> list[str]:
        missing = [f"There is no column {name}, so it counts as typical in every row." for name in self._missing]
        return [*missing, *self._oddities.values()]

    def _column(self, name: str, covariate: Covariate) -> Column[Value]:
        def number(text: str) -> float:
            assert isinstance(covariate, NumberCovariate)
            value = float(self._numbers.read(name, text, (covariate.min, covariate.max)))
            if abs(value) > 1e300:
                raise ValueError(f"{quoted(text)} is too large. Correct it, or leave it blank")
            if not covariate.min <= value <= covariate.max:
                self._oddities.setdefault(name, f"{name} has values such as {value:g} that were clipped to its range.")
            return value

        def category(text: str) -> str:
            assert isinstance(covariate, CategoryCovariate)
            if known := covariate.spelling_of(text):
                return known
            alike = [value for value in covariate.values if _alike(value, text)]
            if len(alike) == 1:
                return alike[0]
            self._oddities.setdefault(name, f"{name} has unknown categories such as {quoted(text)}, with no effect.")
            return _not_too_long(text).casefold()

        if isinstance(covariate, NumberCovariate) and covariate.max > LARGEST_SHARE:
            self._table.in_percent.add(self._table.columns[name])
        if covariate.type == "id":
            # NA and NAN are real codes, so only an empty cell is a missing one.
            return Column(self._table, name, _id, frozenset([""]))
        if isinstance(covariate, CategoryCovariate):
            return Column(self._table, name, category, BLANKS.difference(covariate.spellings))
        return Column(self._table, name, number if isinstance(covariate, NumberCovariate) else boolean)


def _id(text: str) -> str:
    if re.fullmatch(r"[0-9][.,][0-9]+E\+[0-9]{2}", text):
        raise ValueError(f"{quoted(text)} is an id that a spreadsheet has rounded. Save the column as text")
    return _not_too_long(text)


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
