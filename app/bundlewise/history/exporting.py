"""An offer's imports and quotes as a history file, with the outcomes as the learner reads them."""

import csv
import io
import json
from collections.abc import Iterator
from math import inf

from bundlewise.domain import outcomes
from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import NO_TIME, Quote
from bundlewise.domain.sales import Sale, sale_of
from bundlewise.history.items import write_items
from bundlewise.history.layout import SEPARATORS, VALUE_TYPES, Layout
from bundlewise.history.tabular.cells import BLANKS
from bundlewise.history.tabular.table import escape
from bundlewise.learning.state import Learning
from bundlewise.pricing.data import Shifted
from bundlewise.schemas.base import time_text
from bundlewise.store import changes, imports
from bundlewise.store.engine.database import Database
from bundlewise.store.log import END_OF_TIME

_WORDS = {True: "yes", False: "no", None: ""}


def export_history(database: Database, offer: Offer) -> Iterator[bytes]:
    learning, layout = Learning(database, offer.key), Layout(offer.definition)
    # Without them the file keeps the columns that programs may have been written against.
    has_bookings = learning.log.has_any("conditions", "page", "refunded", with_outcome=outcomes.CANCELLED) or any(
        row.labels or row.outcome.item or row.terms.items or row.terms.quantities
        for chunk in imports.rows(database, offer)
        for row in chunk
    )
    columns = layout.columns + layout.booking_columns * has_bookings

    def as_csv(rows: list[dict[str, str]]) -> bytes:
        text = io.StringIO()
        csv.DictWriter(text, columns, extrasaction="ignore").writerows(rows)
        return text.getvalue().encode()

    yield as_csv([{column: escape(column) for column in columns}])
    for chunk in imports.rows(database, offer):
        yield as_csv([_row(offer, layout, row, None) for row in chunk])
    shifts = sorted(shift.began for shift in learning.progress.training.shifts)
    after_shift = Shifted.MAYBE if imports.any_doubted(database, offer.key) else Shifted.NO
    for batch in learning.log.batches(0, END_OF_TIME if has_bookings else learning.began_at):
        with database.read() as connection:
            quotes, rows = changes.with_list_prices(connection, offer, batch), []
        for quote in quotes:
            if shifts and shifts[0] <= quote.created_at:
                after_shift, shifts = Shifted.YES, [began for began in shifts if began > quote.created_at]
            as_read = quote._replace(reading=quote.reading or quote.outcome.bits, after_shift=after_shift)
            after_shift = Shifted.NO
            rows.append(
                _row(offer, layout, as_read, outcomes.why_left_out(quote.reading)) | _money(offer, layout, quote)
            )
        yield as_csv(rows)


def _money(offer: Offer, layout: Layout, quote: Quote) -> dict[str, str]:
    """A quote's rate of tax, and what it adds to the reports."""
    cells = {layout.tax_rate: _cell(float(quote.terms.focal.tax_rate))}
    if outcomes.counts(quote.reading) or outcomes.is_sale(quote.reading):
        sale = sale_of(quote) if outcomes.is_sale(quote.reading) else Sale(0, 0, 0, 0)
        cells |= {layout.revenue: offer.money.text(sale.revenue), layout.refunded: offer.money.text(sale.refunded)}
    return cells


def _row(offer: Offer, layout: Layout, quote: Quote, excluded: str | None) -> dict[str, str]:
    text, (focal, *ancillaries), terms, decision = offer.money.text, offer.names, quote.terms, quote.decision
    labels = quote.labels or {}
    item = quote.outcome.item_bought if quote.source == "import" or quote.reading & outcomes.LEAD_BOUGHT else None
    row = {
        layout.quote_id: escape(quote.quote_id),
        layout.time: "" if quote.created_at == NO_TIME else time_text(quote.created_at),
        layout.shift: Shifted(quote.after_shift).name.lower() if quote.after_shift else "",
        layout.item: escape(item or ""),
        layout.tax_rate: escape(labels.get("tax_rate", "")),
        layout.refunded: escape(labels.get("refunded", "")),
    }
    for name, covariate in offer.definition.covariates.items():
        if type(value := quote.covariates.get(name)) is VALUE_TYPES[covariate.type]:
            row[name] = _cell(value)
    # The item that was bought, or else the cheapest, stands for a page in the focal product's columns.
    chosen = min(terms.alternatives, key=lambda line: (line.name != item, decision.alternatives.get(line.name, inf)))
    lead_bought, *answers = outcomes.decode(quote.reading, len(decision.keys)) or [None]
    lead = decision.lead if decision.bundled else focal
    if lead in layout.price and decision.alternatives:
        row[layout.price[lead]], row[layout.bought[lead]] = (
            text(decision.alternatives[chosen.name]),
            _WORDS[lead_bought],
        )
    for (name, price), answer in zip(decision.add_ons.items(), answers, strict=True):
        if name in ancillaries:
            row[layout.price[name]] = text(price)
            row[layout.bought[name]] = _WORDS[None if quote.reading & outcomes.ADD_ONS_UNTRUSTED else answer]
    for name, line in ((focal, chosen), *((a.name, a) for a in terms.ancillaries if a.name in ancillaries)):
        row[layout.quantity[name]] = str(line.quantity)
        row[layout.list_price[name]] = text(line.list_price // line.quantity)
    if terms.items:
        row[layout.items] = write_items([a for a in terms.items if a.role], decision.alternatives, offer.money)
    bundled = decision.bundled
    plain = not any(mark in name or name.casefold() in BLANKS for name in bundled for mark in SEPARATORS)
    row[layout.bundled] = escape(SEPARATORS[0].join(bundled) if plain else json.dumps(bundled))
    row[layout.excluded] = excluded or ("" if set(bundled) <= set(ancillaries) else "removed_ancillary")
    return row


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return _WORDS[value]
    return escape(value) if isinstance(value, str) else repr(value).removesuffix(".0")
