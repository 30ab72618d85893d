"""Quotes may have a page of items, quantities, groups, tax and refunds. No stored row changes."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    for name in ("conditions", "page", "item"):
        op.add_column("quotes", sa.Column(name, sa.Text(), nullable=True))
    op.add_column("quotes", sa.Column("refunded", sa.BigInteger(), nullable=True))
    op.add_column("chunks", sa.Column("refunds", sa.JSON(), server_default="{}", nullable=False))
