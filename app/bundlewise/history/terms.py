"""Reads each row's list prices, quantities, discounts and rates of tax. Rows that agree in these share their terms."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import Quote
from bundlewise.domain.terms import Line, Terms
from bundlewise.history.amounts import AmountColumns
from bundlewise.history.layout import Layout
from bundlewise.history.plans import RowPlan
from bundlewise.history.tabular.cells import Column
from bundlewise.history.tabular.numbers import NumberReader
from bundlewise.history.tabular.table import Rows, Table

MOST_REMEMBERED = 5000


class TermsReader:
    def __init__(
        self, table: Table, offer: Offer, layout: Layout, amounts: AmountColumns, numbers: NumberReader
    ) -> None:
        self._table, self._offer, self._layout = table, offer, layout
        shares = (layout.tax_rate, *layout.tax_rates.values(), *layout.discount.values())
        columns: list[Column[Any]] = [*amounts.list_prices.values(), *amounts.quantities.values()]
        columns += [Column(table, name, partial(numbers.share, name), is_optional=True) for name in shares]
        self._columns = [column for column in columns if column.is_present]
        self._known: dict[tuple[Any, ...], Terms] = {}

    def read(self, rows: Rows, plans: Sequence[RowPlan]) -> list[Terms]:
        values = [column.read(rows) for column in self._columns]
        kinds = list(zip(plans, *values, strict=True))
        if len(self._known) > MOST_REMEMBERED:
            self._known.clear()
        for kind in set(kinds).difference(self._known):
            self._known[kind] = self._terms(kind[0], {a.name: b for a, b in zip(self._columns, kind[1:], strict=True)})
        return list(map(self._known.__getitem__, kinds))

    def _terms(self, plan: RowPlan, values: dict[str, Any]) -> Terms:
        lines, layout = list[Line](), self._layout
        for name, usual in self._offer.usual_terms.products.items():
            if not lines or name in plan.bundled or name in plan.add_ons:
                list_price = values.get(layout.list_price[name])
                self._table.is_as_written &= bool(lines) or list_price is not None
                line = usual.times(values.get(layout.quantity[name]) or 1)  # shops write 0 for what was not bought
                rates = values.get(layout.tax_rates[name]), values.get(layout.tax_rate), line.tax_rate
                line = line._replace(
                    tax_rate=next(rate for rate in rates if rate is not None),
                    discount=values.get(layout.discount[name]) or 0.0,
                )
                lines.append(line.listed_at(name, list_price * line.quantity) if list_price else line)
        return Terms(lines[0], lines[1:])


def listed_as_now(offer: Offer, row: Quote) -> Quote:
    """The row with the list prices, bounds and costs that it would get if it were imported today."""
    usual, terms = offer.usual_terms, row.terms

    def listed(line: Line, product: Line) -> Line:
        product = product.times(line.quantity)
        if line.high:  # formats before 0006 stored neither bounds nor these
            product = product._replace(role=line.role, tax_rate=line.tax_rate, discount=line.discount)
        return product.listed_at(line.name, line.list_price) if line.is_stated else product._replace(name=line.name)

    items = [listed(line, usual.focal) for line in terms.items]
    ancillaries = [listed(a, usual.products[a.name]) if a.name in usual.products else a for a in terms.ancillaries]
    return row._replace(
        terms=replace(terms, focal=listed(terms.focal, usual.focal), items=items, ancillaries=ancillaries)
    )
