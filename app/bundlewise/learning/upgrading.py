"""Brings all the money of a chunk from before format 0007 into the reports. What its quotes teach stays as it is."""

from bundlewise.domain import outcomes
from bundlewise.learning.state import Learning
from bundlewise.reporting.tallying import period_changes
from bundlewise.store import chunks, tallies
from bundlewise.store.chunks import Chunk


def book_sales(learning: Learning, chunk: Chunk) -> None:
    read = learning.log.between(chunk.start, chunk.stop)
    sales = [a for a in read if a.reading & outcomes.LEAD_BOUGHT and outcomes.why_left_out(a.reading) != "void"]
    booked = [quote._replace(reading=quote.reading | outcomes.BOOKED) for quote in sales]
    readings = chunks.unpack(chunk.readings) | {quote.quote_id: quote.reading for quote in booked}
    with learning.saving() as connection:
        chunks.put(connection, learning.key, chunk._replace(readings=chunks.pack(readings), due_at=None))
        tallies.add(connection, learning.key, period_changes(added=booked, removed=sales))
