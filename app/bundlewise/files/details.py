"""Reads what few files have, a row at a time: pages, stock, refunds, cancellations, orders and an export's figures."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bundlewise.errors import quoted
from bundlewise.files.amounts import AmountColumns
from bundlewise.files.books import ORDERS, check_reports, read_reports
from bundlewise.files.cells import read_items, read_sold_out, read_stock
from bundlewise.files.layout import Layout
from bundlewise.files.tabular.cells import NO_TEXT, Column, boolean
from bundlewise.files.tabular.dates import DateReader
from bundlewise.files.tabular.numbers import NumberReader
from bundlewise.files.tabular.table import Rows, Table
from bundlewise.files.tabular.text import unescape
from bundlewise.money import MOST_MAJOR_UNITS
from bundlewise.names import BLANKS
from bundlewise.offers.covariates import BOOLEANS
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Line
from bundlewise.pricing.data import Role
from bundlewise.quotes import outcomes
from bundlewise.quotes.quote import Quote
from bundlewise.quotes.schemas import MOST_QUANTITY
from bundlewise.times import to_micros

LONGEST_LABEL = 200
_NO_REFUND = BLANKS - {"n/a", "#n/a"}  # those may stand for an amount that is not known


class _Json(Column[str]):
    """Many files have a column of the same name that holds a count, a note, or JSON of their own, which is ignored."""

    def __init__(self, table: Table, name: str, sign: str) -> None:
        super().__init__(table, name, str)
        self._sign = re.compile(sign, re.DOTALL)

    def read(self, rows: Rows) -> list[str | None]:
        return [unescape(cell) if self._sign.match(cell) else None for cell in self.cells(rows)]


class Details:
    def __init__(
        self, table: Table, offer: Offer, layout: Layout, amounts: AmountColumns, numbers: NumberReader
    ) -> None:
        self._offer, self._amounts, self._numbers = offer, amounts, numbers
        dates, optional = (
            DateReader(table, layout.cancelled_at, layout.dates, offer.zone),
            partial(Column, table, is_optional=True),
        )
        self.stock = _Json(table, layout.stock, r"\s*[\[{].*closes_at")
        is_export = {layout.source, layout.excluded, *(layout.figures[name] for name in ("cost", "profit"))} <= set(
            table.columns
        )
        self.figures = {
            name: Column(table, column, partial(self._figure, column))
            for name, column in layout.figures.items()
            if is_export and column in table.columns
        }
        # Each step is given the rows that have a value in its column. The later ones build on the earlier.
        steps: list[tuple[Column[Any], Callable[[Quote, Any], Quote]]] = [
            (_Json(table, layout.items, r"\s*\{.*list_price"), self._with_items),
            (_Json(table, layout.sold_out, r'\s*\{\s*"'), self._with_sold_out),
            (Column(table, layout.item, lambda text: text[:LONGEST_LABEL], NO_TEXT), self._with_item),
            (amounts.column(offer.names[0], layout.page_price), _with_page_price),
            (self.stock, self._with_stock),
            (Column(table, layout.refunded, partial(self._refund, layout.refunded), _NO_REFUND), _with_refund),
            (Column(table, layout.cancelled, boolean), _with_refund),
            (Column(table, layout.cancelled_at, lambda text: to_micros(dates.read(text))), _cancelled),
            (_Json(table, layout.orders, r"\s*[\[{].*version.*lines|\s*[\[{].*lines.*version"), self._with_orders),
            (optional(layout.after, lambda text: text[:LONGEST_LABEL], NO_TEXT), _after),
        ]
        for name, column in layout.units.items():
            steps.append((optional(column, partial(numbers.count, column, MOST_QUANTITY)), partial(_with_units, name)))
        for name, column in layout.of_orders.items() if is_export else ():
            steps.append(
                (Column(table, column, lambda text: text[:LONGEST_LABEL], NO_TEXT), partial(_with_label, name))
            )
        self._steps = [(column, step) for column, step in steps if column.is_present]

    def add(self, rows: Rows, quotes: list[Quote]) -> None:
        for column, step in self._steps:
            for row, value in enumerate(column.read(rows)):
                if value:
                    try:
                        quotes[row] = step(quotes[row], value)
                    except ValueError as error:
                        column.report(rows.lines[row], str(error))
        for row, figures in enumerate(zip(*(column.read(rows) for column in self.figures.values()), strict=True)):
            if any(figures) or quotes[row].reading & outcomes.LEAD_BOUGHT:
                quotes[row] = self._with_figures(quotes[row], figures)

    def _with_items(self, quote: Quote, text: str) -> Quote:
        usual = self._usual(quote)
        shown = read_items(text, usual.quantity, self._offer.money)
        terms = replace(quote.terms, items=[usual.listed_at(name, amounts[0]) for name, amounts in shown.items()])
        if not quote.decision.alternatives:  # such as a bundle whose ancillary has been removed
            return quote._replace(terms=terms)
        decision = quote.decision._replace(alternatives={name: amounts[1] for name, amounts in shown.items()})
        return quote._replace(terms=terms, decision=decision)

    def _with_sold_out(self, quote: Quote, text: str) -> Quote:
        usual, shown = self._usual(quote)._replace(role=Role.UNAVAILABLE.value), quote.decision.alternatives
        lacking = read_sold_out(text, usual.quantity, self._offer.money)
        if shown and (not quote.terms.items or shown.keys() & lacking):
            raise ValueError("it needs the page's other items, and only those, in the column items. Correct them")
        items = [*quote.terms.items, *(usual.listed_at(name, price) for name, price in lacking.items())]
        return quote._replace(terms=replace(quote.terms, items=items))

    def _with_item(self, quote: Quote, item: str) -> Quote:
        if quote.terms.items and quote.decision.alternatives and item not in quote.decision.alternatives:
            raise ValueError(f"{quoted(item)} is not among this row's items. Correct it")
        return quote._replace(outcome=quote.outcome._replace(item=item))

    def _with_stock(self, quote: Quote, text: str) -> Quote:
        uses, terms = read_stock(text, quote.terms, self._offer)
        return quote._replace(stock=uses, terms=terms)

    def _with_orders(self, quote: Quote, text: str) -> Quote:
        """An export's order may name a product that its row lacks. Its figures say what that brought in."""
        reports = read_reports(text)
        if not self.figures:
            check_reports(quote, reports, self._offer.money)
        return _with_refund(_with_label(ORDERS, quote, text), not reports[-1].lines)

    def _with_figures(self, quote: Quote, figures: Sequence[int | None]) -> Quote:
        # A later sale may have declined all that has a column, and bought something else.
        if quote.reading & (outcomes.LEAD_BOUGHT | outcomes.LEAD_DECLINED | outcomes.LATER) == outcomes.LEAD_DECLINED:
            return quote  # its outcome was corrected by hand, and its figures were not
        stated = zip(self.figures, figures, strict=True)
        texts = {name: self._offer.money.text(a) for name, a in stated if a or (a == 0 and name == "profit")}
        return quote._replace(labels={**(quote.labels or {}), **texts} or None)

    def _usual(self, quote: Quote) -> Line:
        focal = quote.terms.focal
        usual = self._offer.usual_terms.focal.times(focal.quantity)
        return usual._replace(tax_rate=focal.tax_rate, discount=focal.discount)

    def _refund(self, column: str, text: str) -> int | bool:
        if not text.isdigit() and text.casefold() in BOOLEANS:
            return BOOLEANS[text.casefold()]
        return round(self._amounts.amount(column, (0, MOST_MAJOR_UNITS), text) * self._offer.money.unit)

    def _figure(self, column: str, text: str) -> int:
        amount = self._numbers.read(column, text, (0, MOST_MAJOR_UNITS), self._offer.money)
        if abs(amount) > 1000 * MOST_MAJOR_UNITS:
            raise ValueError(f"{quoted(text)} is too large. Correct it")
        return round(amount * self._offer.money.unit)


def _with_label(name: str, quote: Quote, text: str) -> Quote:
    return quote._replace(labels={**(quote.labels or {}), name: text})


def _after(quote: Quote, booking: str) -> Quote:
    return quote._replace(after=booking) if quote.terms.is_later else quote


def _with_units(name: str, quote: Quote, units: int) -> Quote:
    if not quote.answers(quote.reading).get(name) or units >= quote.terms.products[name].quantity:
        return quote
    return quote._replace(outcome=quote.outcome._replace(units={**(quote.outcome.units or {}), name: units}))


def _with_page_price(quote: Quote, price: int) -> Quote:
    return quote._replace(decision=quote.decision._replace(page_price=price)) if quote.terms.items else quote


def _with_refund(quote: Quote, refund: int | bool) -> Quote:
    """True stands for all that was paid, which is a cancellation."""
    if not refund or not quote.reading & outcomes.LEAD_BOUGHT:
        return quote
    if refund is True:
        return quote._replace(reading=quote.reading | outcomes.CANCELLED)
    return quote._replace(outcome=quote.outcome._replace(refunded=refund))


def _cancelled(quote: Quote, time: int) -> Quote:
    return _with_refund(quote._replace(outcome=quote.outcome._replace(cancelled_at=time)), refund=True)
