"""An offer's imports and quotes as a history file, with the outcomes as the learner reads them."""

import csv
import io
import json
from collections.abc import Iterator

from bundlewise.offer_spec import OfferSpec
from bundlewise.schemas.base import from_micros
from bundlewise.schemas.offers import BUNDLE
from bundlewise.service import outcomes
from bundlewise.service.history.layout import SEPARATORS, Layout
from bundlewise.service.learning.state import Learning
from bundlewise.service.offers import StoredOffer
from bundlewise.service.records import Record, imported_records, quote_records
from bundlewise.store.database import Database
from bundlewise.tabular.cells import BLANKS
from bundlewise.tabular.table import escape

_WORDS = {True: "yes", False: "no", None: ""}
_TYPES = {"number": float, "boolean": bool, "category": str, "id": str}


def export_history(database: Database, stored: StoredOffer) -> Iterator[bytes]:
    learning, layout = Learning(database, stored.key), Layout(stored.offer)

    def as_csv(rows: list[dict[str, str]]) -> bytes:
        text = io.StringIO()
        csv.DictWriter(text, layout.columns).writerows(rows)
        return text.getvalue().encode()

    yield as_csv([{column: escape(column) for column in layout.columns}])
    for records in imported_records(learning.log):
        yield as_csv([_row(stored.spec, layout, record, None) for record in records])
    shifts = sorted(shift.began for shift in learning.progress.training.shifts)
    for page in learning.log.pages():
        rows = []
        for quote, record in zip(page, quote_records(page), strict=True):
            after_shift = bool(shifts) and shifts[0] <= quote.created_at
            if after_shift:
                shifts = [began for began in shifts if began > quote.created_at]
            record = record._replace(reading=quote.reading or quote.outcome, after_shift=after_shift)
            rows.append(_row(stored.spec, layout, record, outcomes.why_left_out(quote.reading)))
        yield as_csv(rows)


def _row(spec: OfferSpec, layout: Layout, record: Record, excluded: str | None) -> dict[str, str]:
    text, (focal, *ancillaries) = spec.money.text, spec.names
    row = {layout.quote_id: escape(record.label or ""), layout.shift: "yes" if record.after_shift else ""}
    if record.time is not None:
        row[layout.time] = from_micros(record.time).isoformat().replace("+00:00", "Z")
    for name, covariate in spec.offer.covariates.items():
        if type(value := record.covariates.get(name)) is _TYPES[covariate.type]:
            row[name] = _cell(value)
    answers = outcomes.decode(record.reading, len(record.prices))
    for index, ((key, price), answer) in enumerate(zip(record.prices.items(), answers, strict=True)):
        name = focal if index == 0 and key != BUNDLE else key
        if name in layout.price and (index == 0 or name != focal):
            row[layout.price[name]] = text(price)
            row[layout.bought[name]] = _WORDS[None if index and record.reading & outcomes.ADD_ONS_UNTRUSTED else answer]
    (_, focal_reference), *others = record.references.items()
    references = dict(others) | {focal: focal_reference}
    for name, anchor in zip(spec.names, spec.anchors, strict=True):
        if name in references:
            row[layout.list_price[name]] = text(references[name] or anchor)
    bundled = [name for name, _ in others if name not in record.prices]
    plain = not any(mark in name or name.casefold() in BLANKS for name in bundled for mark in SEPARATORS)
    row[layout.bundled] = escape(SEPARATORS[0].join(bundled) if plain else json.dumps(bundled))
    row[layout.excluded] = excluded or ("" if set(bundled) <= set(ancillaries) else "removed_ancillary")
    return row


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return _WORDS[value]
    return escape(value) if isinstance(value, str) else repr(value).removesuffix(".0")
