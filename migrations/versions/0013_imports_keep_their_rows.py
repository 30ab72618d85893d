"""An import keeps all its rows, and a list of bookings becomes orders.

Lists that were imported before do not become orders, since their sellers may have reported the same bookings too.
"""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.add_column("imports", sa.Column("outranked", sa.Integer(), nullable=False, server_default="0"))
    op.add_column("imports", sa.Column("has_orders", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("import_chunks", sa.Column("row_keys", sa.LargeBinary()))
    op.add_column("orders", sa.Column("is_imported", sa.Boolean(), nullable=False, server_default=sa.false()))
