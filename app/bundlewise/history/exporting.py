"""An offer's imports and quotes as a history file, with the outcomes as the learner reads them."""

import codecs
import csv
import io
from collections.abc import Iterable, Iterator

from bundlewise.domain.offer import Offer, offer_gone
from bundlewise.errors import ConflictError
from bundlewise.history.layout import Layout
from bundlewise.history.tabular.text import escape
from bundlewise.history.writer import RowWriter
from bundlewise.learning.state import Learning
from bundlewise.pricing.data import Shifted
from bundlewise.store import changes, imports, offers
from bundlewise.store.engine.database import Database


def export_history(database: Database, offer: Offer) -> Iterator[bytes]:
    """If rows are deleted while it runs, it raises, so that the transfer breaks and is not taken for complete."""
    learning, layout = Learning(database, offer.key), Layout(offer.definition)
    writer = RowWriter(offer, layout)

    def as_csv(rows: Iterable[dict[str, str]]) -> bytes:
        text = io.StringIO()
        csv.DictWriter(text, layout.exported, extrasaction="ignore").writerows(rows)
        return text.getvalue().encode()

    before = _imports(database, offer)
    # Without the byte order mark, Excel reads the file in the machine's own code page.
    yield codecs.BOM_UTF8 + as_csv([{column: escape(column) for column in layout.exported}])
    for stored in before:
        for _, chunk in imports.stored_rows(database, offer, stored.import_id):
            yield as_csv(map(writer.row, chunk))
    if not set(before) <= set(_imports(database, offer)):
        raise ConflictError(
            "An import was deleted or corrected during the export. Export again.", code="export_changed"
        )
    shifts = sorted(shift.began for shift in learning.progress.training.shifts)
    after_shift = Shifted.MAYBE if any(each.is_doubted for each in before) else Shifted.NO
    for batch in learning.log.batches():
        with database.read() as connection:
            quotes, rows = changes.with_list_prices(connection, offer, batch), []
        for quote in quotes:
            if shifts and shifts[0] <= quote.created_at:
                after_shift, shifts = Shifted.YES, [began for began in shifts if began > quote.created_at]
            rows.append(writer.row(quote._replace(after_shift=after_shift) if after_shift else quote))
            after_shift = Shifted.NO
        yield as_csv(rows)
    with database.read() as connection:
        if not offers.by_key(connection, offer.key):
            raise offer_gone()


def _imports(database: Database, offer: Offer) -> list[imports.Import]:
    with database.read() as connection:
        return [each for each in imports.finished(connection, offer.key) if not each.held_for]
