"""Orders without a quote are learned from, so they get their entries, and sheets of rates get a log.

The forecast has other classes of lead time. What the last solve expected is dropped, and the next one restores it. Its
bid prices stay.
"""

import io
import json
import struct
import zlib
from base64 import b64encode
from hashlib import blake2b
from math import nan

import numpy as np
import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"

DAY, ORDERS_A_PAGE = 86_400_000_000, 500
ENTRY = struct.Struct("<?dffIIIqff")


def upgrade() -> None:
    op.add_column("orders", sa.Column("entries", sa.Text()))
    op.add_column("rates", sa.Column("published_at", sa.BigInteger()))
    op.add_column("rates", sa.Column("logged", sa.LargeBinary()))
    op.drop_column("stock_plans", "pickup")
    op.create_table(
        "lessons",
        sa.Column("tenant_id", sa.Integer(), nullable=False),
        sa.Column("offer_id", sa.BigInteger(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("arrays", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("tenant_id", "offer_id", "name", name="lessons_key"),
        sa.ForeignKeyConstraint(
            ["tenant_id", "offer_id"],
            ["offers.tenant_id", "offers.offer_id"],
            name="lessons_in_offers",
            ondelete="CASCADE",
        ),
    )
    connection, tables = op.get_bind(), sa.MetaData()
    tables.reflect(connection, only=["orders", "stock_plans"])
    np.savez(empty := io.BytesIO())
    nothing = zlib.compress(empty.getvalue())
    connection.execute(tables.tables["stock_plans"].update().values(outlook=nothing, curves=nothing))
    _add_entries(connection, tables.tables["orders"])


def _add_entries(connection: sa.Connection, orders: sa.Table) -> None:
    key = orders.c["tenant_id", "offer_id", "order_key"]
    query = sa.select(*key, *orders.c["channel", "content", "movements"]).order_by(*key).limit(ORDERS_A_PAGE)
    query = query.where(orders.c.quote_id.is_(None), ~orders.c.is_negotiated)
    rows = connection.execute(query).all()
    while rows:
        for row in rows:
            if "quoted_at" not in json.loads(row.content) and (movements := json.loads(row.movements)):
                this = sa.tuple_(*key) == tuple(row[:3])
                connection.execute(orders.update().where(this).values(entries=_entries(row.channel, movements)))
        rows = connection.execute(query.where(sa.tuple_(*key) > tuple(rows[-1][:3]))).all()


def _entries(channel: str, movements: list[tuple[str, int, int, int]]) -> str | None:
    """No rates were logged for these orders, so they teach only the forecast. That needs no more than their stock."""
    placed_at = movements[0][1]
    taken = [(stock_id, units, paid) for stock_id, time, units, paid in movements if time == placed_at and units > 0]
    is_cancelled = not sum(units for _, _, units, _ in movements)
    whole = (
        placed_at / DAY,
        (movements[-1][1] - placed_at) / DAY if is_cancelled else nan,
        0,
        zlib.crc32(channel.encode()),
    )
    entries = b"".join(
        ENTRY.pack(not number, *whole, 0, 0, _code(stock_id), units, paid / units)
        for number, (stock_id, units, paid) in enumerate(taken)
    )
    return b64encode(entries).decode() or None


def _code(stock_id: str) -> int:
    return int.from_bytes(blake2b(stock_id.encode(), digest_size=8).digest(), signed=True)
