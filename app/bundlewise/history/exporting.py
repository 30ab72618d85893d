"""An offer's imports and quotes as a history file, with the outcomes as the learner reads them."""

import csv
import io
import json
from collections.abc import Iterator
from operator import itemgetter

from bundlewise.domain import outcomes
from bundlewise.domain.observations import Booking, Record, has_doubted_imports, imported_records, quote_records
from bundlewise.domain.offer import OfferSpec
from bundlewise.domain.sales import Sale, sale_of
from bundlewise.domain.stored_offer import StoredOffer
from bundlewise.history.items import write_items
from bundlewise.history.layout import SEPARATORS, VALUE_TYPES, Layout
from bundlewise.history.tabular.cells import BLANKS
from bundlewise.history.tabular.table import escape
from bundlewise.learning.state import Learning
from bundlewise.pricing.data import Shifted
from bundlewise.schemas.base import time_text
from bundlewise.schemas.offers import BUNDLE
from bundlewise.store.engine.database import Database
from bundlewise.store.log import END_OF_TIME
from bundlewise.store.quotes import Quote, ShownItems

_WORDS = {True: "yes", False: "no", None: ""}


def export_history(database: Database, stored: StoredOffer) -> Iterator[bytes]:
    learning, layout = Learning(database, stored.key), Layout(stored.offer)
    # Without them the file keeps the columns that programs may have been written against.
    has_bookings = learning.log.has_any("conditions", "page", "refunded", with_outcome=outcomes.CANCELLED) or any(
        record.booking for records in imported_records(learning.log) for record in records
    )
    columns = layout.columns + layout.booking_columns * has_bookings

    def as_csv(rows: list[dict[str, str]]) -> bytes:
        text = io.StringIO()
        csv.DictWriter(text, columns, extrasaction="ignore").writerows(rows)
        return text.getvalue().encode()

    yield as_csv([{column: escape(column) for column in columns}])
    for records in imported_records(learning.log):
        yield as_csv([_row(stored.spec, layout, record, None) for record in records])
    shifts = sorted(shift.began for shift in learning.progress.training.shifts)
    after_shift = Shifted.MAYBE if has_doubted_imports(learning.log) else Shifted.NO
    for page in learning.log.pages(0, END_OF_TIME if has_bookings else learning.began_at):
        rows = []
        for quote, record in zip(page, quote_records(page), strict=True):
            if shifts and shifts[0] <= quote.created_at:
                after_shift, shifts = Shifted.YES, [began for began in shifts if began > quote.created_at]
            record = record._replace(reading=quote.reading or quote.outcome, after_shift=after_shift)
            after_shift = Shifted.NO
            if has_bookings:
                record = record._replace(booking=_booking(quote))
            row = _row(stored.spec, layout, record, outcomes.why_left_out(quote.reading))
            rows.append(row | _money(stored.spec, layout, quote) if has_bookings else row)
        yield as_csv(rows)


def _booking(quote: Quote) -> Booking:
    booking = Booking(quantities=quote.conditions.quantities, tax_rate=_cell(float(quote.conditions.tax_rate)))
    if quote.page:
        ids, references, _, prices = ShownItems.of(quote.page)
        booking["items"] = {name: amounts for name, *amounts in zip(ids, references, prices, strict=True)}
    if quote.item and (quote.reading or quote.outcome) & outcomes.LEAD_BOUGHT:
        booking["item"] = quote.item
    return booking


def _money(spec: OfferSpec, layout: Layout, quote: Quote) -> dict[str, str]:
    """What the quote adds to the reports."""
    if not outcomes.counts(quote.reading):
        return {}
    sale = sale_of(quote) if quote.reading & outcomes.LEAD_BOUGHT else Sale(0, 0, 0, 0)
    return {layout.revenue: spec.money.text(sale.revenue), layout.refunded: spec.money.text(sale.refunded)}


def _row(spec: OfferSpec, layout: Layout, record: Record, excluded: str | None) -> dict[str, str]:
    text, (focal, *ancillaries) = spec.money.text, spec.names
    row = {
        layout.quote_id: escape(record.label or ""),
        layout.shift: Shifted(record.after_shift).name.lower() if record.after_shift else "",
    }
    if record.time is not None:
        row[layout.time] = time_text(record.time)
    for name, covariate in spec.offer.covariates.items():
        if type(value := record.covariates.get(name)) is VALUE_TYPES[covariate.type]:
            row[name] = _cell(value)
    booking = record.booking or Booking()
    record = _with_one_item(record, booking)
    answers = outcomes.decode(record.reading, len(record.prices))
    for index, ((key, price), answer) in enumerate(zip(record.prices.items(), answers, strict=True)):
        name = focal if index == 0 and key != BUNDLE else key
        if name in layout.price and (index == 0 or name != focal):
            row[layout.price[name]] = text(price)
            row[layout.bought[name]] = _WORDS[None if index and record.reading & outcomes.ADD_ONS_UNTRUSTED else answer]
    (its_focal, _), *others = record.references.items()
    quantities = booking.get("quantities", {})
    for name, anchor in zip(spec.names, spec.anchors, strict=True):
        if name == focal or name in dict(others):
            own = its_focal if name == focal else name
            row[layout.quantity[name]] = str(quantity := quantities.get(own, 1))
            row[layout.list_price[name]] = text((record.references[own] or anchor) // quantity)
    if items := booking.get("items"):
        row[layout.items] = write_items(items, quantities.get(its_focal, 1), spec.money)
    row[layout.item], row[layout.tax_rate] = escape(booking.get("item", "")), escape(booking.get("tax_rate", ""))
    row[layout.refunded] = escape(booking.get("refunded", ""))
    bundled = [name for name, _ in others if name not in record.prices]
    plain = not any(mark in name or name.casefold() in BLANKS for name in bundled for mark in SEPARATORS)
    row[layout.bundled] = escape(SEPARATORS[0].join(bundled) if plain else json.dumps(bundled))
    row[layout.excluded] = excluded or ("" if set(bundled) <= set(ancillaries) else "removed_ancillary")
    return row


def _with_one_item(record: Record, booking: Booking) -> Record:
    """The item that was bought, or else the cheapest, stands for a page in the focal product's columns."""
    if not (items := booking.get("items")):
        return record
    reference, price = items.get(booking.get("item", "")) or min(items.values(), key=itemgetter(1))
    return record._replace(
        references={**record.references, next(iter(record.references)): reference},
        prices={**record.prices, next(iter(record.prices)): price},
    )


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return _WORDS[value]
    return escape(value) if isinstance(value, str) else repr(value).removesuffix(".0")
