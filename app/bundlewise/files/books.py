"""What a row adds to the books, and the order that this follows from."""

from decimal import Decimal

from pydantic import TypeAdapter

from bundlewise.errors import quoted
from bundlewise.files.cells import read_json, write_json
from bundlewise.money import Currency
from bundlewise.offers.offer import Offer
from bundlewise.orders.books import TAKINGS, Books
from bundlewise.orders.order import Order, OrderLine, Version, offered_in, order_of
from bundlewise.orders.schemas import OrderReport
from bundlewise.orders.short_form import as_bought
from bundlewise.quotes import outcomes
from bundlewise.quotes.quote import Quote

ORDERS = "orders"  # the one of an imported row's labels that has its cell of orders
_REPORTS = TypeAdapter(list[OrderReport])
_EXAMPLE = '[{"version": 1, "lines": {"fare": {"quantity": 2, "paid": "380.00"}}}]'


def figures_of(offer: Offer, books: Books) -> dict[str, str]:
    """By the keys of `Layout.figures`. Those that are 0 are missing."""
    total = books.total
    figures = total._asdict() | {"cost": total.revenue - total.profit - total.commission}
    for product, sale in books.sales[-1].items():
        figures |= {f"{product or offer.names[0]}_{measure}": getattr(sale, measure) for measure in TAKINGS}
    return {name: offer.money.text(amount) for name, amount in figures.items() if amount}


def figures_of_row(offer: Offer, row: Quote) -> dict[str, str]:
    """A row that came from an export keeps the figures that it had there, whatever this offer's costs are."""
    labels = row.labels or {}
    if "profit" in labels:
        return dict(labels)
    if not row.reading & outcomes.LEAD_BOUGHT or not row.decision.alternatives:
        return {}
    if ORDERS in labels:
        return figures_of(offer, Books(_order_in(row, read_reports(labels[ORDERS]), offer.money)))
    item = row.lead_line(row.outcome.item).name if row.terms.items else None
    order = as_bought(order_of(row), row, row.outcome._replace(bits=row.reading, item=item), 0)
    order.versions[0].commission = offer.money.to_minor(Decimal(labels.get("commission", 0)))
    return figures_of(offer, Books(order))


def write_orders(books: Books, money: Currency) -> str:
    versions = []
    for version, lines in zip(books.order.versions, books.lines, strict=True):
        shown = {key: {"quantity": line.quantity, "paid": money.text(line.paid)} for key, line in lines.items()}
        own: dict[str, object] = {"version": version.number, "item": version.item if lines else None, "lines": shown}
        own["fee"] = money.text(version.fee)
        if version.fee_tax_rate is not None:
            own["fee_tax_rate"] = version.fee_tax_rate
        if version.commission:
            own["commission"] = money.text(version.commission)
        versions.append(own)
    return write_json([] if books.order.is_short else versions)


def read_reports(text: str) -> list[OrderReport]:
    """In order of version."""
    reports = {report.version: report for report in read_json(text, _REPORTS, OrderReport, _EXAMPLE)}
    return [reports[version] for version in sorted(reports)]


def check_reports(row: Quote, reports: list[OrderReport], money: Currency) -> None:
    for report in reports:
        for key in report.lines.keys() - set(row.shown_keys):
            raise ValueError(f"{quoted(key)} has no price in this row. Correct it")
    _order_in(row, reports, money)


def _order_in(row: Quote, reports: list[OrderReport], money: Currency) -> Order:
    order = order_of(row)
    for report in reports:
        item = row.lead_line(report.item or row.outcome.item).name if row.terms.items else None
        lines = {
            key: OrderLine(offered, line.quantity, None if line.paid is None else money.to_minor(line.paid))
            for key, line in report.lines.items()
            if (offered := offered_in(row, key, item))
        }
        version = Version(
            number=report.version,
            received_at=0,
            lines=lines,
            item=item,
            fee=money.to_minor(report.fee or Decimal(0)),
            fee_tax_rate=report.fee_tax_rate,
            commission=money.to_minor(report.commission or Decimal(0)),
        )
        order.versions.append(version)
    return order
