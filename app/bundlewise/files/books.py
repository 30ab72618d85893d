"""What a row adds to the books, and the orders that this follows from."""

from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

from pydantic import TypeAdapter

from bundlewise.errors import quoted
from bundlewise.files.cells import read_json, write_json
from bundlewise.files.plans import listed_as_now
from bundlewise.money import MOST_MAJOR_UNITS, Currency
from bundlewise.offers.offer import Offer
from bundlewise.orders.books import Sale, quoted_price, quoted_quantity, sales_by_product
from bundlewise.orders.schemas import OrderReport
from bundlewise.quotes import outcomes
from bundlewise.quotes.outcomes import Order
from bundlewise.quotes.quote import Quote

_ORDERS = TypeAdapter(list[OrderReport])
_EXAMPLE = '[{"version": 1, "lines": {"fare": {"quantity": 2, "paid": "380.00"}}}]'


def figures_of(offer: Offer, quote: Quote) -> dict[str, str]:
    """By the keys of `Layout.figures`. Those that are 0 may be missing.

    A row that came from an export keeps the figures that it had there, whatever this offer's costs are.
    """
    labels = quote.labels or {}
    if "profit" in labels:
        return dict(labels)
    is_sale = quote.reading & outcomes.LEAD_BOUGHT if quote.source == "import" else outcomes.is_sale(quote.reading)
    if not is_sale or not quote.decision.alternatives:
        return {}
    sales = sales_by_product(quote)
    total = Sale.total(sales.values())
    figures = total._asdict() | {"cost": total.revenue - total.profit}
    for place, (name, sale) in enumerate(sales.items()):
        figures |= {f"{name if place else offer.names[0]}_{key}": each for key, each in sale._asdict().items()}
    return {name: offer.money.text(amount) for name, amount in figures.items() if amount}


def with_old_labels(offer: Offer, row: Quote) -> Quote:
    """Rows from before format 0007 have their rate of tax and their refund as text, and may lack costs."""
    row, labels = row if row.terms.focal.high else listed_as_now(offer, row), row.labels or {}
    if (rate := _plain_number(labels.get("tax_rate"), 1)) is not None:
        focal, *ancillaries = (line._replace(tax_rate=float(rate)) for line in row.terms.products.values())
        row = row._replace(terms=replace(row.terms, focal=focal, ancillaries=ancillaries))
    return with_old_refund(offer, row)


def with_old_refund(offer: Offer, row: Quote) -> Quote:
    if not row.labels or "profit" in row.labels:
        return row
    if refund := round((_plain_number(row.labels.get("refunded"), MOST_MAJOR_UNITS) or 0) * offer.money.unit):
        return row._replace(outcome=row.outcome._replace(refunded=refund), money_read=refund)
    return row


def write_orders(quote: Quote, money: Currency) -> str:
    """The versions that the figures were worked out from, and those between them."""
    read = quote.money_read if isinstance(quote.money_read, list) else []
    return write_json(
        [
            {
                "version": version,
                "item": item,
                "lines": {key: {"quantity": count, "paid": money.text(paid)} for key, (count, paid) in lines.items()},
                "fee": money.text(fee),
            }
            for version, item, lines, fee, _ in quote.outcome.orders
            if read and read[0] <= version <= read[-1]
        ]
    )


def read_orders(text: str, quote: Quote, money: Currency, *, has_figures: bool) -> list[Order]:
    """An order of an export may name a product that has since been removed. Its figures say what that brought in."""
    orders = {}
    for report in read_json(text, _ORDERS, OrderReport, _EXAMPLE):
        item, lines = report.item or (quote.outcome.item if report.lines else None), dict[str, tuple[int, int]]()
        for key, line in report.lines.items():
            if key in quote.decision.keys:
                count = quoted_quantity(quote, key) if line.quantity is None else line.quantity
                paid = quoted_price(quote, item, key, count) if line.paid is None else money.to_minor(line.paid)
                lines[key] = count, paid
            elif not has_figures:
                raise ValueError(f"{quoted(key)} has no price in this row. Correct it")
        orders[report.version] = Order(report.version, item, lines, money.to_minor(report.fee or Decimal(0)))
    return [orders[version] for version in sorted(orders)]


def _plain_number(text: str | None, below: int) -> Decimal | None:
    with suppress(ArithmeticError):
        if text and 0 <= (number := Decimal(text)) < below:
            return number
    return None
