"""Stock, orders and rates get tables of their own, and what earlier formats stored is rewritten in today's.

Each purchase becomes an order with its entries in the ledger. The money of quotes that have been purged is known only
from the tallies, and is carried over as entries without an order. The rules for money and the decoders here are those
of format 0009, written out so that no later change to the service can alter what this migration does.
"""

import io
import json
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

SECOND, DAY, EPOCH = 10**6, 86_400 * 10**6, datetime(1970, 1, 1, tzinfo=UTC)
ROWS_A_PAGE, SHORTEST_TALLY = 200, 10 * SECOND
LEAD_BOUGHT, CANCELLED, VOID, REPEAT, REASONS, BOOKED = 1, 1 << 7, 1 << 16, 1 << 19, 7 << 20, 1 << 23
MONEY = ("revenue", "profit", "refunded", "tax", "discounts")
DAMAGE = ValueError, TypeError, LookupError, AttributeError, ArithmeticError
WIDEST = "bounds: the items had bounds of their own, which are not stored. These are the widest among them."
ORDERED_TEXT = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    _create_tables()
    op.add_column("quotes", sa.Column("profit", sa.BigInteger()))
    op.add_column("stock_plans", sa.Column("pickup", sa.LargeBinary()))
    op.add_column("holds", sa.Column("stock_left", sa.JSON(), server_default="{}", nullable=False))
    op.execute("ALTER TABLE chunks RENAME COLUMN refunds TO purchases")

    connection, tables = op.get_bind(), sa.MetaData()
    tables.reflect(connection)
    # Rewriting a quote leaves a note that has its chunk read again, although nothing that was learned has changed.
    op.execute("CREATE TEMPORARY TABLE unread_writes AS SELECT * FROM log_writes")
    for offer in connection.execute(tables.tables["offers"].select()).all():
        _OfferUpgrade(connection, tables.tables, offer).run()
    op.execute("DELETE FROM log_writes")
    op.execute("INSERT INTO log_writes SELECT * FROM unread_writes")
    op.execute("DROP TABLE unread_writes")

    op.execute("ALTER TABLE quotes DROP COLUMN orders")
    op.execute("UPDATE chunks SET due_at = NULL WHERE due_at = -1")  # it stood for money that was yet to be booked
    if connection.dialect.name == "postgresql":
        op.execute("ALTER TABLE orders ALTER customer SET STATISTICS 0")  # or pg_stats would keep erased values


def _create_tables() -> None:
    def zero(name: str) -> sa.Column[int]:
        return sa.Column(name, sa.BigInteger(), server_default="0", nullable=False)

    def only_with(column: str) -> dict[str, Any]:
        return dict.fromkeys(("sqlite_where", "postgresql_where"), sa.text(f"{column} IS NOT NULL"))

    def only_for(column: str) -> dict[str, Any]:
        return {"postgresql_where": sa.text(f"{column} IS NOT NULL")}

    _create_table_of_an_offer(
        "rates",
        [
            sa.Column("holds_until", sa.BigInteger(), nullable=False),
            sa.Column("revision", sa.Integer(), nullable=False),
        ],
        sa.Column("holds_from", sa.BigInteger(), nullable=False),
        sa.Column("sheet", sa.LargeBinary(), nullable=False),
    )
    _create_table_of_an_offer(
        "stock",
        [sa.Column("id", ORDERED_TEXT, nullable=False)],
        sa.Column("kind", sa.Text(), server_default="", nullable=False),
        sa.Column("is_managed", sa.Boolean(), server_default=sa.false(), nullable=False),
        sa.Column("has_own_date", sa.Boolean(), server_default=sa.false(), nullable=False),
        *map(zero, ("date", "closes_at", "stated_at", "taken_since", "moved_at", "revision")),
        *map(zero, ("booked", "revenue", "orders")),
        *(sa.Column(a, sa.BigInteger()) for a in ("capacity", "stated_left", "first_left", "min_stay", "asked_price")),
        *(sa.Column(a, sa.BigInteger()) for a in ("list_price", "cost", "fixed_price", "min_price", "max_price")),
        sa.Column("closed", sa.Boolean()),
        sa.Column("note", sa.Text()),
        sa.Column("add_on", sa.Text()),
    )
    op.create_index("stock_by_closing", "stock", ["tenant_id", "offer_id", "closes_at", "id"], **only_for("closes_at"))
    _create_table_of_an_offer(
        "orders",
        [sa.Column("order_key", ORDERED_TEXT, nullable=False)],
        sa.Column("quote_id", ORDERED_TEXT),
        sa.Column("counted_at", sa.BigInteger(), nullable=False),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.Column("is_negotiated", sa.Boolean(), nullable=False),
        sa.Column("customer", sa.BigInteger()),
        sa.Column("content", sa.Text(), nullable=False),
        sa.Column("movements", sa.Text(), nullable=False),
    )
    op.create_index("orders_in_order", "orders", ["tenant_id", "offer_id", "counted_at"], **only_for("counted_at"))
    op.create_index("orders_of_quotes", "orders", ["tenant_id", "quote_id"], unique=True, **only_with("quote_id"))
    op.create_index("orders_of_customers", "orders", ["tenant_id", "offer_id", "customer"], **only_with("customer"))
    _create_table_of_an_offer(
        "ledger",
        [
            sa.Column("counted_at", sa.BigInteger(), nullable=False),
            sa.Column("order_key", ORDERED_TEXT, nullable=False),
            sa.Column("number", sa.Integer(), nullable=False),
        ],
        sa.Column("changed_at", sa.BigInteger(), nullable=False),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.Column("product", sa.Text()),
        *(sa.Column(a, sa.BigInteger(), nullable=False) for a in (*MONEY, "commission", "orders", "cancellations")),
        sqlite_with_rowid=False,
    )
    op.create_index("ledger_by_change", "ledger", ["tenant_id", "offer_id", "changed_at"], **only_for("changed_at"))


def _create_table_of_an_offer(name: str, key: list[sa.Column[Any]], *others: sa.Column[Any], **options: Any) -> None:
    op.create_table(
        name,
        sa.Column("tenant_id", sa.Integer(), nullable=False),
        sa.Column("offer_id", sa.BigInteger(), nullable=False),
        *key,
        *others,
        sa.ForeignKeyConstraint(
            ["tenant_id", "offer_id"],
            ["offers.tenant_id", "offers.offer_id"],
            name=op.f(f"{name}_in_offers"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("tenant_id", "offer_id", *(each.name for each in key), name=op.f(f"{name}_key")),
        **options,
    )


# What a quote offered


class Line(NamedTuple):
    """The fields from `reference` to `is_stated` are stored in this order."""

    name: str
    reference: int
    low: int
    high: int
    cost: int
    list_price: int
    step: int = 1
    ending: int = 0
    role: int = 2
    is_stated: bool = False
    quantity: int = 1
    tax_rate: float = 0.0
    discount: float = 0.0

    @classmethod
    def read(cls, name: str, stored: list[Any], quantity: int, tax_rate: float, discount: float) -> "Line":
        usual = [0, 0, 0, 0, stored[0], 1, 0, 2, False]
        return cls._make((name, *stored, *usual[len(stored) :], quantity, tax_rate, discount))

    @property
    def stored(self) -> list[Any]:
        return list(self[1:10])

    def times(self, quantity: int) -> "Line":
        return Line._make((self.name, *(each * quantity for each in self[1:8]), *self[8:10], quantity, *self[11:]))

    def listed_at(self, name: str, price: int) -> "Line":
        line = self._replace(name=name, list_price=price, is_stated=True)
        if not (whole := self.list_price * self.quantity):
            return line._replace(reference=price)
        return line._replace(
            reference=(2 * self.reference * price + whole) // (2 * whole) * self.quantity or self.quantity,
            low=-(-self.low * price // whole) * self.quantity,
            high=self.high * price // whole * self.quantity,
        )


class Offered:
    """A stored quote or an imported row, decoded."""

    def __init__(self, products: str, conditions: str | None, prices: dict[str, int], page: str | None) -> None:
        tax_rate, quantities, self.groups, *more = json.loads(conditions or "[0.0, {}, []]")
        shares = more[0] if more else {}
        self.products = {
            name: Line.read(name, stored, quantities.get(name, 1), *shares.get(name, (tax_rate, 0.0)))
            for name, stored in json.loads(products).items()
        }
        self.prices, self.lead, self.items = prices, next(iter(prices), ""), dict[str, Line]()
        self.item_prices: dict[str, int | None] = {}
        if page:
            names, *columns, item_prices = json.loads(page)
            self.items = {name: self._item(name, *each) for name, *each in zip(names, *columns, strict=True)}
            self.item_prices = dict(zip(names, item_prices, strict=True))

    def _item(self, name: str, stored: Any, cost: int | None = None) -> Line:
        """Before format 0006 an item had a reference price and a cost, and the focal product was the typical item."""
        focal = self.focal
        if cost is not None:
            low, high = (round(bound * stored / focal.reference) for bound in (focal.low, focal.high))
            return Line(name, stored, low, high, cost, stored, 1, 0, 2, True, focal.quantity, focal.tax_rate)
        if isinstance(stored, int):
            return focal.listed_at(name, stored)
        return Line.read(name, stored, focal.quantity, focal.tax_rate, focal.discount)

    @property
    def focal(self) -> Line:
        return next(iter(self.products.values()))

    @property
    def bundled(self) -> list[Line]:
        ancillaries = list(self.products.values())[1:]
        return [a for a in ancillaries if a.role and a.name not in self.prices] if self.lead == "bundle" else []

    @property
    def lines(self) -> list[Line]:
        return [*(self.items.values() or [self.focal]), *list(self.products.values())[1:]]

    def parts(self, key: str, item: str | None) -> list[Line]:
        if key != self.lead:
            return [self.products[key]]
        return [self.items.get(item or "") or self.lines[0], *self.bundled]

    def price(self, key: str, item: str | None, quantity: int | None = None) -> int:
        line = self.parts(key, item)[0]
        whole = self.item_prices[line.name] if key == self.lead and self.items else self.prices[key]
        return _share_of(whole or 0, line.quantity if quantity is None else quantity, line.quantity)

    def columns(self) -> dict[str, str | None]:
        products, focal = self.products, self.focal
        quantities = {name: line.quantity for name, line in products.items() if line.quantity > 1}
        conditions: list[Any] = [focal.tax_rate, quantities, self.groups]
        if shares := {name: a[11:] for name, a in products.items() if a[11:] != (focal.tax_rate, 0)}:
            conditions.append(shares)
        page = list(self.items), [item.stored for item in self.items.values()], list(self.item_prices.values())
        return {
            "products": _json({name: line.stored for name, line in products.items()}),
            "conditions": _json(conditions) if any(conditions) else None,
            "page": _json(page) if self.items else None,
        }


def usual_lines(definition: Mapping[str, Any]) -> dict[str, Line]:
    lines = {}
    for product in (definition["focal"], *definition["ancillaries"]):
        fields = ("min_price", "max_price", "cost", "list_price")
        low, high, cost, listed = (int(product[field].replace(".", "")) for field in fields)
        rate = definition.get("tax_rate", 0.0) if product.get("tax_rate") is None else product["tax_rate"]
        lines[product["name"]] = Line(product["name"], listed or 1, low, high, cost, listed, tax_rate=float(rate))
    return lines


def recover_list_prices(offered: Offered, source: str, then: Mapping[str, Line], anchors: Mapping[str, int]) -> bool:
    """Quotes from before format 0006 had only reference prices: the request's list price, or else the anchor.

    `then` has the offer's lines at that time. Returns whether the bounds of any items are exact.
    """

    def listed(line: Line, usual: Line, anchor: int) -> Line:
        is_stated = line.reference != line.quantity * anchor or _states_the_anchor(line, usual)
        shown = offered.prices.get(line.name)
        if source != "learner" and shown is not None and line.low < shown < line.high:  # it was sold at list
            return line._replace(list_price=shown, is_stated=is_stated)
        return line._replace(is_stated=True) if is_stated else line._replace(list_price=usual.list_price)

    focal, *ancillaries = offered.products.values()
    for line in ancillaries:
        usual = then[line.name].times(line.quantity) if line.name in then else line
        offered.products[line.name] = listed(line, usual, anchors.get(line.name, 0))
    usual = next(iter(then.values())).times(focal.quantity)
    if offered.items:
        return _recover_bounds_of_items(offered, usual)
    offered.products[focal.name] = listed(focal, usual, anchors[""])
    return True


def _states_the_anchor(line: Line, usual: Line) -> bool:
    """Whether the request named a list price that happens to be the anchor. Only the bounds can tell."""
    if (line.low, line.high) == (usual.low, usual.high):
        return False
    scaled = usual.listed_at(line.name, line.reference)
    has_scaled = line.low == scaled.low != usual.low or line.high == scaled.high != usual.high
    fits_better = line.low <= line.reference <= line.high and not line.low <= usual.list_price <= line.high
    return has_scaled or (fits_better and usual.list_price > 0) or line.low == line.high > 0


def _recover_bounds_of_items(offered: Offered, usual: Line) -> bool:
    """They are exact if the items had the offer's bounds, scaled to their list prices."""
    typical, items = offered.focal, offered.items
    if typical.low == typical.high and not offered.bundled:
        offered.items = {a: b._replace(low=(pin := offered.item_prices[a] or 0), high=pin) for a, b in items.items()}
        return True
    scaled = {name: usual.listed_at(name, item.reference) for name, item in items.items()}
    lows_fit = typical.low == round(typical.reference * min(each.low / each.list_price for each in scaled.values()))
    highs_fit = typical.high == round(typical.reference * max(each.high / each.list_price for each in scaled.values()))
    offered.items = {
        name: item._replace(
            low=(scaled[name] if lows_fit else item).low, high=(scaled[name] if highs_fit else item).high
        )
        for name, item in items.items()
    }
    return len(items) == 1 or (lows_fit and highs_fit)


# What a purchase brought in


class Version(NamedTuple):
    number: int
    item: str | None
    lines: Mapping[str, Sequence[int]]  # the quantity and what was paid
    fee: int = 0
    carried: Sequence[str] = ()  # the lines that did not say what was paid


def _versions(offered: Offered, quote: Any, bits: int, money: int | list[int]) -> list[Version]:
    """`money` is the refund, or else the numbers of the order's versions."""
    if isinstance(money, list):
        stored = [Version(*each) for each in json.loads(quote.orders)]
        return _with_prices_carried(offered, [each for each in stored if each.number in money])
    keys = [key for position, key in enumerate(offered.prices) if bits >> position & 1]
    lines = {key: (offered.parts(key, quote.item)[0].quantity, offered.price(key, quote.item)) for key in keys}
    placed, prices = Version(0, quote.item, lines, carried=keys), [price for _, price in lines.values()]
    if bits & CANCELLED:
        return [placed, Version(1, quote.item, {})]
    kept = zip(keys, _split(max(sum(prices) - money, 0), prices), strict=True)
    return [placed, Version(1, quote.item, {key: (lines[key][0], paid) for key, paid in kept})] if money else [placed]


def _with_prices_carried(offered: Offered, versions: list[Version]) -> list[Version]:
    stated, priced = dict[tuple[str, str | None], Sequence[int]](), []
    for version in versions:
        lines = dict(version.lines)
        for key, (quantity, paid) in version.lines.items():
            same = key, version.item if key == offered.lead else None
            if key not in version.carried:
                stated |= {same: (quantity, paid)} if quantity else {}
            elif earlier := stated.get(same):
                lines[key] = quantity, _share_of(earlier[1], quantity, earlier[0])
            else:
                lines[key] = quantity, offered.price(key, version.item, quantity)
        priced.append(version._replace(lines=lines))
    return priced


def _sales(offered: Offered, first: Version, last: Version) -> dict[str, Counter[str]]:
    """By product, with "" for the focal one."""
    (at_first, _), (paid, costs) = _by_product(offered, first), _by_product(offered, last)
    listed = {key: (count, offered.price(key, first.item, count)) for key, (count, _) in first.lines.items()}
    discounts = _shortfall(_by_product(offered, first._replace(lines=listed))[0], at_first)
    refunded, net = _shortfall(at_first, paid), dict(paid)
    for rate in {line.tax_rate for line in offered.products.values()} - {0}:
        gross = {name: amount for name, amount in paid.items() if offered.products[name].tax_rate == rate}
        net.update(zip(gross, _split(_without_tax(sum(gross.values()), rate), list(gross.values())), strict=True))
    return {
        name if place else "": Counter(
            revenue=net[name],
            profit=net[name] - costs[name],
            refunded=refunded[name],
            tax=paid[name] - net[name],
            discounts=discounts[name],
        )
        for place, name in enumerate(paid)
    }


def _by_product(offered: Offered, version: Version) -> tuple[dict[str, int], dict[str, int]]:
    """What was paid for each product, and what it cost."""
    paid, costs = dict.fromkeys(offered.products, 0), dict.fromkeys(offered.products, 0)
    for key, (quantity, amount) in version.lines.items():
        parts = offered.parts(key, version.item)
        names = [offered.focal.name if key == offered.lead else key, *(line.name for line in parts[1:])]
        for name, line, share in zip(names, parts, _split(amount, [a.list_price for a in parts]), strict=True):
            paid[name], costs[name] = share, _share_of(line.cost, quantity, parts[0].quantity)
    paid[offered.focal.name] += version.fee
    return paid, costs


def _shortfall(before: Mapping[str, int], after: Mapping[str, int]) -> dict[str, int]:
    falls = [before[name] - after[name] for name in before]
    return dict(zip(before, _split(max(sum(falls), 0), [max(each, 0) for each in falls]), strict=True))


def _share_of(minor: int, part: int, whole: int) -> int:
    return (2 * minor * part + whole) // (2 * whole)


def _without_tax(minor: int, rate: float) -> int:
    gross, net = (1 + Fraction(repr(rate))).as_integer_ratio()
    return _share_of(minor, net, gross)


def _split(minor: int, weights: Sequence[int]) -> list[int]:
    if not (total := sum(weights)):
        return [minor, *[0] * (len(weights) - 1)]
    parts = [minor * each // total for each in weights]
    for place in sorted(range(len(parts)), key=lambda n: -(minor * weights[n] % total))[: minor - sum(parts)]:
        parts[place] += 1
    return parts


def _counts(reading: int) -> bool:
    return reading > 0 and not reading & (REPEAT | REASONS)


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


# Quotes and their orders


class Use(NamedTuple):
    line: int
    id: str
    left: int
    closes_at: int
    units: int
    kind: str
    date: int
    bid: int


class _Purchase:
    """A quote that was bought, as an order."""

    def __init__(self, quote: Any, offered: Offered, uses: Sequence[Use]) -> None:
        self._quote, self._offered, self._uses = quote, offered, uses
        money = [each[0] for each in json.loads(quote.orders)] if quote.orders else quote.refunded or 0
        self._versions = _versions(offered, quote, quote.outcome, money)
        self._is_void, self._key = bool(quote.outcome & VOID), f"quote {quote.quote_id}"
        self._changed_at = max(quote.cancelled_at or 0, quote.created_at)
        self._sales = _sales(offered, self._versions[0], self._versions[-1])

    def outcome(self) -> dict[str, Any]:
        total = {measure: sum(each[measure] for each in self._sales.values()) for measure in MONEY}
        values = {"profit": 0 if self._is_void else total["profit"]}
        if not self._quote.orders:
            return values
        return values | {"item": _item_bought(self._versions), "refunded": total["refunded"] or None}

    def order(self) -> dict[str, Any]:
        quote = self._quote
        content = {
            "offer": [quote.tenant_id, quote.offer_id],
            "tax_rate": self._offered.focal.tax_rate,
            "quote_id": quote.quote_id,
            "quoted_at": quote.created_at,
            "is_void": self._is_void,
            "is_short": not quote.orders,
            "versions": list(map(self._version, self._versions)),
        }
        return {
            "order_key": self._key,
            "quote_id": quote.quote_id,
            "counted_at": quote.created_at,
            "channel": "direct",
            "is_negotiated": False,
            "customer": None if quote.customer == -1 else quote.customer,
            "content": _json(content),
            "movements": _json(self.movements()),
        }

    def entries(self) -> list[dict[str, Any]]:
        """Only a cancellation has a known time. Other changes count at the time of the quote."""
        if self._is_void:
            return []
        first, time = self._versions[0], self._quote.created_at
        placed, changes = _sales(self._offered, first, first), {a: b.copy() for a, b in self._sales.items()}
        for product, sale in placed.items():
            changes[product].subtract(sale)
        placed[""]["orders"], changes[""]["cancellations"] = 1, int(not self._versions[-1].lines)
        dated = [(time, *each) for each in placed.items()] + [(self._changed_at, *each) for each in changes.items()]
        return _entries(self._key, time, dated)

    def movements(self) -> list[tuple[str, int, int, int]]:
        """What it holds now, as if it had been so from the start."""
        last, found = self._versions[-1], []
        for key, (quantity, paid) in () if self._is_void else last.lines.items():
            parts = self._offered.parts(key, last.item)
            for line, share in zip(parts, _split(paid, [each.list_price for each in parts]), strict=True):
                stock = _resized(self._stock(line), quantity, parts[0].quantity)
                revenues = _split(_without_tax(share, line.tax_rate), list(stock.values())) if stock else []
                found += [(a, self._quote.created_at, b, c) for (a, b), c in zip(stock.items(), revenues, strict=True)]
        return found

    def _stock(self, line: Line) -> dict[str, int]:
        place = next(place for place, each in enumerate(self._offered.lines) if each is line)
        return {use.id: use.units for use in sorted(self._uses, key=lambda use: use.closes_at) if use.line == place}

    def _version(self, version: Version) -> dict[str, Any]:
        offered, lines = self._offered, {}
        for key, (quantity, paid) in version.lines.items():
            own = offered.parts(key, version.item)
            parts = [
                {
                    "product": "" if key == offered.lead and not place else line.name,
                    "list_price": line.list_price,
                    "cost": line.cost,
                    "tax_rate": line.tax_rate,
                    "stock": self._stock(line),
                }
                for place, line in enumerate(own)
            ]
            lines[key] = {
                "offered": {"quantity": own[0].quantity, "price": offered.price(key, version.item), "parts": parts},
                "quantity": quantity if self._quote.orders else None,
                "paid": None if key in version.carried else paid,
            }
        time = self._changed_at if version is self._versions[-1] is not self._versions[0] else self._quote.created_at
        return {"number": version.number, "received_at": time, "lines": lines, "item": version.item, "fee": version.fee}


def _item_bought(versions: Sequence[Version]) -> str | None:
    return next((each.item for each in reversed(versions) if each.lines), None)


def _resized(stock: Mapping[str, int], quantity: int, quoted: int) -> dict[str, int]:
    """A stay loses its last nights, and a party its seats on every leg."""
    kept, to_keep, is_a_stay = {}, quantity, len(stock) > 1 and sum(stock.values()) == quoted
    for stock_id, units in stock.items():
        if own := min(units, to_keep) if is_a_stay else -(-units * quantity // quoted):
            kept[stock_id], to_keep = own, to_keep - own
    return kept


def _entries(key: str, time: int, dated: Sequence[tuple[int, str | None, Counter[str]]]) -> list[dict[str, Any]]:
    head = {"counted_at": time, "order_key": key, "channel": "direct"}
    return [
        head
        | {"number": number, "changed_at": changed_at, "product": product}
        | {measure: sums[measure] for measure in (*MONEY, "commission", "orders", "cancellations")}
        for number, (changed_at, product, sums) in enumerate(dated)
        if any(sums.values())
    ]


class _OfferUpgrade:
    _STOCK = sa.text("""
        INSERT INTO stock (
            tenant_id, offer_id, id, kind, date, closes_at, stated_left, first_left, stated_at, add_on, asked_price
        )
        VALUES (:tenant_id, :offer_id, :id, :kind, :date, :closes_at, :left, :left, :time, :add_on, :asked_price)
        ON CONFLICT (tenant_id, offer_id, id) DO UPDATE SET
            kind = excluded.kind, date = excluded.date, closes_at = excluded.closes_at, stated_at = excluded.stated_at,
            stated_left = excluded.stated_left, first_left = excluded.first_left, add_on = excluded.add_on,
            asked_price = excluded.asked_price
    """)
    _BOOK = sa.text("""
        UPDATE stock SET booked = booked + :units, revenue = revenue + :revenue, orders = orders + 1
        WHERE tenant_id = :tenant_id AND offer_id = :offer_id AND id = :id
    """)

    def __init__(self, connection: sa.Connection, tables: Mapping[str, sa.Table], offer: Any) -> None:
        self._connection, self._tables, self._offer = connection, tables, offer
        self._key = {"tenant_id": offer.tenant_id, "offer_id": offer.offer_id}
        self._zone = _zone(offer.definition.get("timezone", "UTC"))
        self._history = [(each.time, usual_lines(each.definition)) for each in self._each("changes", "number")]
        self._in_tallies = defaultdict[int, Counter[str]](Counter)  # what the stored quotes have put there, by start
        self._balanced_until = -(2**62)

    def run(self) -> None:
        for row in self._each("past_visits", "stop"):
            self._enter_purged_visits(_unpack(row.visits))
            self._update("past_visits", row, visits=self._with_dates(row.visits))
        reached = -(2**62)
        for chunk in self._each("chunks", "start"):
            self._upgrade_quotes(reached, chunk.start, {}, {})
            readings = json.loads(zlib.decompress(chunk.readings))
            purchases = self._upgrade_quotes(chunk.start, reached := chunk.stop, readings, chunk.purchases)
            packed = zlib.compress(_json({quote_id: each & ~BOOKED for quote_id, each in readings.items()}).encode(), 1)
            self._update("chunks", chunk, readings=packed, purchases=purchases, visits=self._with_dates(chunk.visits))
            self._carry_over_balances(chunk.stop - chunk.stop % SHORTEST_TALLY)
        self._upgrade_quotes(reached, 2**62, {}, {})
        self._carry_over_balances(2**62)
        for tally in self._each("tallies", "seconds", "start"):
            self._update("tallies", tally, sums=_without_money(tally.sums))
        for chunk in self._each("import_chunks", "import_id", "number", count=1):
            content = self._imported(json.loads(zlib.decompress(chunk.content)))
            packed = zlib.compress(_json(content).encode(), 1)
            self._update("import_chunks", chunk, content=packed, visits=self._with_dates(chunk.visits))
        self._upgrade_plans()

    def _each(self, name: str, *order: str, where: Any = True, count: int = 20) -> Iterator[Any]:
        """The offer's rows of a table, read a few at a time."""
        table = self._tables[name]
        query = table.select().filter_by(**self._key).where(where).order_by(*table.c[order]).limit(count)
        rows = self._connection.execute(query).all()
        while rows:
            yield from rows
            last = tuple(getattr(rows[-1], column) for column in order)
            onward = (table.c[order[0]] >= last[0]) & (sa.tuple_(*table.c[order]) > last)
            rows = self._connection.execute(query.where(onward)).all() if len(rows) == count else []

    def _update(self, name: str, row: Any, **values: Any) -> None:
        table = self._tables[name]
        key = {column.name: getattr(row, column.name) for column in table.primary_key}
        self._connection.execute(table.update().filter_by(**key), values)

    def _execute(self, statement: Any, rows: Sequence[Mapping[str, Any]]) -> None:
        if rows:
            self._connection.execute(statement, [{**self._key, **row} for row in rows])

    def _date(self, closes_at: int) -> int:
        return ((EPOCH + timedelta(microseconds=closes_at)).astimezone(self._zone).date() - EPOCH.date()).days

    def _upgrade_quotes(
        self, start: int, stop: int, readings: Mapping[str, int], money_read: Mapping[str, Any]
    ) -> dict[str, tuple[int, str | None]]:
        """Returns the purchases as the learner has read them. A damaged quote stays so, and its money as a balance."""
        quotes, purchases = self._tables["quotes"], {}
        has_to_change = (quotes.c.outcome.bitwise_and(LEAD_BOUGHT) != 0) | quotes.c.stock.is_not(None)
        where = (
            (quotes.c.created_at >= start)
            & (quotes.c.created_at < stop)
            & (has_to_change | quotes.c.revision.is_(None))
        )
        for quote in self._each("quotes", "created_at", "quote_id", where=where, count=ROWS_A_PAGE):
            reading = readings.get(quote.quote_id, 0)
            with suppress(*DAMAGE):
                offered = Offered(quote.products, quote.conditions, json.loads(quote.prices), quote.page)
                is_booked = reading & BOOKED or (reading & LEAD_BOUGHT and _counts(reading))
                read = _versions(offered, quote, reading, money_read.get(quote.quote_id, 0)) if is_booked else []
                sales = _sales(offered, read[0], read[-1]) if read else {}
                self._upgrade_quote(quote, offered)
                if read:
                    self._note_in_tallies(quote.created_at, reading, sales)
                    purchases[quote.quote_id] = sum(each["profit"] for each in sales.values()), _item_bought(read)
        return purchases

    def _upgrade_quote(self, quote: Any, offered: Offered) -> None:
        """It writes nothing until all has been worked out."""
        values, uses, rows = dict[str, Any](), list[Use](), []
        if quote.stock:
            stored, page_price, *record = json.loads(quote.stock)
            # The sums behind the lift have its dates by standard time, and must find them there again.
            unit = (quote.held_out_by or "").split()
            for *head, kind, bid in stored:
                date = (head[3] + int(unit[2])) // DAY if unit[:1] == ["date"] else self._date(head[3])
                uses.append(Use._make((*head, kind, date, bid)))
            values["stock"] = _json((uses, page_price, record[0] if record else None))
            rows = [self._stock_row(quote, offered, use, uses) for use in uses]
        purchase = _Purchase(quote, offered, uses) if quote.outcome & LEAD_BOUGHT else None
        orders, entries, movements = (
            ([purchase.order()], purchase.entries(), purchase.movements()) if purchase else ([], [], [])
        )
        values |= purchase.outcome() if purchase else {}
        if quote.revision is None:
            in_force = [lines for time, lines in self._history if time <= quote.created_at]
            then = (
                in_force[-1]
                if in_force
                else self._history[0][1]
                if self._history
                else usual_lines(self._offer.definition)
            )
            if not recover_list_prices(offered, quote.source, then, self._offer.anchors):
                values["warnings"] = _json([*json.loads(quote.warnings or "[]"), WIDEST])
            values |= offered.columns()
        self._update("quotes", quote, **values)
        self._execute(self._tables["orders"].insert(), orders)
        self._execute(self._tables["ledger"].insert(), entries)
        self._execute(self._STOCK, rows)
        self._execute(self._BOOK, [{"id": a, "units": units, "revenue": money} for a, _, units, money in movements])

    def _stock_row(self, quote: Any, offered: Offered, use: Use, uses: Sequence[Use]) -> dict[str, Any]:
        line, units = offered.lines[use.line], sum(each.units for each in uses if each.line == use.line)
        return use._asdict() | {
            "date": self._date(use.closes_at),
            "time": quote.created_at,
            "add_on": line.name if use.line >= max(len(offered.items), 1) else None,
            "asked_price": line.list_price // units if line.is_stated else None,
        }

    def _enter_purged_visits(self, visits: Mapping[str, Any]) -> None:
        rows, bookings = {}, []
        columns = (
            visits[f"use_{name}"].tolist() for name in ("visit", "stock", "left", "closes_at", "units", "bought")
        )
        for visit, number, left, closes_at, units, is_bought in zip(*columns, strict=True):
            stock_id, closes = visits["stock_id"][number].decode(), round(closes_at * DAY / 1000) * 1000
            rows[stock_id] = {
                "id": stock_id,
                "kind": visits["stock_kind"][number].decode(),
                "date": self._date(closes),
                "closes_at": closes,
                "left": int(left),
                "time": round(visits["time"][visit] * DAY),
                "add_on": None,
                "asked_price": None,
            }
            if is_bought and np.isnan(visits["cancelled_at"][visit]):
                bookings.append({"id": stock_id, "units": int(units), "revenue": 0})
        self._execute(self._STOCK, list(rows.values()))
        self._execute(self._BOOK, bookings)

    def _note_in_tallies(self, time: int, reading: int, sales: Mapping[str, Counter[str]]) -> None:
        sums = self._in_tallies[time - time % SHORTEST_TALLY]
        for product, sale in sales.items():
            sums.update(sale)
            if product and reading & BOOKED:
                sums.update({f"{measure} {product}": amount for measure, amount in sale.items()})
        sums.update(cancellations=int(bool(reading & CANCELLED)), sales=int(_counts(reading)))
        sums.update(split=int(_counts(reading) and bool(reading & BOOKED)))

    def _carry_over_balances(self, until: int) -> None:
        """What the tallies have beyond the stored quotes is the money of those that are gone."""
        tallies = self._tables["tallies"]
        where = (tallies.c.seconds == 10) & (tallies.c.start >= self._balanced_until) & (tallies.c.start < until)
        for tally in self._each("tallies", "start", where=where, count=ROWS_A_PAGE):
            rest, by_product = Counter(tally.sums), defaultdict[str, Counter[str]](Counter)
            rest.subtract(self._in_tallies.pop(tally.start, {}))
            focal = Counter(
                {measure: rest[measure] for measure in (*MONEY, "cancellations")} | {"orders": rest["sales"]}
            )
            for key, amount in rest.items():
                measure, _, product = key.partition(" ")
                if product and measure in MONEY:
                    by_product[product][measure] += amount
                    focal[measure] -= amount
            owner = "" if rest["split"] == rest["sales"] else None
            dated = [(tally.start, owner, focal), *((tally.start, *each) for each in by_product.items())]
            self._execute(self._tables["ledger"].insert(), _entries("purged quotes", tally.start, dated))
        self._balanced_until = max(self._balanced_until, until)

    def _with_dates(self, packed: bytes | None) -> bytes | None:
        if not packed:
            return packed
        visits = _unpack(packed)
        closes_at = np.zeros(len(visits["stock_id"]))
        closes_at[visits["use_stock"]] = visits["use_closes_at"]
        del visits["use_left"]
        dates = [self._date(round(each * DAY / 1000) * 1000) for each in closes_at.tolist()]
        return _pack(visits | {"stock_date": np.array(dates, int)})

    def _upgrade_plans(self) -> None:
        """Held prices keep going by what was left at their solve. The model's effects of dates become local."""
        for plan in self._each("stock_plans", "solved_at"):
            outlook = _unpack(plan.outlook)
            outlook = {name: each for name, each in outlook.items() if name not in ("quote_id", "booked")}
            outlook["returning"] = np.zeros(len(outlook["expected_sales"]))
            self._update("stock_plans", plan, bid_prices=_pack(_with_pages(plan.bid_prices)), outlook=_pack(outlook))
        for hold in (each for each in self._each("holds", "start") if each.bid_prices):
            prices = _with_pages(hold.bid_prices)
            left = {a.decode(): int(b) for a, b in zip(prices["ids"].tolist(), prices["left"].tolist(), strict=True)}
            self._update("holds", hold, bid_prices=_pack(prices), stock_left=left)
        if self._offer.stock_days and self._zone.key != "UTC":
            self._update("offers", self._offer, data_revision=self._offer.data_revision + 1)
            for name in ("chunks", "import_chunks"):
                self._connection.execute(self._tables[name].update().filter_by(**self._key), {"rows_layout": None})

    # Imported rows

    def _imported(self, content: Any) -> dict[str, Any]:
        """Old rows kept their tax and refund as text, and had no costs. An order becomes the text of its cell."""
        if isinstance(content, list):
            content = self._as_of_format_0006(content)
        numbers, rows, more = dict[tuple[Any, ...], int](), [], []
        extras = {number: rest for number, *rest in content.get("more", ())}
        for number, (quote_id, time, covariates, terms, prices, page, *rest, stored_labels) in enumerate(
            content["rows"]
        ):
            labels, (products, conditions) = dict(stored_labels or {}), content["terms"][terms]
            uses, page_price, refunded, cancelled_at, orders = extras.get(number, ([], None, None, None, []))
            columns = {"products": products, "conditions": conditions, "page": page}
            if "tax_rate" in labels or not next(iter(json.loads(products).values()))[2]:
                offered = Offered(products, conditions, prices, page)
                columns = self._completed(offered, _plain_number(labels.pop("tax_rate", None), 1)).columns()
            if "profit" not in labels and (refund := _plain_number(labels.pop("refunded", None), 10**12)):
                refunded = round(refund * self._unit) or refunded
            if orders:
                labels["orders"] = _json([self._as_reported(Version(*each)) for each in orders])
            if uses or page_price or refunded or cancelled_at:
                dated = [(*head, self._date(head[3]), bid) for *head, bid in uses]
                more.append((number, dated, page_price, refunded, cancelled_at))
            own = numbers.setdefault((columns["products"], columns["conditions"]), len(numbers))
            rows.append((quote_id, time, covariates, own, prices, columns["page"], *rest, labels or None))
        return {"terms": list(numbers), "rows": rows, "more": more}

    def _as_of_format_0006(self, old_rows: list[list[Any]]) -> dict[str, Any]:
        """A reference price of None stood for the product's anchor."""
        terms, rows = [], []
        for number, old in enumerate(old_rows):
            covariates, references, prices, reading, time, label, after_shift, booking = old + [None] * (8 - len(old))
            labels, products = dict(booking or {}), dict[str, list[Any]]()
            quantities, page, item = labels.pop("quantities", {}), labels.pop("items", {}), labels.pop("item", None)
            for name, given in references.items():
                price = given or self._offer.anchors.get(name if products else "", 1)
                products[name] = Line(name, price, 0, 0, 0, price, is_stated=bool(given)).stored
            items = [Line(name, price, 0, 0, 0, price, is_stated=True).stored for name, (price, _) in page.items()]
            stored_page = _json((list(page), items, [price for _, price in page.values()])) if page else None
            terms.append((_json(products), _json([0.0, quantities, []])))
            head = label or "", -(2**62) if time is None else time, covariates, number, prices, stored_page
            rows.append((*head, reading, item, int(after_shift or 0), labels))
        return {"terms": terms, "rows": rows}

    def _completed(self, offered: Offered, tax_rate: Decimal | None) -> Offered:
        """With the offer's bounds, costs and tax, where the row had none, and then with the row's own tax."""
        usual, lacks_terms = usual_lines(self._offer.definition), not offered.focal.high

        def completed(line: Line, product: Line | None) -> Line:
            if product and lacks_terms:
                like = product.times(line.quantity).listed_at(line.name, line.list_price)
                line = line._replace(low=like.low, high=like.high, cost=like.cost, tax_rate=like.tax_rate)
            return line if tax_rate is None else line._replace(tax_rate=float(tax_rate))

        focal = next(iter(usual.values()))
        offered.items = {name: completed(item, focal) for name, item in offered.items.items()}
        offered.products = {
            name: completed(line, usual.get(name) if place else focal)
            for place, (name, line) in enumerate(offered.products.items())
        }
        return offered

    @property
    def _unit(self) -> int:
        return int(10 ** len(self._offer.definition["focal"]["list_price"].partition(".")[2]))

    def _as_reported(self, version: Version) -> dict[str, Any]:
        def text(minor: int) -> str:
            return f"{Decimal(minor).scaleb(1 - len(str(self._unit))):f}"

        lines = {key: {"quantity": quantity, "paid": text(paid)} for key, (quantity, paid) in version.lines.items()}
        return {"version": version.number, "item": version.item, "lines": lines, "fee": text(version.fee)}


def _without_money(sums: Mapping[str, int]) -> dict[str, int]:
    """What stays is the profit of the quotes that count."""
    gone = (*MONEY, "cancellations", "split", "uncounted_profit")
    kept = {key: amount for key, amount in sums.items() if key.partition(" ")[0] not in gone}
    return kept | {"profit": sums.get("profit", 0) - sums.get("uncounted_profit", 0)}


def _plain_number(text: str | None, below: int) -> Decimal | None:
    with suppress(ArithmeticError):
        if text and 0 <= (number := Decimal(text)) < below:
            return number
    return None


def _with_pages(packed: bytes) -> dict[str, Any]:
    """Bid prices of format 0007 could lack each stock's usual page."""
    prices = _unpack(packed)
    return {"pages": np.tile([1.0, 0.0, 0.0], (len(prices["ids"]), 1))} | prices


def _unpack(packed: bytes) -> dict[str, Any]:
    return dict(np.load(io.BytesIO(zlib.decompress(packed))))


def _pack(arrays: Mapping[str, Any]) -> bytes:
    np.savez(file := io.BytesIO(), allow_pickle=False, **arrays)
    return zlib.compress(file.getvalue(), 1)


@cache
def _zone(name: str) -> ZoneInfo:
    key = name if name in files("tzdata").joinpath("zones").read_text().split() else "UTC"
    with files("tzdata").joinpath(f"zoneinfo/{key}").open("rb") as file:
        return ZoneInfo.from_file(file, key)
