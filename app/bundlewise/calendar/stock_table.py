"""The calendar's table. Each row carries the sum of its orders, so what is left is known from that row alone."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from bundlewise.calendar.schemas import MOST_OPEN_STOCKS, StockSearch
from bundlewise.calendar.stock import Movement, StockRow
from bundlewise.db import bulk
from bundlewise.db.database import Connection
from bundlewise.db.tables import of_offer, stock
from bundlewise.names import OfferKey
from bundlewise.offers.offer import Offer
from bundlewise.times import in_zone, to_days, to_micros

StockKey = tuple[OfferKey, str]
Wanted = tuple[OfferKey, Collection[str]]

_KEY = ("tenant_id", "offer_id", "id")
_KEY_TYPES = bulk.types_of(stock, _KEY)
_MATCH = "t.tenant_id = v.column1 AND t.offer_id = v.column2 AND t.id = v.column3"
_ROWS = sa.select(*stock.c[StockRow._fields])
_FIND = f"""
    SELECT t.tenant_id, t.offer_id, {", ".join(f"t.{name}" for name in StockRow._fields)}
    FROM ({{rows}}) AS v CROSS JOIN stock AS t WHERE {_MATCH}
"""
_REVISIONS = """
    SELECT t.tenant_id, t.offer_id, t.revision FROM ({rows}) AS v CROSS JOIN offers AS t
    WHERE t.tenant_id = v.column1 AND t.offer_id = v.column2
"""
_FROM_REQUESTS = ("kind", "date", "closes_at")
_STATED = ("stated_left", "stated_at", "first_left", "add_on", "asked_price", *_FROM_REQUESTS)
_UNLESS_MANAGED = (f"{a} = CASE WHEN stock.is_managed THEN stock.{a} ELSE excluded.{a} END" for a in _FROM_REQUESTS)
# A statement that was overtaken by a later one, or by an order, is dropped.
_STATE = f"""
    INSERT INTO stock ({", ".join(_KEY + _STATED)}) {{rows}} {{without_waiting}}
    ON CONFLICT (tenant_id, offer_id, id) DO UPDATE SET
        stated_left = excluded.stated_left, stated_at = excluded.stated_at, taken_since = 0,
        first_left = coalesce(stock.first_left, excluded.first_left),
        add_on = excluded.add_on, asked_price = excluded.asked_price, {", ".join(_UNLESS_MANAGED)}
    WHERE excluded.stated_at >= stock.stated_at AND excluded.stated_at >= stock.moved_at
"""
_MOVE = """
    INSERT INTO stock (tenant_id, offer_id, id, booked, revenue, orders, moved_at) {rows}
    ON CONFLICT (tenant_id, offer_id, id) DO UPDATE SET
        booked = stock.booked + excluded.booked, revenue = stock.revenue + excluded.revenue,
        orders = stock.orders + excluded.orders,
        moved_at = CASE WHEN excluded.moved_at > stock.moved_at THEN excluded.moved_at ELSE stock.moved_at END
    RETURNING tenant_id, offer_id, id, stated_at
"""
_TAKE = f"UPDATE stock AS t SET taken_since = t.taken_since + v.column4 FROM ({{rows}}) AS v WHERE {_MATCH}"
_SAVE = f"UPDATE stock AS t SET {bulk.assignments(StockRow._fields[1:], start=4)} FROM ({{rows}}) AS v WHERE {_MATCH}"


class Found(NamedTuple):
    """Some rows of one calendar, and the offer's revision just after they were read."""

    rows: dict[str, StockRow]
    revision: int


def find(connection: bulk.AnyConnection, keys: Collection[StockKey]) -> dict[OfferKey, dict[str, StockRow]]:
    """It leaves out the rows that only orders have named."""
    found: dict[OfferKey, dict[str, StockRow]] = defaultdict(dict)
    for tenant_id, offer_id, *fields in bulk.fetch(connection, _FIND, _KEY_TYPES, _flat(keys)):
        if (row := StockRow(*fields)).is_listed:
            found[OfferKey(tenant_id, offer_id)][row.id] = row
    return found


def look_up(writer: bulk.DirectWriter, wanted: Sequence[Wanted]) -> list[Found]:
    """For each offer and some ids. Requests that wait together share one look, and each gets a mapping of its own."""

    def read() -> list[Found]:
        found = find(writer, {(offer, stock_id) for offer, ids in wanted for stock_id in ids})
        latest = bulk.fetch(writer, _REVISIONS, _KEY_TYPES[:2], list({offer for offer, _ in wanted}))
        revisions = {(tenant_id, offer_id): revision for tenant_id, offer_id, revision in latest}
        return [
            Found({each: found[offer][each] for each in ids if each in found[offer]}, revisions.get(offer, 0))
            for offer, ids in wanted
        ]

    return writer.read(read)


def state(connection: bulk.AnyConnection, statements: Mapping[StockKey, StockRow]) -> None:
    """Stores what requests have said is left, and adds the rows that are new."""
    rows = [(*key[0], key[1], *(getattr(statements[key], name) for name in _STATED)) for key in sorted(statements)]
    bulk.run(connection, _STATE, bulk.types_of(stock, _KEY + _STATED), rows)


def move(
    connection: bulk.AnyConnection, changes: Iterable[tuple[OfferKey, Sequence[Movement], Sequence[Movement]]]
) -> None:
    """Each change has one order's movements as they were, and as they are now."""
    moved, orders = defaultdict[StockKey, list[Movement]](list), Counter[StockKey]()
    for offer, before, after in changes:
        undone = [each._replace(units=-each.units, revenue=-each.revenue) for each in before]
        for movement in (*undone, *after):
            moved[offer, movement.id].append(movement)
        orders.update({(offer, each.id) for each in after})
        orders.subtract({(offer, each.id) for each in before})
    sums = [
        (*key[0], key[1], sum(a.units for a in own), sum(a.revenue for a in own), orders[key], max(a.time for a in own))
        for key, own in sorted(moved.items())
    ]
    taken = []
    for tenant_id, offer_id, stock_id, stated_at in bulk.fetch(connection, _MOVE, _KEY_TYPES + ("bigint",) * 4, sums):
        since = sum(each.units for each in moved[OfferKey(tenant_id, offer_id), stock_id] if each.time > stated_at)
        if stated_at and since:
            taken.append((tenant_id, offer_id, stock_id, since))
    bulk.run(connection, _TAKE, (*_KEY_TYPES, "bigint"), taken)


def lock(connection: Connection, offer: OfferKey, ids: Collection[str]) -> dict[str, StockRow]:
    """Adds blank rows where there are none, so that no order or request can come between reading and saving."""
    keys = _flat(sorted((offer, each) for each in ids))
    bulk.run(connection, "INSERT INTO stock (tenant_id, offer_id, id) {rows} ON CONFLICT DO NOTHING", _KEY_TYPES, keys)
    found = bulk.fetch(connection, f"{_FIND} ORDER BY t.id {{locked}}", _KEY_TYPES, keys)
    return {row.id: row for row in (StockRow(*fields) for _, _, *fields in found)}


def save(connection: Connection, offer: OfferKey, rows: Sequence[StockRow]) -> None:
    bulk.run(connection, _SAVE, _KEY_TYPES[:2] + bulk.types_of(stock, StockRow._fields), [(*offer, *a) for a in rows])


def delete(connection: Connection, offer: OfferKey, ids: Collection[str]) -> None:
    statement = "DELETE FROM stock WHERE (tenant_id, offer_id, id) IN (SELECT * FROM ({rows}) AS v)"
    bulk.run(connection, statement, _KEY_TYPES, _flat([(offer, each) for each in ids]))


def delete_unused(connection: Connection, offer: OfferKey, *, closed_before: int) -> None:
    """Deletes the rows that nothing but requests has touched."""
    is_unused = ~stock.c.is_managed & (stock.c.orders == 0) & (stock.c.revision == 0) & stock.c.capacity.is_(None)
    connection.execute(stock.delete().where(of_offer(stock, offer), stock.c.closes_at < closed_before, is_unused))


def closing_after(connection: Connection, offer: OfferKey, time: int, *conditions: Any) -> list[StockRow]:
    """The first to close, up to as many as an offer may have open."""
    query = _ROWS.where(of_offer(stock, offer), stock.c.closes_at > time, *conditions).limit(MOST_OPEN_STOCKS)
    return [StockRow(*row) for row in connection.execute(query.order_by(stock.c.closes_at, stock.c.id))]


def closed_between(connection: Connection, offer: OfferKey, start: int, end: int) -> list[StockRow]:
    """The last to close, up to as many as an offer may have open."""
    query = _ROWS.where(of_offer(stock, offer), stock.c.closes_at > start, stock.c.closes_at <= end)
    return [
        StockRow(*row) for row in connection.execute(query.order_by(stock.c.closes_at.desc()).limit(MOST_OPEN_STOCKS))
    ]


def listed(connection: Connection, offer: OfferKey) -> list[StockRow]:
    return [StockRow(*row) for row in connection.execute(_ROWS.where(of_offer(stock, offer), stock.c.closes_at > 0))]


def unlisted_ids(connection: Connection, offer: OfferKey) -> Sequence[str]:
    """Those that only orders have named."""
    query = sa.select(stock.c.id).where(of_offer(stock, offer), stock.c.closes_at == 0, stock.c.orders > 0)
    return connection.scalars(query).all()


def with_list_prices(connection: Connection, offer: OfferKey, time: int) -> list[StockRow]:
    return closing_after(connection, offer, time, stock.c.list_price.is_not(None))


def count_open(connection: Connection, offer: OfferKey, time: int) -> int:
    """Of the rows that an admin has made or priced."""
    is_an_admins = stock.c.is_managed | stock.c.list_price.is_not(None)
    query = sa.select(sa.func.count()).where(of_offer(stock, offer), stock.c.closes_at > time, is_an_admins)
    return connection.execute(query).scalar_one()


def search(
    connection: Connection, offer: Offer, wanted: StockSearch, *, closes_after: int, only_priced: bool = False
) -> tuple[list[StockRow], str | None]:
    """A page of rows by closing time, and the cursor of the next page if there is one."""
    query = _ROWS.where(of_offer(stock, offer.key), stock.c.closes_at > closes_after)
    for end, compare in ((wanted.start, sa.Column.__ge__), (wanted.end, sa.Column.__le__)):
        if isinstance(end, datetime):
            query = query.where(compare(stock.c.closes_at, to_micros(in_zone(end, offer.zone))))
        elif end:
            query = query.where(compare(stock.c.date, to_days(end)))
    if only_priced:
        query = query.where(stock.c.list_price.is_not(None))
    if wanted.cursor:
        time, _, last_id = wanted.cursor.partition("/")
        query = query.where(stock.c.closes_at >= int(time), (stock.c.closes_at > int(time)) | (stock.c.id > last_id))
    query = query.order_by(stock.c.closes_at, stock.c.id).limit(wanted.limit + 1)
    found = [StockRow(*row) for row in connection.execute(query)]
    rows = found[: wanted.limit]
    return rows, f"{rows[-1].closes_at}/{rows[-1].id}" if len(found) > len(rows) else None


def _flat(keys: Iterable[StockKey]) -> list[tuple[int, int, str]]:
    return [(*offer, stock_id) for offer, stock_id in keys]
