"""Ramps, held imports, forecasts for the lift, and a record of changes that starts from each offer's definition."""

import time

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("offers", sa.Column("resumed_at", sa.BigInteger(), server_default="0", nullable=False))
    op.add_column("offers", sa.Column("ramp_elapsed", sa.BigInteger(), server_default="0", nullable=False))
    op.add_column("offers", sa.Column("ramp_since", sa.BigInteger(), nullable=True))
    op.add_column("offers", sa.Column("shared_customers", sa.JSON(), server_default="[]", nullable=False))
    op.add_column("learning", sa.Column("looked_at", sa.BigInteger(), server_default="0", nullable=False))
    op.add_column("quotes", sa.Column("forecast", sa.BigInteger(), nullable=True))
    op.add_column("imports", sa.Column("held_for", sa.Text(), nullable=True))
    op.add_column("imports", sa.Column("is_doubted", sa.Boolean(), server_default=sa.false(), nullable=False))
    op.create_table(
        "changes",
        sa.Column("tenant_id", sa.Integer(), nullable=False),
        sa.Column("offer_id", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("time", sa.BigInteger(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("key_id", sa.Text(), nullable=True),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.Column("definition", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["tenant_id", "offer_id"],
            ["offers.tenant_id", "offers.offer_id"],
            name=op.f("changes_in_offers"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("tenant_id", "offer_id", "number", name=op.f("changes_key")),
    )
    op.execute(
        f"""
        INSERT INTO changes (tenant_id, offer_id, number, time, kind, detail, definition)
        SELECT tenant_id, offer_id, 1, {time.time_ns() // 1000}, 'upgraded', 'The record begins here.', definition
        FROM offers
        """
    )
