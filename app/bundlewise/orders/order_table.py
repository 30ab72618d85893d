"""The orders, and the ledger of what each of their versions changed. The books are sums over that ledger.

Saving an order replaces its entries and moves its stock in one transaction, so the three always agree.
"""

from base64 import b64decode, b64encode
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, SupportsInt

import numpy as np
import orjson
import sqlalchemy as sa
from pydantic import TypeAdapter

from bundlewise.calendar import stock_table
from bundlewise.calendar.stock import Movement
from bundlewise.db import bulk
from bundlewise.db.database import Connection, Database
from bundlewise.db.failures import ContendedError
from bundlewise.db.tables import ledger, of_offer, orders
from bundlewise.names import OfferKey
from bundlewise.orders.books import Books, Sale, Standing
from bundlewise.orders.entries import entries_of
from bundlewise.orders.order import Order
from bundlewise.pricing.stock.bookings import ENTRY, Entries
from bundlewise.quotes import quote_table
from bundlewise.quotes.quote import QuoteKey
from bundlewise.times import END_OF_TIME

OrderKey = tuple[OfferKey, str]
ReportBasis = Literal["orders", "changes"]
ORDERS_A_PAGE, ORDERS_A_PAGE_OF_ENTRIES = 500, 10_000

_ORDER = TypeAdapter(Order)
_KEY = ("tenant_id", "offer_id", "order_key")
_VALUES = (
    "quote_id",
    "counted_at",
    "channel",
    "is_negotiated",
    "customer",
    "content",
    "movements",
    "entries",
    "is_imported",
)
_COUNTS = Standing._fields[1:]
_ENTRY = (
    *("tenant_id", "offer_id", "counted_at", "order_key", "number", "changed_at", "channel", "product", "is_package"),
    *Sale._fields,
    *_COUNTS,
)
_SELECT = "SELECT t.content, t.customer, t.movements FROM ({rows}) AS v CROSS JOIN orders AS t WHERE"
_BY_KEY = "t.tenant_id = v.column1 AND t.offer_id = v.column2 AND t.order_key = v.column3"
_BY_QUOTE = "t.tenant_id = v.column1 AND t.quote_id = v.column2 AND t.quote_id IS NOT NULL"
_LOCKED = "ORDER BY t.tenant_id, t.offer_id, t.order_key {locked}"
_INSERT = f"INSERT INTO orders ({', '.join(_KEY + _VALUES)}) {{rows}} ON CONFLICT DO NOTHING"
_UPDATE = f"UPDATE orders AS t SET {bulk.assignments(_VALUES, start=4)} FROM ({{rows}}) AS v WHERE {_BY_KEY}"
_DELETE = f"DELETE FROM orders WHERE ({', '.join(_KEY)}) IN (SELECT * FROM ({{rows}}) AS v)"
_UNBOOK = f"DELETE FROM ledger WHERE ({', '.join(_ENTRY[:4])}) IN (SELECT * FROM ({{rows}}) AS v)"
_BOOK = f"INSERT INTO ledger ({', '.join(_ENTRY)}) {{rows}}"
# It changes a row once for each solve. A worker that holds the row solves again within the hour.
_ASK_FOR_A_SOLVE = """
    UPDATE learning SET stock_due_at = 0 WHERE (tenant_id, offer_id) IN (
        SELECT t.tenant_id, t.offer_id FROM ({rows}) AS v CROSS JOIN learning AS t
        WHERE t.tenant_id = v.column1 AND t.offer_id = v.column2 AND t.stock_due_at > 0 {if_free})
"""
_TIME = {"orders": ledger.c.counted_at, "changes": ledger.c.changed_at}


class Stored(NamedTuple):
    order: Order
    movements: Sequence[Movement]  # as the calendar has them


class Sums(NamedTuple):
    """Of the ledger's entries for one product and channel."""

    start: int  # of their span
    product: str | None
    is_package: bool
    channel: str
    sale: Sale
    orders: int
    cancellations: int
    units: int
    holders: int


def by_keys(connection: bulk.AnyConnection, keys: Collection[OrderKey], *, lock: bool = False) -> list[Stored]:
    rows = [(*offer, key) for offer, key in keys]
    found = bulk.fetch(connection, f"{_SELECT} {_BY_KEY} {_LOCKED * lock}", bulk.types_of(orders, _KEY), rows)
    return [_stored(*row) for row in found]


def of_quotes(connection: bulk.AnyConnection, keys: Collection[QuoteKey], *, lock: bool = False) -> list[Stored]:
    found = bulk.fetch(connection, f"{_SELECT} {_BY_QUOTE} {_LOCKED * lock}", ("int", "text"), list(keys))
    return [_stored(*row) for row in found]


def save(connection: bulk.AnyConnection, replaced: Sequence[Stored], new: Sequence[Books]) -> None:
    """Puts orders in the place of others, which must be locked. An order that has gained an id is among both."""
    old = {(each.order.offer, each.order.key): each for each in replaced}
    moved = {(books.order.offer, books.order.key): books.movements() for books in new}
    rows = {key: _row(books, movements) for books, (key, movements) in zip(new, moved.items(), strict=True)}
    types = bulk.types_of(orders, _KEY + _VALUES)
    bulk.run(connection, _DELETE, types[: len(_KEY)], [(*offer, key) for offer, key in old.keys() - rows.keys()])
    bulk.run(connection, _UPDATE, types, [row for key, row in rows.items() if key in old])
    fresh = [rows[key] for key in sorted(rows.keys() - old.keys())]
    if bulk.run(connection, _INSERT, types, fresh) < len(fresh):
        raise ContendedError("orders", RuntimeError("another process has just stored the same order"))

    types = bulk.types_of(ledger, _ENTRY)
    bulk.run(connection, _UNBOOK, types[:4], [(*a.order.offer, a.order.counted_at, a.order.key) for a in replaced])
    bulk.run(connection, _BOOK, types, [row for a in new if not a.order.is_imported for row in _entries(a)])
    changes = ((key[0], old[key].movements if key in old else (), moved.get(key, ())) for key in old | moved)
    stock_table.move(connection, changes)
    bulk.run(connection, _ASK_FOR_A_SOLVE, types[:2], list({a.order.offer for a in new if not a.order.quoted_at}))
    gains = Counter[tuple[int, str, int]]()
    for sign, some in ((1, new), (-1, [Books(each.order) for each in replaced if each.order.after])):
        for books in some:
            if (order := books.order).after:
                gains[order.offer.tenant_id, order.after, order.counted_at] += sign * books.total.profit
    quote_table.add_later_profit(connection, gains)


def void_those_of(connection: Connection, quotes: Collection[QuoteKey], time: int) -> None:
    """It spares the order of a purged quote that had the same id."""
    found = of_quotes(connection, quotes, lock=True)
    made = quote_table.find(connection, [(a.order.offer.tenant_id, a.order.quote_id or "") for a in found])
    times = {(quote.quote_id, quote.created_at) for quote in made.values()}
    found = [each for each in found if (each.order.quote_id, each.order.quoted_at) in times and not each.order.is_void]
    save(connection, found, [Books(replace(a.order, is_void=True, voided_at=time)) for a in found])


def page(
    connection: Connection, offer: OfferKey, after: tuple[int, str] | None, count: int, *conditions: Any, newest: bool
) -> list[Order]:
    """In order of time and key, from either end."""
    place, columns = sa.tuple_(orders.c.counted_at, orders.c.order_key), (orders.c.counted_at, orders.c.order_key)
    query = sa.select(orders.c.content, orders.c.customer).where(_by_time(offer), *conditions)
    if after and newest:
        query = query.where(orders.c.counted_at <= after[0], place < after)
    elif after:
        query = query.where(orders.c.counted_at >= after[0], place > after)
    query = query.order_by(*(each.desc() if newest else each for each in columns)).limit(count)
    return [_stored(content, customer, "[]").order for content, customer in connection.execute(query)]


def moves(stock_id: str) -> sa.ColumnElement[bool]:
    """Whether an order has taken units of a stock. LIKE would ignore case on SQLite."""
    movement = orjson.dumps([stock_id]).decode().removesuffix("]")
    return sa.func.replace(orders.c.movements, movement, "").is_distinct_from(orders.c.movements)


def in_order(database: Database, offer: OfferKey) -> Iterator[Order]:
    """Without the imported ones. No connection is held between pages."""
    after = None
    while True:
        with database.read() as connection:
            found = page(connection, offer, after, ORDERS_A_PAGE, ~orders.c.is_imported, newest=False)
        if not found:
            return
        yield from found
        after = found[-1].counted_at, found[-1].key


def imported_keys(connection: Connection, offer: OfferKey) -> Sequence[str]:
    return connection.scalars(sa.select(orders.c.order_key).where(of_offer(orders, offer), orders.c.is_imported)).all()


def first_stock(connection: Connection, offer: OfferKey, start: int, stop: int) -> Iterator[tuple[str, int, set[str]]]:
    """The key and the time of each order of a span, with the stocks that it took when it was placed."""
    query = sa.select(*orders.c["order_key", "counted_at", "movements"]).where(of_offer(orders, offer))
    for key, time, text in connection.execute(query.where(orders.c.counted_at.between(start, stop))):
        movements = orjson.loads(text)
        yield key, time, {each[0] for each in movements if each[1] == movements[0][1]}


def entries_since(database: Database, offer: OfferKey, since: int) -> Iterator[tuple[Entries, set[str]]]:
    """Pages that are each in order of time, newest first, with the names of their channels."""
    place, earlier = orders.c["counted_at", "order_key"], sa.and_(sa.true())
    query = sa.select(*place, orders.c.channel, orders.c.entries).order_by(*(each.desc() for each in place))
    query = query.where(of_offer(orders, offer), orders.c.counted_at >= since, orders.c.entries.is_not(None))
    while True:
        with database.read() as connection:
            found = connection.execute(query.where(earlier).limit(ORDERS_A_PAGE_OF_ENTRIES)).all()
        if found:
            times, keys, channels, texts = zip(*found, strict=True)
            entries = np.frombuffer(b"".join(map(b64decode, texts[::-1])), ENTRY)
            yield entries[entries["time"].argsort(kind="stable")], set(channels)  # one may be dated in the future
            earlier = sa.and_(orders.c.counted_at <= times[-1], sa.tuple_(*place) < (times[-1], keys[-1]))
        if len(found) < ORDERS_A_PAGE_OF_ENTRIES:
            return


def sums(connection: Connection, offer: OfferKey, spans: Sequence[tuple[int, int]], basis: ReportBasis) -> list[Sums]:
    """Each span runs from its start up to but not including its stop."""
    time = _TIME[basis].name
    # SQLite fails on a sum beyond 64 bits, so the high and the low half of each amount are summed apart.
    halves = ", ".join(f"sum(t.{name} >> 32), sum(t.{name} & {2**32 - 1})" for name in Sale._fields)
    counted = ", ".join(f"sum(t.{name})" for name in _COUNTS)
    statement = f"""
        SELECT v.column3, t.product, t.is_package, t.channel, {halves}, {counted}
        FROM ({{rows}}) AS v CROSS JOIN ledger AS t
        WHERE t.tenant_id = v.column1 AND t.offer_id = v.column2 AND t.{time} >= v.column3 AND t.{time} < v.column4
        GROUP BY 1, 2, 3, 4
    """
    found = bulk.fetch(connection, statement, ("int", "bigint", "bigint", "bigint"), [(*offer, *a) for a in spans])
    totals = []
    for start, product, is_package, channel, *figures in found:
        money, counts = figures[: -len(_COUNTS)], figures[-len(_COUNTS) :]
        sale = Sale(*map(_joined, money[::2], money[1::2]))
        if any(sale) or any(counts):  # a void order adds up to nothing
            totals.append(Sums(start, product, bool(is_package), channel, sale, *map(int, counts)))
    return totals


def extent(connection: Connection, offer: OfferKey, basis: ReportBasis) -> list[int]:
    """The first and the last time in the ledger, if it has any."""
    ends = (sa.select(end(_TIME[basis])).where(of_offer(ledger, offer)) for end in (sa.func.min, sa.func.max))
    return [time for time in connection.execute(sa.select(*(a.scalar_subquery() for a in ends))).one() if time]


def forget_customer(connection: Connection, offer: OfferKey, customer: int) -> None:
    _forget(connection, of_offer(orders, offer), orders.c.customer == customer)


def forget_customers(connection: Connection, offer: OfferKey, *, before: int) -> None:
    _forget(connection, of_offer(orders, offer), orders.c.customer.is_not(None), orders.c.counted_at < before)


def ids_of_customer(connection: Connection, offer: OfferKey, customer: int) -> list[str]:
    """The id of each order's quote, or else a text that no quote has."""
    query = sa.select(orders.c.quote_id, orders.c.order_key).where(
        of_offer(orders, offer), orders.c.customer == customer
    )
    return [quote_id or f"order {key}" for quote_id, key in connection.execute(query)]


def with_customers_before(connection: Connection, time: int) -> list[OfferKey]:
    query = sa.select(orders.c.tenant_id, orders.c.offer_id).where(orders.c.customer.is_not(None))
    return [OfferKey(*row) for row in connection.execute(query.where(orders.c.counted_at + 0 < time).distinct())]


def delete_oldest(connection: Connection, offer: OfferKey) -> bool:
    """Deletes some orders with their entries, and says whether there are more."""
    times = sa.select(orders.c.counted_at).where(_by_time(offer)).order_by(orders.c.counted_at)
    last = connection.scalar(times.offset(10 * ORDERS_A_PAGE).limit(1)) or END_OF_TIME
    for table in (orders, ledger):
        connection.execute(table.delete().where(of_offer(table, offer), table.c.counted_at <= last))
    return last < END_OF_TIME


def _by_time(offer: OfferKey) -> sa.ColumnElement[bool]:
    """All of an offer's orders. The index by time serves only queries with a condition on it."""
    return sa.and_(of_offer(orders, offer), orders.c.counted_at < END_OF_TIME)


def _joined(high: SupportsInt, low: SupportsInt) -> int:
    return (int(high) << 32) + int(low)


def _forget(connection: Connection, *conditions: Any) -> None:
    connection.execute(orders.update().where(*conditions).values(customer=None))


def _stored(content: str, customer: int | None, movements: str) -> Stored:
    order = _ORDER.validate_json(content)
    order.customer = customer
    return Stored(order, [Movement(*each) for each in orjson.loads(movements)])


def _row(books: Books, movements: Sequence[Movement]) -> tuple[object, ...]:
    """The customer is kept in its column alone, where it can be cleared."""
    order, entries = books.order, entries_of(books)
    anonymous = replace(order, customer=None, had_customer=order.had_customer or order.customer is not None)
    content = _ORDER.dump_json(anonymous, exclude_defaults=True).decode()
    values = order.quote_id, order.counted_at, order.channel, order.is_negotiated, order.customer, content
    return (
        *order.offer,
        order.key,
        *values,
        orjson.dumps(movements, default=tuple).decode(),
        entries and b64encode(entries).decode(),
        order.is_imported,
    )


def _entries(books: Books) -> list[tuple[object, ...]]:
    order = books.order
    key, channel = (*order.offer, order.counted_at, order.key), order.channel
    return [
        (*key, number, time, channel, product, is_package, *change.sale, *change[1:])
        for number, (time, product, is_package, change) in enumerate(books.entries())
    ]
