"""Quotes get room for twenty add-ons and for later sales, and the ledger counts units.

The units of earlier orders are worked out from their versions, by the rules of format 0010. Their quotes are told how
many of a party bought each add-on and what the extras earned, and the learner reads those quotes again.
"""

import json
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"

ORDERS_A_PAGE = 500
ORDERED_TEXT = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
ZEROS = ("revenue", "profit", "refunded", "tax", "discounts", "commission", "orders", "cancellations")
FIRST_NUMBER = 1_000_000  # of the entries that are added, beyond any that an order has

Json = dict[str, Any]


def upgrade() -> None:
    connection = op.get_bind()
    for table in ("offers", "holds"):
        op.add_column(table, sa.Column("sells_later", sa.Boolean(), server_default=sa.false(), nullable=False))
    if connection.dialect.name == "postgresql":
        op.alter_column("quotes", "outcome", type_=sa.BigInteger())
    op.add_column("quotes", sa.Column("extras_profit", sa.BigInteger()))
    op.add_column("quotes", sa.Column("units", sa.Text()))
    op.add_column("quotes", sa.Column("later_profit", sa.BigInteger()))
    op.add_column("quotes", sa.Column("after_quote", ORDERED_TEXT))
    only_those = dict.fromkeys(("sqlite_where", "postgresql_where"), sa.text("after_quote IS NOT NULL"))
    op.create_index("quotes_after", "quotes", ["tenant_id", "after_quote"], **only_those)  # type: ignore[arg-type]
    for name in ("units", "holders"):
        op.add_column("ledger", sa.Column(name, sa.BigInteger(), server_default="0", nullable=False))
    op.add_column("ledger", sa.Column("is_package", sa.Boolean(), server_default=sa.false(), nullable=False))

    tables = sa.MetaData()
    tables.reflect(connection, only=["orders", "ledger", "quotes"])
    for page in _pages(connection, tables.tables["orders"]):
        _count_units(connection, tables.tables["ledger"], page)
        _tell_quotes(connection, tables.tables["quotes"], tables.tables["ledger"], page)
    # The tallies of these have prices for several units, without their number.
    op.execute("""UPDATE quotes SET outcome = outcome WHERE conditions LIKE '[%,{"%' """)


def _pages(connection: sa.Connection, orders: sa.Table) -> Iterator[list[tuple[Any, Json]]]:
    key = orders.c["tenant_id", "offer_id", "order_key"]
    query = sa.select(*key, *orders.c["quote_id", "counted_at", "channel", "content"]).order_by(*key)
    rows = connection.execute(query.limit(ORDERS_A_PAGE)).all()
    while rows:
        yield [(row, json.loads(row.content)) for row in rows]
        rows = connection.execute(query.where(sa.tuple_(*key) > tuple(rows[-1][:3])).limit(ORDERS_A_PAGE)).all()


def _count_units(connection: sa.Connection, ledger: sa.Table, page: list[tuple[Any, Json]]) -> None:
    entries: list[Json] = []
    for row, order in (each for each in page if not each[1].get("is_void")):
        shared = {name: getattr(row, name) for name in ("tenant_id", "offer_id", "order_key", "counted_at", "channel")}
        before = Counter[str]()
        for time, version, quantities in zip(_times(order), order["versions"], _quantities(order), strict=True):
            after = Counter[str]()
            for key, quantity in quantities.items():
                after.update({part["product"]: quantity for part in version["lines"][key]["offered"]["parts"]})
            for product in (name for name in {**before, **after} if before[name] != after[name]):
                units, holders = after[product] - before[product], (after[product] > 0) - (before[product] > 0)
                own = {"number": FIRST_NUMBER + len(entries), "changed_at": time, "product": product}
                entries.append(shared | own | dict.fromkeys(ZEROS, 0) | {"units": units, "holders": holders})
            before = after
    if entries:
        connection.execute(ledger.insert(), entries)


def _tell_quotes(connection: sa.Connection, quotes: sa.Table, ledger: sa.Table, page: list[tuple[Any, Json]]) -> None:
    news = []
    for row, order in (each for each in page if each[0].quote_id):
        lines, first = next(
            ((a["lines"], b) for a, b in zip(order["versions"], _quantities(order), strict=True) if b), ({}, {})
        )
        offered = {key: line["offered"] for key, line in lines.items() if line["offered"]["price"] is not None}
        fewer = {
            key: first[key] for key, a in offered.items() if a["parts"][0]["product"] and 0 < first[key] < a["quantity"]
        }
        parts = (part for a in order["versions"] for line in a["lines"].values() for part in line["offered"]["parts"])
        if any(part["product"] for part in parts):
            place = {"tenant": row.tenant_id, "offer": row.offer_id, "key": row.order_key, "time": row.counted_at}
            news.append(place | {"quote": row.quote_id, "fewer": json.dumps(fewer) if fewer else None})
    given: list[Any] = [sa.bindparam(name) for name in ("tenant", "offer", "key", "time", "quote", "fewer")]
    tenant, offer, key, time, quote, fewer_units = given
    of_order = [ledger.c.tenant_id == tenant, ledger.c.offer_id == offer, ledger.c.counted_at == time]
    of_extras = sa.select(sa.func.sum(ledger.c.profit)).where(
        *of_order, ledger.c.order_key == key, ledger.c.product != ""
    )
    update = quotes.update().where(
        quotes.c.tenant_id == tenant, quotes.c.quote_id == quote, quotes.c.created_at == time
    )
    # Only the lift needs what the extras earned, and each quote that is touched is read again.
    update = update.where((quotes.c.holdout > 0) | sa.cast(fewer_units, sa.Text).is_not(None))
    if news:
        connection.execute(update.values(units=fewer_units, extras_profit=of_extras.scalar_subquery()), news)


def _quantities(order: Json) -> Iterator[dict[str, int]]:
    """Each version's, by key. A line that gives none has the units of its stock, or what was quoted or last held."""
    held: dict[str, int] = {}
    for version in order["versions"]:
        quantities = {}
        for key, line in version["lines"].items():
            offered, stock = line["offered"], line.get("stock")
            usual = held.get(key) if offered["price"] is None and stock is None else None
            given = line.get("quantity")
            quantities[key] = (
                given if given is not None else sum(stock.values()) if stock else usual or offered["quantity"]
            )
        held |= {key: quantity for key, quantity in quantities.items() if quantity}
        yield quantities


def _times(order: Json) -> Iterator[int]:
    """When each version counts."""
    versions = order["versions"]
    known_at = list(accumulate([each["received_at"] for each in reversed(versions)], min))[::-1]
    given = next((each["placed_at"] for each in versions if each.get("placed_at") is not None), None)
    placed_at = given or min(known_at[0], order.get("bought_at") or known_at[0])
    later = (each.get("changed_at") or time for each, time in zip(versions[1:], known_at[1:], strict=True))
    return accumulate([placed_at, *later], max)
