"""Reads a history file's amounts, as totals with tax."""

import re
from decimal import Decimal
from functools import partial

from bundlewise.domain.offer import Offer
from bundlewise.errors import quoted
from bundlewise.history.layout import Layout
from bundlewise.history.options import ImportOptions
from bundlewise.history.tabular.cells import Column
from bundlewise.history.tabular.numbers import NumberReader
from bundlewise.history.tabular.table import Rows, Table
from bundlewise.schemas.money import MOST_MAJOR_UNITS
from bundlewise.schemas.offers import BUNDLE
from bundlewise.schemas.orders import MOST_QUANTITY

_ROUNDING_ERROR = Decimal("1e-8")
_TAX = r"(vat|tax|taxes|gst|mwst|ust|tva|iva|btw)\b"
_WITHOUT_TAX = re.compile(
    rf"(\b(ex|exc|ex[ck]l\w*|without|before|pre|plus|net of|ohne|zzgl|hors|sin)|\+)\W*{_TAX}|\bht\b"
)
_NET = re.compile(r"\bnet(t|to|o)?\b")  # perhaps of tax, perhaps of commission


class AmountColumns:
    def __init__(
        self, table: Table, offer: Offer, layout: Layout, numbers: NumberReader, options: ImportOptions
    ) -> None:
        self._table, self._offer, self._numbers, self._options = table, offer, numbers, options
        scaling = (*layout.list_price.values(), *layout.quantity.values(), layout.items)
        self._has_list_prices = any(column in table.columns for column in scaling)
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
            counts = self.quantities[self._offer.names[0] if name == BUNDLE else name].read(rows)
            prices[name] = [price and price * (count or 1) for price, count in zip(own, counts, strict=True)]
        return prices

    def column(self, name: str, column: str) -> Column[int]:
        """A column of prices of one product, or of the bundle."""
        parts = [product for product in self._offer.definition.products if name in (product.name, BUNDLE)]
        usual = float(parts[0].min_price), float(sum(product.max_price for product in parts))
        return Column(self._table, column, partial(self._price, column, usual, self._tax_to_add(name, column)))

    def amount(self, column: str, usual: tuple[float, float], text: str) -> Decimal:
        amount = self._numbers.read(column, text, usual, self._offer.money)
        if not 0 <= amount <= MOST_MAJOR_UNITS:
            shown = f"{amount.normalize():f}" if self._table.sheet else text  # a sheet's numbers come as 1412e-1
            raise ValueError(f"{quoted(shown)} is outside the limits for money, 0 to 10^12. Correct it")
        return amount

    def _price(self, column: str, usual: tuple[float, float], tax_rate: Decimal, text: str) -> int:
        amount, money, table = self.amount(column, usual, text), self._offer.money, self._table
        rounded = round(amount * (1 + tax_rate) if tax_rate else amount, money.digits)
        if rounded != amount and not tax_rate and abs(rounded - amount) > _ROUNDING_ERROR:
            table.findings.warn("rounded", "it was rounded to the currency's digits.", column=column)
        if not self._has_list_prices and float(amount) > 5 * usual[1]:
            detail = f"it has prices such as {rounded}, far above max_price, which count for little."
            table.findings.warn("high_prices", detail, column=column)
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
            findings.hold("net_prices", detail, column=column)
        return Decimal(0)
