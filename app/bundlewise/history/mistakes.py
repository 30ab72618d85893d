"""Mistakes in a history file that would otherwise be read silently, or be reported as something else."""

import re
from collections.abc import Collection, Iterable

from bundlewise.errors import InvalidError, quoted
from bundlewise.history.layout import Layout
from bundlewise.history.tabular.numbers import is_another_currency
from bundlewise.history.tabular.table import Rows, Table, squeezed, unescape

_CURRENCY_COLUMN = re.compile(r"currency|ccy|währung|waehrung|devise|moneda|divisa|valuta|waluta|^curr?(code)?$")
# A column such as card_currency is not about the file's prices.
_OF_SOMETHING_ELSE = re.compile(
    r"card|customer|user|guest|visitor|account|home|local|prefer|display|original|cost|supplier|settle|payout|report"
)
_WORD = re.compile(r"[^\s\d()\[\]{},;:./|_*+=–—-]+")
# Codes that are ordinary words too: in lower case, or at the start of a phrase such as ALL IN.
_ORDINARY = re.compile(r"\b([Aa]ll|[Tt]op|[Cc]up|[Pp]en|[Gg]el|(ALL|TOP)(?=[ -]+\w))\b")
_TOTALS = re.compile(r"(grand |sub-? ?)?totals?( g[ée]n[ée]ral)?|sum|summe|gesamt(summe|ergebnis)?|ergebnis|somme|suma")


class Currencies:
    """A file may name its currency in a header, as in `Fare Price (PLN)`, or in a column."""

    def __init__(self, table: Table, layout: Layout, code: str) -> None:
        self._code, self._seen = code, set[str]()
        for column in {*layout.price.values(), *layout.list_price.values()} & table.columns.keys():
            title = table.header[table.columns[column]]
            for word in _units(unescape(title), column):
                if is_another_currency(word, code):
                    raise self._error(f"The header {quoted(title)}", word)
        own = set(table.columns.values())
        titles = {index: title.strip() for index, title in enumerate(table.header) if index not in own}
        self._columns = {index: title for index, title in titles.items() if _is_currency_of_prices(title, layout)}

    def check(self, rows: Rows) -> None:
        for index, title in self._columns.items():
            for line, cell in zip(rows.lines, rows.columns[index], strict=True):
                if cell not in self._seen:
                    if is_another_currency(unescape(cell), self._code):
                        raise self._error(f"Line {line}, column {title}: it", unescape(cell))
                    self._seen.add(cell)

    def _error(self, place: str, found: str) -> InvalidError:
        detail = f"{place} says {quoted(found)}, and the offer is in {self._code}."
        return InvalidError(f"{detail} Convert the amounts, or import them into another offer.", code="wrong_currency")


def _units(title: str, column: str) -> list[str]:
    """The words of a price's header that may name a currency. Outside brackets only a code or a sign can."""
    if title == column:
        return []
    name, *brackets = re.split(r"[(\[]", _ORDINARY.sub("", title.replace("_", " ")))
    own = _WORD.findall(column.casefold())
    bare = [
        word for word in _WORD.findall(name) if word.casefold() not in own and (len(word) == 3 or not word.isalpha())
    ]
    return bare + _WORD.findall(" ".join(brackets))


def _is_currency_of_prices(title: str, layout: Layout) -> bool:
    name = squeezed(title)
    of_a_product = name.startswith(tuple(map(squeezed, layout.price)))
    return bool(_CURRENCY_COLUMN.search(name) and (of_a_product or not _OF_SOMETHING_ELSE.search(name)))


def says_totals(cells: Iterable[str]) -> bool:
    return any(_TOTALS.fullmatch(cell.strip(" :*").casefold()) for cell in cells)


def counts_purchases(cells: list[str], outcome_columns: Collection[int]) -> bool:
    return any(re.fullmatch(r"[2-9]|[1-9][0-9]+", cells[index].strip()) for index in outcome_columns)


def totals_row(line: int) -> InvalidError:
    return InvalidError(
        f"Line {line}: it looks like a row of totals, and not one offer. Remove it.", code="invalid_row"
    )
