"""The order that an imported booking stands for."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from decimal import Decimal

from bundlewise.calendar.nights import Nights
from bundlewise.offers.offer import Offer
from bundlewise.orders.order import LONGEST_ID, Offered, Order, OrderLine, Version
from bundlewise.quotes import identities, outcomes
from bundlewise.quotes.identities import Keys
from bundlewise.quotes.quote import BOOKINGS_ONLY, NO_TIME, Quote

IMPORT = "import"  # the channel of a booking that names none


def order_ids(keys: Keys) -> Iterator[str | None]:
    """For the rows of one import: an id for each that has none of its own."""
    numbered = identities.numbered(keys["identity"]).view("u8").tolist()
    return (None if has_id else f"{IMPORT}.{a:x}" for a, has_id in zip(numbered, keys["has_id"].tolist(), strict=True))


def bookings_among(rows: Iterable[Quote], ids: Iterable[str | None]) -> Iterator[tuple[str, Quote]]:
    """Each with the id of its order."""
    for row, order_id in zip(rows, ids, strict=False):
        if row.left_out == BOOKINGS_ONLY and row.stock and row.created_at != NO_TIME:
            yield order_id or re.sub(r"[^A-Za-z0-9._:-]", _spelt_out, row.quote_id)[:LONGEST_ID], row


def _spelt_out(letter: re.Match[str]) -> str:
    return "_" if letter[0].isspace() else f"_{ord(letter[0]):x}"


def stock_taken(row: Quote, nights: Nights) -> Counter[str]:
    taken, lead = Counter[str](), row.terms.alternatives.index(row.lead_line(row.outcome.item))
    for use in row.stock:
        if use.line == lead:
            taken[nights.id_of(use)] += use.units
    return taken


def order_of_booking(offer: Offer, order_id: str, row: Quote, nights: Nights) -> Order:
    """One that was cancelled at an unknown time is taken never to have held its stock."""
    labels, placed_at, focal = row.labels or {}, row.created_at, offer.names[0]
    paid = row.decision.alternatives.get(row.lead_line(row.outcome.item).name, 0)
    line = OrderLine(Offered.as_usual(offer.usual_terms, focal), paid=paid, stock=dict(stock_taken(row, nights)))
    commission, channel = (
        offer.money.to_minor(Decimal(labels.get("commission", 0))),
        labels.get("order_channel", IMPORT),
    )
    versions = [Version(0, placed_at, {focal: line}, commission=commission, channel=channel)]
    if row.reading & outcomes.CANCELLED:
        versions.append(Version(1, max(row.outcome.cancelled_at or 0, placed_at), {}))
    return Order(offer.key, offer.usual_terms.focal.tax_rate, order_id, is_imported=True, versions=versions)
