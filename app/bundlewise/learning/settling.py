"""Brings what follows from an offer's imports into line with them: their counts of rows, and their orders.

The result depends only on the imports that count, so it can be done again at any time.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import compress, islice

from bundlewise.calendar import stock_table
from bundlewise.calendar.nights import Nights
from bundlewise.calendar.stock import StockRow
from bundlewise.db.database import Database
from bundlewise.learning.state import Learning
from bundlewise.offers.offer import Offer
from bundlewise.orders import order_table
from bundlewise.orders.books import Books
from bundlewise.orders.imported import bookings_among, order_ids, order_of_booking
from bundlewise.orders.order import Order
from bundlewise.quotes import imports
from bundlewise.quotes.imports import Import, Standing

ORDERS_AT_ONCE = 500


def settle_imports(learning: Learning) -> None:
    database, offer = learning.database, learning.offer
    standing = imports.standing(database, offer, counting := imports.counting(database, offer.key))
    for each in counting:
        keys = imports.keys_by_chunk(database, offer, each.import_id) if len(counting) > 1 else {}
        outranked = sum(_outranked(standing, place, len(own)) for place, own in keys.items())
        with learning.saving() as connection:
            imports.update(connection, offer.key, each.import_id, outranked=outranked)
    with database.read() as connection:
        gone = set(order_table.imported_keys(connection, offer.key))
    orders = _orders(database, offer, [each for each in counting if each.has_orders], standing)
    while some := {each.key: each for each in islice(orders, ORDERS_AT_ONCE)}:
        _store(learning, some.keys(), some)
        gone.difference_update(some)
    left = iter(gone)
    while keys_gone := list(islice(left, ORDERS_AT_ONCE)):
        _store(learning, keys_gone, {})


def has_nights_to_place(database: Database, offer: Offer, rows: Sequence[StockRow] | None = None) -> bool:
    """Whether imported bookings have nights for which one of these rows, or any, has since been added."""
    if not any(each.has_orders for each in imports.counting(database, offer.key)):
        return False
    with database.read() as connection:
        nights = Nights(stock_table.listed(connection, offer.key) if rows is None else rows, offer.names[0])
        return nights.have_rows_now(stock_table.unlisted_ids(connection, offer.key))


def _outranked(standing: Standing, place: imports.Place, rows: int) -> int:
    if place not in standing:
        return rows
    return 0 if (chosen := standing[place]) is None else int((~chosen).sum())


def _orders(database: Database, offer: Offer, lists: Sequence[Import], standing: Standing) -> Iterator[Order]:
    if not lists:
        return
    with database.read() as connection:
        nights = Nights(stock_table.listed(connection, offer.key), offer.names[0])
    for each in lists:
        keys = imports.keys_by_chunk(database, offer, each.import_id)
        ids = order_ids(imports.joined(keys.values()))
        for place, own in ((place, list(islice(ids, len(a)))) for place, a in keys.items()):
            if place in standing:
                own = own if (chosen := standing[place]) is None else list(compress(own, chosen))
                for order_id, row in bookings_among(imports.rows_at(database, offer, place, chosen), own):
                    yield order_of_booking(offer, order_id, row, nights)


def _store(learning: Learning, keys: Collection[str], wanted: Mapping[str, Order]) -> None:
    """An order that was reported in another way is left alone."""
    with learning.saving() as connection:
        stored = order_table.by_keys(connection, [(learning.key, each) for each in keys], lock=True)
        staying = {a.order.key for a in stored if not a.order.is_imported or a.order == wanted.get(a.order.key)}
        new = [Books(order) for key, order in wanted.items() if key not in staying]
        order_table.save(connection, [each for each in stored if each.order.key not in staying], new)
        learning.stock_changed()
