"""Offers say whether they sell out, long jobs are on record, webhooks can wait, and any quote can be explained."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

# An offer sells out if this share of so many of its latest quotes named stock.
FAIR_SHARE, RECENT_QUOTES = 0.25, 1000
# They hold customers' data, or arrays that were made of them. No query's plan depends on their statistics.
PRIVATE_COLUMNS = {
    "quotes": ("customer", "covariates", "request_hash", "warnings", "draw"),
    "chunks": ("searches", "rows", "visits"),
    "import_chunks": ("content", "rows", "visits"),
    "jobs": ("arguments",),
    "models": ("arrays",),
    "past_models": ("arrays",),
    "checkpoints": ("arrays",),
}


def upgrade() -> None:
    op.add_column("offers", sa.Column("ramp_offset", sa.Double(), server_default="0", nullable=False))
    op.add_column("offers", sa.Column("removed", sa.JSON(), server_default="[]", nullable=False))
    op.add_column("webhooks", sa.Column("is_disabled", sa.Boolean(), server_default=sa.false(), nullable=False))
    op.add_column("webhooks", sa.Column("quiet_until", sa.BigInteger(), server_default="0", nullable=False))
    op.add_column("chunks", sa.Column("set_aside", sa.JSON(), nullable=True))
    _finish_purges()
    op.execute("ALTER TABLE offers DROP COLUMN purged_before")  # a quote takes feedback for as long as it is stored
    _create_table_of_an_offer(
        "jobs",
        [sa.Column("job_id", sa.Text(), nullable=False)],
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("arguments", sa.JSON(), nullable=False),
    )
    _create_table_of_an_offer(
        "past_visits",
        [sa.Column("stop", sa.BigInteger(), nullable=False)],
        sa.Column("visits", sa.LargeBinary(), nullable=False),
    )
    op.execute("INSERT INTO jobs SELECT tenant_id, offer_id, 'upgraded', 'delete', '{}' FROM offers WHERE name IS NULL")
    _complete_offers(op.get_bind())
    _keep_what_explains_quotes()
    # The arrays had 0 for a missing covariate. This has them encoded anew when they are next needed.
    op.execute("UPDATE chunks SET rows_layout = NULL")
    op.execute("UPDATE import_chunks SET rows_layout = NULL")
    # A replica of an earlier release would go on quoting, deaf to pauses and revoked keys. This makes its quotes fail.
    op.execute("ALTER TABLE quotes RENAME COLUMN fingerprint TO request_hash")
    if op.get_bind().dialect.name == "postgresql":
        _drop_statistics(op.get_bind())


def _finish_purges() -> None:
    """A purge used to drop the record of what had been booked first. The quotes that it left would be booked again."""
    reached = sa.text("""
        SELECT o.tenant_id, o.offer_id, o.purged_before, l.read_until, (
            SELECT min(c.start) FROM chunks AS c WHERE c.tenant_id = o.tenant_id AND c.offer_id = o.offer_id
        )
        FROM offers AS o JOIN learning AS l ON l.tenant_id = o.tenant_id AND l.offer_id = o.offer_id
        WHERE o.purged_before > 0
    """)
    delete = sa.text("DELETE FROM quotes WHERE tenant_id = :tenant AND offer_id = :offer AND created_at < :stop")
    for tenant, offer, *limits in op.get_bind().execute(reached).all():
        stop = min(each for each in limits if each is not None)
        op.get_bind().execute(delete, {"tenant": tenant, "offer": offer, "stop": stop})


def _keep_what_explains_quotes() -> None:
    _create_table_of_an_offer(
        "past_models",
        [sa.Column("version", sa.Integer(), nullable=False), sa.Column("revision", sa.Integer(), nullable=False)],
        sa.Column("last_used_at", sa.BigInteger(), nullable=False),
        sa.Column("arrays", sa.LargeBinary(), nullable=False),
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


def _drop_statistics(connection: sa.Connection) -> None:
    """pg_stats would keep samples of erased values. Giving a column its own type clears them, and rewrites no rows."""
    for table, names in PRIVATE_COLUMNS.items():
        types = {each["name"]: each["type"] for each in sa.inspect(connection).get_columns(table)}
        for name in names:
            op.execute(f'ALTER TABLE {table} ALTER "{name}" TYPE {types[name]}, ALTER "{name}" SET STATISTICS 0')


def _create_table_of_an_offer(name: str, key: list[sa.Column[Any]], *others: sa.Column[Any]) -> None:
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
    )


def _complete_offers(connection: sa.Connection) -> None:
    """The change log's definitions get `sells_out` too, so that they can still be put back under a new name."""
    tables = sa.MetaData()
    offers, changes, quotes = (sa.Table(a, tables, autoload_with=connection) for a in ("offers", "changes", "quotes"))
    for offer in connection.execute(sa.select(*offers.c["tenant_id", "offer_id", "definition", "stock_days"])).all():
        latest = sa.select(quotes.c.stock.is_not(None)).where(_own(quotes, offer)).order_by(quotes.c.created_at.desc())
        had_stock = connection.scalars(latest.limit(RECENT_QUOTES)).all()
        sells_out = sum(had_stock) >= FAIR_SHARE * len(had_stock) if had_stock else offer.stock_days > 0
        ever_declared = set[str]()
        log = sa.select(changes.c.number, changes.c.definition).where(_own(changes, offer))
        for number, definition in connection.execute(log).all():
            ever_declared |= _request_fields(definition)
            this = _own(changes, offer) & (changes.c.number == number)
            connection.execute(changes.update().where(this).values(definition=_completed(definition, sells_out)))
        removed = sorted(ever_declared - _request_fields(offer.definition))
        values = {"definition": _completed(offer.definition, sells_out), "removed": removed}
        connection.execute(offers.update().where(_own(offers, offer)).values(values))


def _completed(definition: dict[str, Any], sells_out: bool) -> dict[str, Any]:
    if definition.get("timezone") in ("localtime", "Factory"):  # they are refused now, and would block every edit
        definition = definition | {"timezone": "UTC"}
    return definition | {"sells_out": sells_out and definition["learner"]["type"] == "adaptive"}


def _request_fields(definition: dict[str, Any]) -> set[str]:
    covariates = {f"covariates.{name}" for name in definition["covariates"]}
    return covariates | {f"products.{each['name']}" for each in definition["ancillaries"]}


def _own(table: sa.Table, offer: Any) -> sa.ColumnElement[bool]:
    return sa.and_(table.c.tenant_id == offer.tenant_id, table.c.offer_id == offer.offer_id)
