"""A file may name its currency in a header, as in `Fare Price (PLN)`, or in a column."""

import re

from bundlewise.errors import quoted
from bundlewise.history.layout import Layout
from bundlewise.history.tabular.numbers import is_another_currency
from bundlewise.history.tabular.table import Rows, Table
from bundlewise.history.tabular.text import squeezed, unescape

_CURRENCY_COLUMN = re.compile(r"currency|ccy|währung|waehrung|devise|moneda|divisa|valuta|waluta|^curr?(code)?$")
# A column such as card_currency is not about the file's prices.
_OF_SOMETHING_ELSE = re.compile(
    r"card|customer|user|guest|visitor|account|home|local|prefer|display|original|cost|supplier|settle|payout|report"
)
_WORD = re.compile(r"[^\s\d()\[\]{},;:./|_*+=–—-]+")
# Codes that are ordinary words too: in lower case, or at the start of a phrase such as ALL IN.
_ORDINARY = re.compile(r"\b([Aa]ll|[Tt]op|[Cc]up|[Pp]en|[Gg]el|(ALL|TOP)(?=[ -]+\w))\b")


class Currencies:
    def __init__(self, table: Table, layout: Layout, code: str) -> None:
        self._code, self._findings, self._seen = code, table.findings, set[str]()
        for column in (each for each in (*layout.price.values(), *layout.list_price.values()) if each in table.columns):
            index = table.columns[column]
            for word in _units(table.title(index), column):
                self._check(word, table.header_line, column)
            # A currency in a cell's format gets only a warning, since people often pick a format for its look.
            for sign in sorted(each for each in table.signs.get(index, ()) if is_another_currency(each, code)):
                detail = f"it is formatted as {quoted(sign)}, but was read as {code}. Convert it if it is not."
                table.findings.warn("currency_format", detail, column=column)
        own = {index: name for name, index in table.columns.items()}
        self._columns = {
            index: title
            for index, title in enumerate(map(table.title, range(len(table.header))))
            if (own[index] == layout.currency if index in own else _is_currency_of_prices(title, layout))
        }

    def check(self, rows: Rows) -> None:
        """Each wrong currency is reported where it first appears."""
        for index, title in self._columns.items():
            for cell in set(cells := rows.columns[index]) - self._seen:
                self._seen.add(cell)
                self._check(unescape(cell), rows.lines[cells.index(cell)], title)

    def _check(self, text: str, line: int, column: str) -> None:
        if is_another_currency(text, self._code):
            advice = "Convert the amounts, or import them into another offer."
            detail = f"it says {quoted(text)}, and the offer is in {self._code}. {advice}"
            self._findings.error("wrong_currency", detail, row=line, column=column)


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
