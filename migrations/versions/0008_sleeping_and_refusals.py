"""A worker leaves an offer alone until something is due, and serving processes count the quotes that they refuse."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

# As in 0003, except that the first write to an offer that a worker has left alone leaves a note too.
SQLITE_TRIGGER = """
    CREATE TRIGGER note_{event} AFTER {event} ON quotes BEGIN
        INSERT OR IGNORE INTO log_writes (tenant_id, offer_id, earliest, writer, latest)
        SELECT tenant_id, offer_id, NEW.created_at, 0, NEW.created_at FROM learning
        WHERE tenant_id = NEW.tenant_id AND offer_id = NEW.offer_id AND (
            lease_holder IS NOT NULL OR NEW.created_at < read_until OR next_look_at > 0 AND NOT EXISTS (
                SELECT 1 FROM log_writes WHERE tenant_id = NEW.tenant_id AND offer_id = NEW.offer_id
            )
        );
    END
"""


def upgrade() -> None:
    for name in ("next_look_at", "looked_revision", "refusals", "refused_at"):
        op.add_column("learning", sa.Column(name, sa.BigInteger(), server_default="0", nullable=False))
    op.add_column("learning", sa.Column("refused_field", sa.Text(), server_default="", nullable=False))
    # Earlier releases never look at the format once they run. They do read this column, so they stop being ready.
    op.execute("ALTER TABLE tenants RENAME COLUMN rate_limit TO request_limit")
    for event in ("insert", "update") if op.get_bind().dialect.name == "sqlite" else ():
        op.execute(f"DROP TRIGGER note_{event}")
        op.execute(SQLITE_TRIGGER.format(event=event))
