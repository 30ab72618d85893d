"""Reads a history file's columns for quantities and pages, and keeps those for tax and refunds as labels."""

from collections.abc import Callable, Collection
from decimal import Decimal
from functools import partial

from bundlewise.domain.observations import Booking
from bundlewise.errors import quoted
from bundlewise.history.items import read_items
from bundlewise.history.layout import Layout
from bundlewise.history.tabular.cells import Column
from bundlewise.history.tabular.table import Table
from bundlewise.schemas.money import Currency
from bundlewise.schemas.quotes import MOST_QUANTITY

LONGEST_LABEL = 200


class BookingColumns:
    def __init__(self, table: Table, layout: Layout, money: Currency, number: Callable[..., Decimal]) -> None:
        self._money, self._focal = money, next(iter(layout.quantity))
        self.are_present = any(column in table.columns for column in layout.booking_columns)

        def quantity(column: str, text: str) -> int | None:
            value = number(column, text, (1, MOST_QUANTITY))
            if not 0 <= value <= MOST_QUANTITY or value % 1:
                raise ValueError(f"{quoted(text)} is not a whole number up to {MOST_QUANTITY}. Correct it")
            return int(value) if value > 1 else None  # shops write 0 for what was not bought

        self._quantities = {
            name: Column(table, each, partial(quantity, each)) for name, each in layout.quantity.items()
        }
        self._items_at, self._items = table.columns.get(layout.items), Column(table, layout.items, str)
        self._item, self._tax_rate, self._refunded = (
            label(table, each) for each in (layout.item, layout.tax_rate, layout.refunded)
        )

    def read(self, line: int, cells: list[str], on_offer: Collection[str]) -> Booking:
        booking = Booking()
        counts = {name: count for name in on_offer if (count := self._quantities[name].read(line, cells))}
        if counts:
            booking["quantities"] = counts
        # Many files have a column of this name that holds a count, a note, or JSON of their own.
        text = "" if self._items_at is None else cells[self._items_at].strip()
        if text.startswith("{") and "list_price" in text:
            try:
                booking["items"] = read_items(text, counts.get(self._focal, 1), self._money)
            except ValueError as error:
                raise self._items.error(line, str(error)) from None
        if item := self._item.read(line, cells):
            if item not in (name[:LONGEST_LABEL] for name in booking.get("items", [item])):
                raise self._item.error(line, f"{quoted(item)} is not among this row's items. Correct it")
            booking["item"] = item
        if tax_rate := self._tax_rate.read(line, cells):
            booking["tax_rate"] = tax_rate
        if refunded := self._refunded.read(line, cells):
            booking["refunded"] = refunded
        return booking


def label(table: Table, name: str) -> Column[str]:
    """A column that is kept for the export as it is written."""
    return Column(table, name, lambda text: text[:LONGEST_LABEL], blanks=frozenset([""]))
