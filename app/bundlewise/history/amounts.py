"""Reads a history file's prices, list prices and quantities."""

from decimal import Decimal
from functools import partial

from bundlewise.domain.offer import Offer
from bundlewise.errors import quoted
from bundlewise.history.layout import Layout
from bundlewise.history.tabular.cells import Column
from bundlewise.history.tabular.numbers import NumberReader, is_another_currency
from bundlewise.history.tabular.table import Table
from bundlewise.schemas.money import MOST_MAJOR_UNITS
from bundlewise.schemas.offers import BUNDLE
from bundlewise.schemas.orders import MOST_QUANTITY

_ROUNDING_ERROR = Decimal("1e-8")


class AmountColumns:
    def __init__(self, table: Table, offer: Offer, layout: Layout, numbers: NumberReader) -> None:
        self._table, self._money, self._numbers = table, offer.money, numbers
        scaling = (*layout.list_price.values(), *layout.quantity.values(), layout.items)
        self._has_list_prices = any(column in table.columns for column in scaling)

        def amounts(name: str, column: str) -> Column[int]:
            parts = [product for product in offer.definition.products if name in (product.name, BUNDLE)]
            usual = float(parts[0].min_price), float(sum(product.max_price for product in parts))
            return Column(table, column, partial(self._amount, column, usual))

        self.prices = {name: amounts(name, column) for name, column in layout.price.items()}
        self.list_prices = {name: amounts(name, column) for name, column in layout.list_price.items()}
        self.quantities = {name: Column(table, a, partial(self._quantity, a)) for name, a in layout.quantity.items()}
        # A currency in a cell's format gets only a warning, since people often pick a format for its look.
        code = offer.money.code
        self.warnings = {
            f"{column} format": f"{column} is formatted as {quoted(sign)}, but was read as {code}. "
            "Convert it if it is not."
            for column in (*layout.price.values(), *layout.list_price.values())
            for sign in sorted(table.signs.get(table.columns.get(column, -1), ()))
            if is_another_currency(sign, code)
        }

    def _amount(self, column: str, usual: tuple[float, float], text: str) -> int:
        amount = self._numbers.read(column, text, usual, self._money)
        if self._table.sheet:  # its numbers come as 1412e-1, which is not for messages
            text = f"{amount.normalize():f}"
        if not 0 <= amount <= MOST_MAJOR_UNITS:
            raise ValueError(f"{quoted(text)} is outside the limits for money, 0 to 10^12. Correct it")
        rounded = round(amount, self._money.digits)
        if abs(rounded - amount) > _ROUNDING_ERROR:
            self.warnings[f"{column} rounded"] = f"{column} was rounded to the currency's digits."
        if not self._has_list_prices and float(amount) > 5 * usual[1]:
            self.warnings[column] = f"{column} has prices such as {text}, far above max_price, which count for little."
        if self._table.is_as_written and text != f"{rounded:f}":  # a spreadsheet drops the zeros from 150.00
            self._table.is_as_written = False
        return self._money.to_minor(rounded)

    def _quantity(self, column: str, text: str) -> int:
        value = self._numbers.read(column, text, (1, MOST_QUANTITY))
        if not 0 <= value <= MOST_QUANTITY or value % 1:
            raise ValueError(f"{quoted(text)} is not a whole number up to {MOST_QUANTITY}. Correct it")
        return int(value)
