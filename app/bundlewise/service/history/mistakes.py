"""Mistakes in a history file that would otherwise be read silently, or be reported as something else."""

import re
from collections.abc import Collection, Iterable

from bundlewise.errors import InvalidError, quoted
from bundlewise.service.history.layout import Layout
from bundlewise.tabular.numbers import is_another_currency
from bundlewise.tabular.table import Table, squeezed, unescape

_CURRENCY_COLUMN = re.compile(r".*currency(code|iso)?|ccy|curr?|währung|waehrung|devise|moneda|divisa|valuta|waluta")
_TOTALS = re.compile(r"(grand |sub-? ?)?totals?( g[ée]n[ée]ral)?|sum|summe|gesamt(summe|ergebnis)?|ergebnis|somme|suma")


class Currencies:
    """A file may name its currency in a header, as in `Fare Price (PLN)`, or in a column."""

    def __init__(self, table: Table, layout: Layout, code: str) -> None:
        self._code, self._seen = code, set[str]()
        for column in {*layout.price.values(), *layout.list_price.values()} & table.columns.keys():
            title = table.header[table.columns[column]]
            units = "".join(re.findall(r"[(\[].*", title)) if unescape(title) != column else ""
            for word in re.split(r"[\s()\[\],;/]+", units):
                # In lower case, codes such as ALL and TOP are ordinary words.
                if word not in ("all", "top", "All", "Top") and is_another_currency(word, code):
                    raise self._error(f"The header {quoted(title)}", word)
        own = set(table.columns.values())
        titles = {index: title.strip() for index, title in enumerate(table.header) if index not in own}
        named = {index: title for index, title in titles.items() if _CURRENCY_COLUMN.fullmatch(squeezed(title))}
        # A column such as card_currency may be about something else.
        stems = "|".join(["", "price", "prices", *(re.escape(squeezed(name)) + "(price)?" for name in layout.price)])
        self._columns = {
            index: title
            for index, title in named.items()
            if re.fullmatch(stems, squeezed(title).partition("currency")[0]) or "currency" not in squeezed(title)
        }

    def check(self, line: int, cells: list[str]) -> None:
        for index, title in self._columns.items():
            if (cell := cells[index]) not in self._seen:
                if is_another_currency(unescape(cell), self._code):
                    raise self._error(f"Line {line}, column {title}: it", unescape(cell))
                self._seen.add(cell)

    def _error(self, place: str, found: str) -> InvalidError:
        detail = f"{place} says {quoted(found)}, and the offer is in {self._code}."
        return InvalidError(f"{detail} Convert the amounts, or import them into another offer.", code="wrong_currency")


def says_totals(cells: Iterable[str]) -> bool:
    return any(_TOTALS.fullmatch(cell.strip(" :*").casefold()) for cell in cells)


def counts_purchases(cells: list[str], outcome_columns: Collection[int]) -> bool:
    return any(re.fullmatch(r"[2-9]|[1-9][0-9]+", cells[index].strip()) for index in outcome_columns)


def totals_row(line: int) -> InvalidError:
    return InvalidError(
        f"Line {line}: it looks like a row of totals, and not one offer. Remove it.", code="invalid_row"
    )
