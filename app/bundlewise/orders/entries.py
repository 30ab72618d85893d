"""An order without a quote, in the form in which it is learned from. It is stored with the order."""

from math import nan

import numpy as np

from bundlewise.calendar.stock import name_code, stock_code
from bundlewise.offers.offer import FOCAL
from bundlewise.orders.books import Books
from bundlewise.pricing.stock.bookings import ENTRY
from bundlewise.times import DAY


def entries_of(books: Books) -> bytes | None:
    """The order as it was placed. It counts as cancelled once it holds none of that stock.

    Returns None if it says nothing of public demand, or if its quote or its import says it already.
    """
    order, placed = books.order, next((n for n, lines in enumerate(books.lines) if lines), None)
    if placed is None or order.quoted_at or order.is_negotiated or order.is_void or order.is_imported:
        return None
    lines, times = books.lines[placed], list(map(min, order.times, order.known_at))
    held = [{each for line in version.values() for each in line.stock} for version in books.lines]
    if not held[placed]:
        return None
    ended = max(n for n, stock in enumerate(held) if stock & held[placed]) + 1
    cancelled_after = (times[ended] - times[0]) / DAY if ended < len(times) else nan
    codes = name_code(order.channel), name_code(order.versions[placed].plan or "")
    whole = times[0] / DAY, cancelled_after, (order.known_at[0] - times[0]) / DAY, *codes
    entries = list[tuple[object, ...]]()
    for key, line in lines.items():
        is_focal, stock = line.parts[0].product == FOCAL, line.stock
        paid = line.paid / max(stock.total() if is_focal else line.quantity, 1)
        for code, units in [(stock_code(a), units) for a, units in stock.items()] or [(0, 0)] * bool(line.quantity):
            entries.append((not entries, *whole, name_code(FOCAL if is_focal else key), code, units, paid))
    return np.array(entries, ENTRY).tobytes()
