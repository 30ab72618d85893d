"""A quote can be explained for as long as it is kept, and a missing covariate is marked in the stored arrays."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.create_table(
        "past_models",
        sa.Column("tenant_id", sa.Integer(), nullable=False),
        sa.Column("offer_id", sa.BigInteger(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("last_used_at", sa.BigInteger(), nullable=False),
        sa.Column("arrays", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["tenant_id", "offer_id"],
            ["offers.tenant_id", "offers.offer_id"],
            name=op.f("past_models_in_offers"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("tenant_id", "offer_id", "version", "revision", name=op.f("past_models_key")),
    )
    op.add_column("models", sa.Column("published_at", sa.BigInteger()))
    op.add_column("changes", sa.Column("revision", sa.Integer()))
    op.add_column("changes", sa.Column("anchors", sa.JSON()))
    op.add_column("changes", sa.Column("reference_prices", sa.JSON()))
    # Each offer's latest change stands for its present revision.
    op.execute("""
        UPDATE changes SET (revision, anchors, reference_prices) = (
            SELECT o.revision, o.anchors, o.reference_prices FROM offers AS o
            WHERE o.tenant_id = changes.tenant_id AND o.offer_id = changes.offer_id
        )
        WHERE number = (
            SELECT max(c.number) FROM changes AS c
            WHERE c.tenant_id = changes.tenant_id AND c.offer_id = changes.offer_id
        )
    """)
    # The arrays had 0 for a missing covariate. This has them encoded anew when they are next needed.
    op.execute("UPDATE chunks SET rows_layout = NULL")
    op.execute("UPDATE import_chunks SET rows_layout = NULL")
