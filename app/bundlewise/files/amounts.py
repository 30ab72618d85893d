"""Reads a history file's amounts as totals with tax, and checks the currency that it names."""

import re
from collections.abc import Iterable
from decimal import Decimal
from functools import partial
from math import gcd

from bundlewise.errors import quoted
from bundlewise.files.layout import ImportOptions, Layout
from bundlewise.files.tabular.cells import Column
from bundlewise.files.tabular.numbers import NumberReader, is_another_currency
from bundlewise.files.tabular.table import Rows, Table
from bundlewise.files.tabular.text import squeezed, unescape
from bundlewise.money import MOST_MAJOR_UNITS
from bundlewise.offers.definition import BUNDLE
from bundlewise.offers.offer import Offer
from bundlewise.quotes.schemas import MOST_QUANTITY

_ROUNDING_ERROR = Decimal("1e-8")
_TAX = r"(vat|tax|taxes|gst|mwst|ust|tva|iva|btw)\b"
_WITHOUT_TAX = re.compile(
    rf"(\b(ex|exc|ex[ck]l\w*|without|before|pre|plus|net of|ohne|zzgl|hors|sin)|\+)\W*{_TAX}|\bht\b"
)
_NET = re.compile(r"\bnet(t|to|o)?\b")  # perhaps of tax, perhaps of commission

_CURRENCY_COLUMN = re.compile(r"currency|ccy|währung|waehrung|devise|moneda|divisa|valuta|waluta|^curr?(code)?$")
# A column such as card_currency is not about the file's prices.
_OF_SOMETHING_ELSE = re.compile(
    r"card|customer|user|guest|visitor|account|home|local|prefer|display|original|cost|supplier|settle|payout|report"
)
_WORD = re.compile(r"[^\s\d()\[\]{},;:./|_*+=–—-]+")
# Codes that are ordinary words too: in lower case, or at the start of a phrase such as ALL IN.
_ORDINARY = re.compile(r"\b([Aa]ll|[Tt]op|[Cc]up|[Pp]en|[Gg]el|(ALL|TOP)(?=[ -]+\w))\b")


class AmountColumns:
    def __init__(
        self, table: Table, offer: Offer, layout: Layout, numbers: NumberReader, options: ImportOptions
    ) -> None:
        self._table, self._offer, self._numbers, self._options = table, offer, numbers, options
        self._prices = {name: self.column(name, column) for name, column in layout.price.items()}
        self.list_prices = {name: self.column(name, column) for name, column in layout.list_price.items()}
        self.quantities = {
            name: Column(table, column, partial(numbers.count, column, MOST_QUANTITY))
            for name, column in layout.quantity.items()
        }

    def prices(self, rows: Rows) -> dict[str, list[int | None]]:
        """A bundle's quantity is that of the focal product."""
        prices = {name: column.read(rows) for name, column in self._prices.items()}
        for name, own in prices.items() if self._options.price_per == "unit" else ():
            parts = self._offer.usual_terms.contents(self._offer.names[0] if name == BUNDLE else name)
            columns = ([count or 1 for count in self.quantities[part].read(rows)] for part in parts)
            counts = map(gcd, *columns)
            prices[name] = [price and price * count for price, count in zip(own, counts, strict=True)]
        return prices

    def column(self, name: str, column: str) -> Column[int]:
        """A column of prices of one product, or of the bundle."""
        names = self._offer.usual_terms.contents(name)
        parts = [product for product in self._offer.definition.products if name == BUNDLE or product.name in names]
        usual = float(parts[0].min_price), float(sum(product.max_price for product in parts))
        return Column(self._table, column, partial(self._price, column, usual, self._tax_to_add(name, column)))

    def levy(self, column: str) -> Column[int]:
        return Column(
            self._table, column, partial(self._price, column, (0, MOST_MAJOR_UNITS), Decimal(0)), is_optional=True
        )

    def amount(self, column: str, usual: tuple[float, float], text: str) -> Decimal:
        amount = self._numbers.read(column, text, usual, self._offer.money)
        if not 0 <= amount <= MOST_MAJOR_UNITS:
            raise ValueError(f"'{amount:.15g}' is outside the limits for money, 0 to 10^12. Correct it")
        return amount

    def _price(self, column: str, usual: tuple[float, float], tax_rate: Decimal, text: str) -> int:
        amount, money, table = self.amount(column, usual, text), self._offer.money, self._table
        rounded = round(amount * (1 + tax_rate) if tax_rate else amount, money.digits)
        if rounded != amount and not tax_rate and abs(rounded - amount) > _ROUNDING_ERROR:
            table.findings.warn("rounded", "it was rounded to the currency's digits.", column=column)
        if table.is_as_written and text != f"{rounded:f}":  # a spreadsheet drops the zeros from 150.00
            table.is_as_written = False
        return money.to_minor(rounded)

    def _tax_to_add(self, name: str, column: str) -> Decimal:
        """A bundle's rate is the mean of its products', by their list prices."""
        lines = [line for line in self._offer.usual_terms.products.values() if name in (line.name, BUNDLE)]
        rate = sum(line.tax_rate * line.reference for line in lines) / sum(line.reference for line in lines)
        if column not in self._table.columns or not rate or self._options.tax == "included":
            return Decimal(0)
        title, findings = self._table.title(self._table.columns[column]), self._table.findings
        words = title.replace("_", " ").casefold().removeprefix(name.replace("_", " ").casefold())
        if self._options.tax or _WITHOUT_TAX.search(words):
            detail = (
                f"it was read as without tax, so {100 * rate:.4g}% was added. If it has tax, set `tax` to included."
            )
            findings.warn("tax_added", detail, column=column)
            return Decimal(f"{rate:.12f}")
        if _NET.search(words):
            detail = "it may be without tax, which the offer's prices have in them. Set `tax` to excluded or included."
            findings.doubt("net_prices", detail, column=column)
        return Decimal(0)


class Currencies:
    """Checks the headers of some columns of prices, and the columns that name their currency."""

    def __init__(self, table: Table, prices: Iterable[str], ours: str, products: Iterable[str], code: str) -> None:
        self._code, self._findings, self._seen = code, table.findings, set[str]()
        for column in (each for each in prices if each in table.columns):
            for word in _units(table.title(table.columns[column]), column):
                self._check(word, table.header_line, column)
        own = {index: name for name, index in table.columns.items()}
        self._columns = {
            index: title
            for index, title in enumerate(map(table.title, range(len(table.header))))
            if (own[index] == ours if index in own else _is_currency_of_prices(title, products))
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


def _is_currency_of_prices(title: str, products: Iterable[str]) -> bool:
    name = squeezed(title)
    of_a_product = name.startswith(tuple(map(squeezed, products)))
    return bool(_CURRENCY_COLUMN.search(name) and (of_a_product or not _OF_SOMETHING_ELSE.search(name)))
