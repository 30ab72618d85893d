"""An offer's imports, quotes and orders as a history file, with the outcomes as the learner reads them."""

import codecs
import csv
import heapq
import io
import json
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, groupby
from math import inf

from bundlewise.calendar.holdout import Blocks, Unit
from bundlewise.db.database import Database
from bundlewise.errors import ConflictError, offer_gone
from bundlewise.files.books import ORDERS, figures_of, figures_of_row, write_orders
from bundlewise.files.cells import write_items, write_sold_out, write_stock
from bundlewise.files.layout import ORDER, REMOVED_ANCILLARY, SEPARATORS, VALUE_TYPES, Layout
from bundlewise.files.tabular.text import escape
from bundlewise.learning.state import Learning
from bundlewise.names import BLANKS
from bundlewise.offers import offer_table
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Line
from bundlewise.orders import order_table
from bundlewise.orders.books import Books
from bundlewise.orders.order import Order
from bundlewise.pricing.data import Shifted
from bundlewise.quotes import imports, outcomes
from bundlewise.quotes.log import QuoteLog
from bundlewise.quotes.quote import NO_TIME, Quote
from bundlewise.reports.lift import cells_of
from bundlewise.times import date_text, time_text

ROWS_A_PIECE = 200
_WORDS = {True: "yes", False: "no", None: ""}


def export_history(database: Database, offer: Offer) -> Iterator[bytes]:
    """If rows are deleted while it runs, it raises, so that the transfer breaks and is not taken for complete."""
    learning, layout = Learning(database, offer.key), Layout(offer.definition)
    writer = RowWriter(offer, layout)

    def as_csv(rows: Iterable[dict[str, str]]) -> bytes:
        text = io.StringIO()
        csv.DictWriter(text, layout.exported, extrasaction="ignore").writerows(rows)
        return text.getvalue().encode()

    before = imports.counting(database, offer.key)
    # Without the byte order mark, Excel reads the file in the machine's own code page.
    yield codecs.BOM_UTF8 + as_csv([{column: escape(column) for column in layout.exported}])
    for place, chosen in imports.standing(database, offer, before).items():
        yield as_csv(map(writer.row, imports.rows_at(database, offer, place, chosen)))
    if not set(before) <= set(imports.counting(database, offer.key)):
        raise ConflictError("An import was deleted during the export. Export again.", code="export_changed")
    shifts = sorted(shift.began for shift in learning.progress.training.shifts)
    after_shift = Shifted.MAYBE if any(each.is_doubted for each in before) else Shifted.NO
    rows = []
    for quote, order in _quotes_and_orders(learning.log):
        if quote and shifts and shifts[0] <= quote.created_at:
            after_shift, shifts = Shifted.YES, [began for began in shifts if began > quote.created_at]
        if quote:
            rows.append(writer.row(quote._replace(after_shift=after_shift) if after_shift else quote, order))
            after_shift = Shifted.NO
        elif order:
            rows.append(writer.order_row(order))
        if len(rows) == ROWS_A_PIECE:
            yield as_csv(rows)
            rows.clear()
    yield as_csv(rows)
    with database.read() as connection:
        if not offer_table.by_key(connection, offer.key):
            raise offer_gone()


def _quotes_and_orders(log: QuoteLog) -> Iterator[tuple[Quote | None, Order | None]]:
    """In order of time. An order comes with its quote, or alone if it has none or that has been purged."""

    def time_of(each: Quote | Order) -> int:
        return each.created_at if isinstance(each, Quote) else each.counted_at

    quotes: Iterable[Quote | Order] = chain.from_iterable(log.batches())
    both = heapq.merge(quotes, order_table.in_order(log.database, log.offer), key=time_of)
    for _, group in groupby(both, key=time_of):
        at_once = list(group)
        orders = {each.quote_id or f" {each.key}": each for each in at_once if isinstance(each, Order)}
        yield from ((each, orders.pop(each.quote_id, None)) for each in at_once if isinstance(each, Quote))
        yield from ((None, order) for order in orders.values())


class RowWriter:
    def __init__(self, offer: Offer, layout: Layout) -> None:
        self._offer, self._layout, self._text = offer, layout, offer.money.text
        self._no_sale = dict.fromkeys(layout.figures.values(), offer.money.text(0))

    def row(self, quote: Quote, order: Order | None = None) -> dict[str, str]:
        """A quote with news that the learner has not read is written as it stands."""
        offer, layout = self._offer, self._layout
        excluded = quote.left_out or outcomes.why_left_out(quote.reading)
        if quote.source != "import" and quote.outcome.bits & outcomes.VOID:
            excluded = outcomes.Reason.void.name
        elif quote.source != "import" and quote.outcome.bits & outcomes.NEGOTIATED:
            excluded = ORDER
        if not excluded and not set(quote.decision.bundled) <= set(offer.names[1:]):
            excluded = REMOVED_ANCILLARY
        elif not excluded and quote.terms.is_later:  # without a lead, it may be left with no outcome but its money
            has_prices = quote.decision.add_ons.keys() & offer.names
            excluded = None if has_prices and not quote.reading & outcomes.ADD_ONS_UNTRUSTED else ORDER
        row = {
            layout.quote_id: escape(quote.quote_id),
            layout.time: "" if quote.created_at == NO_TIME else time_text(quote.created_at),
            layout.shift: Shifted(quote.after_shift).name.lower() if quote.after_shift else "",
            layout.excluded: excluded or "",
            layout.currency: offer.money.code,
            layout.source: quote.source,
            layout.after: escape(quote.after or ""),
            layout.stock: write_stock(quote, offer),
        }
        for name, covariate in offer.definition.covariates.items():
            if type(value := quote.covariates.get(name)) is VALUE_TYPES[covariate.type]:
                row[name] = _cell(value)
        row |= self._holdout(quote) if quote.reading else {}
        has_news = (quote.outcome.bits ^ quote.reading) & (outcomes.PURCHASES | outcomes.CANCELLED)
        if quote.source != "import" and (has_news or not quote.reading):
            quote = quote._replace(reading=quote.outcome.bits)
        row |= self._offered(quote) | self._tax_rates(quote)
        return row | (self._imported_books(quote) if quote.source == "import" else self._books(order))

    def order_row(self, order: Order) -> dict[str, str]:
        layout = self._layout
        return self._books(order) | {
            layout.quote_id: escape(order.quote_id or ""),
            layout.time: time_text(order.counted_at),
            layout.bought[self._offer.names[0]]: _WORDS[True],
            layout.excluded: outcomes.Reason.void.name if order.is_void else ORDER,
            layout.currency: self._offer.money.code,
            layout.source: ORDER,
        }

    def _offered(self, quote: Quote) -> dict[str, str]:
        layout, text, (focal, *ancillaries) = self._layout, self._text, self._offer.names
        terms, decision, row = quote.terms, quote.decision, dict[str, str]()
        item = quote.outcome.item if quote.source == "import" or quote.reading & outcomes.LEAD_BOUGHT else None
        item = None if terms.items and decision.alternatives and item not in decision.alternatives else item
        # The item that was bought, or else the cheapest, stands for a page in the focal product's columns.
        chosen = min(terms.alternatives, key=lambda a: (a.name != item, decision.alternatives.get(a.name, inf)))
        lead_bought, *answers = outcomes.decode(quote.reading, len(decision.keys)) or [None]
        lead = decision.lead if decision.bundled else focal
        if lead in layout.price and decision.alternatives and not terms.is_later:
            row[layout.price[lead]] = text(decision.alternatives[chosen.name])
            row[layout.bought[lead]] = _WORDS[lead_bought]
        elif quote.reading & outcomes.LEAD_BOUGHT and not terms.is_later:
            row[layout.bought[focal]] = _WORDS[True]
        for (name, price), answer in zip(decision.add_ons.items(), answers, strict=True):
            if name in ancillaries:
                row[layout.price[name]] = text(price)
                row[layout.bought[name]] = _WORDS[None if quote.reading & outcomes.ADD_ONS_UNTRUSTED else answer]
        row |= {layout.units[a]: str(units) for a, units in (quote.outcome.units or {}).items() if a in ancillaries}
        for name, line in [(focal, chosen), *((a.name, a) for a in self._ancillaries(quote))][terms.is_later :]:
            row[layout.levy[name]] = text(line.levy // line.quantity)
            row[layout.quantity[name]] = str(line.quantity)
            row[layout.list_price[name]] = text(line.list_price // line.quantity)
            row[layout.discount[name]] = _cell(line.discount) if line.discount else ""
        if terms.items:
            shown, money = decision.alternatives, self._offer.money
            row[layout.items] = write_items([a for a in terms.items if a.name in shown], shown, money)
            row[layout.sold_out] = write_sold_out([a for a in terms.items if a.name not in shown], money)
            row[layout.page_price] = "" if decision.page_price is None else text(max(decision.page_price, 0))
        bundled = decision.bundled
        plain = not any(mark in name or name.casefold() in BLANKS for name in bundled for mark in SEPARATORS)
        row[layout.bundled] = escape(SEPARATORS[0].join(bundled) if plain else json.dumps(bundled))
        row[layout.item] = escape(item or "")
        return row

    def _tax_rates(self, quote: Quote) -> dict[str, str]:
        layout, focal = self._layout, _cell(quote.terms.focal.tax_rate)
        rates = {layout.tax_rates[line.name]: _cell(line.tax_rate) for line in self._ancillaries(quote)}
        return rates | {layout.tax_rate: focal, layout.tax_rates[self._offer.names[0]]: focal}

    def _books(self, order: Order | None) -> dict[str, str]:
        if not order:
            return self._no_sale
        layout, books = self._layout, Books(order)
        cells = escape(order.order_id or ""), escape(order.channel), time_text(order.placed_at)
        row = self._figures(figures_of(self._offer, books)) | dict(zip(layout.of_orders.values(), cells, strict=True))
        if not order.is_void:
            row[layout.cancelled] = _WORDS[books.is_cancelled]
            row[layout.cancelled_at] = time_text(order.times[-1]) if books.is_cancelled else ""
            row[layout.orders] = write_orders(books, self._offer.money)
        return row

    def _imported_books(self, quote: Quote) -> dict[str, str]:
        layout, labels = self._layout, quote.labels or {}
        row = self._figures(figures_of_row(self._offer, quote))
        row |= {column: escape(labels.get(name, "")) for name, column in layout.of_orders.items()}
        if quote.reading & outcomes.LEAD_BOUGHT:
            is_cancelled, time = bool(quote.reading & outcomes.CANCELLED), quote.outcome.cancelled_at
            row[layout.cancelled] = _WORDS[is_cancelled]
            row[layout.cancelled_at] = time_text(time) if is_cancelled and time else ""
            row[layout.orders] = escape(labels.get(ORDERS, ""))
        return row

    def _figures(self, figures: Mapping[str, str]) -> dict[str, str]:
        columns = self._layout.figures
        return self._no_sale | {columns[name]: each for name, each in figures.items() if name in columns}

    def _ancillaries(self, quote: Quote) -> list[Line]:
        """Those that were offered, and that the offer still has."""
        offered = {*quote.decision.add_ons, *quote.decision.bundled}.intersection(self._layout.quantity)
        return [line for line in quote.terms.ancillaries if line.name in offered]

    def _holdout(self, quote: Quote) -> dict[str, str]:
        """Only for the quotes that the lift compares."""
        if not cells_of(quote, outcomes.NO_PURCHASE):
            return {}
        layout, unit = self._layout, Unit.read(quote.held_out_by or "customer")
        row = {layout.holdout: _cell(quote.holdout), layout.held_out_by: unit.name}
        if unit.name == "date":
            blocks = Blocks(*unit.numbers)
            row[layout.held_out_with] = date_text(blocks.first_date(blocks.first(quote.stock)))
        elif unit.name == "period":
            row[layout.held_out_with] = str(unit.numbers[0])
        return row


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return _WORDS[value]
    return escape(value) if isinstance(value, str) else repr(value).removesuffix(".0")
