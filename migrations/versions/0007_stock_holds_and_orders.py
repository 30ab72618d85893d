"""Quotes may have stock, held prices, a sale and orders. Offers keep bid prices, and the model of each held period.

Tenants may have webhooks and a limit on quotes, and keys and imports may have names.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

NULLABLE: dict[str, dict[str, Any]] = {
    "quotes": {
        "stock": sa.Text(),
        "before_discount": sa.Text(),
        "holds_until": sa.BigInteger(),
        "held_out_by": sa.Text(),
        "cancelled_at": sa.BigInteger(),
        "orders": sa.Text(),
    },
    "tenants": {"quote_limit": sa.Double()},
    "api_keys": {"name": sa.Text()},
    "imports": {"name": sa.Text()},
    "learning": {"stock_due_at": sa.BigInteger()},
    "chunks": {"visits": sa.LargeBinary()},
    "import_chunks": {"visits": sa.LargeBinary()},
}


def upgrade() -> None:
    for table, columns in NULLABLE.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind, nullable=True))
    op.add_column("offers", sa.Column("stock_days", sa.Integer(), server_default="0", nullable=False))
    op.add_column("offers", sa.Column("purged_before", sa.BigInteger(), server_default="0", nullable=False))
    op.add_column("learning", sa.Column("stock_version", sa.Integer(), server_default="0", nullable=False))
    _create_table(
        "stock_plans",
        (),
        sa.Column("solved_at", sa.BigInteger(), nullable=False),
        *(sa.Column(name, sa.LargeBinary(), nullable=False) for name in ("bid_prices", "outlook", "curves")),
    )
    _create_table(
        "holds",
        ("start",),
        sa.Column("start", sa.BigInteger(), nullable=False),
        sa.Column("model_version", sa.Integer(), nullable=False),
        sa.Column("stock_days", sa.Integer(), nullable=False),
        sa.Column("switched_at", sa.BigInteger(), nullable=True),
        sa.Column("bid_prices", sa.LargeBinary(), nullable=True),
    )
    _create_webhooks()
    # A worker then splits their money by product, and adds the sales that are not learned from.
    op.execute("UPDATE chunks SET due_at = -1 WHERE due_at IS NULL")


def _create_table(name: str, key: tuple[str, ...], *columns: sa.Column[Any]) -> None:
    op.create_table(
        name,
        sa.Column("tenant_id", sa.Integer(), nullable=False),
        sa.Column("offer_id", sa.BigInteger(), nullable=False),
        *columns,
        sa.ForeignKeyConstraint(
            ["tenant_id", "offer_id"],
            ["offers.tenant_id", "offers.offer_id"],
            name=op.f(f"{name}_in_offers"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("tenant_id", "offer_id", *key, name=op.f(f"{name}_key")),
    )


def _create_webhooks() -> None:
    op.create_table(
        "webhooks",
        sa.Column("tenant_id", sa.Integer(), nullable=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("name", "url", "format", "secret")),
        sa.Column("events", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["tenant_id"], ["tenants.tenant_id"], name=op.f("webhooks_in_tenants"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("tenant_id", "name", name=op.f("webhooks_key")),
    )
    op.create_table(
        "deliveries",
        sa.Column("tenant_id", sa.Integer(), nullable=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("name", "event_id", "subject")),
        sa.Column("event", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.BigInteger(), nullable=False),
        sa.Column("due_at", sa.BigInteger(), nullable=True),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("failure", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["tenant_id", "name"],
            ["webhooks.tenant_id", "webhooks.name"],
            name=op.f("deliveries_in_webhooks"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("tenant_id", "name", "event_id", name=op.f("deliveries_key")),
    )
    op.create_index("deliveries_due", "deliveries", ["due_at"])
