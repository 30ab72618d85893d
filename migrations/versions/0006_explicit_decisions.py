"""Quotes store all that their prices depended on, imports keep their arrays, and a database may have a test clock."""

import json
from decimal import Decimal
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "test_clock",
        sa.Column("one", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("ahead", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("one", name=op.f("test_clock_key")),
    )
    op.add_column("offers", sa.Column("reference_prices", sa.JSON(), server_default="{}", nullable=False))
    op.add_column("quotes", sa.Column("revision", sa.Integer(), nullable=True))
    op.add_column("quotes", sa.Column("draw", sa.SmallInteger(), nullable=True))
    op.add_column("quotes", sa.Column("ramp", sa.Double(), nullable=True))
    op.add_column("import_chunks", sa.Column("rows", sa.LargeBinary(), nullable=True))
    op.add_column("import_chunks", sa.Column("rows_layout", sa.Integer(), nullable=True))
    op.execute("ALTER TABLE chunks RENAME COLUMN lead_in TO rule_state")
    op.execute("ALTER TABLE chunks RENAME COLUMN rows_revision TO rows_layout")

    connection, tables = op.get_bind(), sa.MetaData()
    offers, learning, quotes = (sa.Table(a, tables, autoload_with=connection) for a in ("offers", "learning", "quotes"))

    def own(table: sa.Table, row: Any) -> sa.ColumnElement[bool]:
        return sa.and_(table.c.tenant_id == row.tenant_id, table.c.offer_id == row.offer_id)

    for state in connection.execute(sa.select(*learning.c["tenant_id", "offer_id", "progress"])).all():
        progress = {"rule_state" if key == "lead_in" else key: value for key, value in state.progress.items()}
        connection.execute(learning.update().where(own(learning, state)).values(progress=progress))
    for offer in connection.execute(sa.select(*offers.c["tenant_id", "offer_id", "definition", "anchors"])).all():
        latest = sa.select(*quotes.c["products", "conditions", "page"]).where(own(quotes, offer))
        recent = connection.execute(latest.order_by(quotes.c.created_at.desc()).limit(500)).all()
        references = _reference_prices(offer.definition, offer.anchors, recent)
        connection.execute(offers.update().where(own(offers, offer)).values(reference_prices=references))


def _reference_prices(definition: dict[str, Any], anchors: dict[str, int], recent: Any) -> dict[str, int]:
    """A request's own list price was its reference price, and the anchor was that of any other request.

    After an edit of the list price both cannot go on holding, so the one that most requests relied on does.
    """
    references = dict(anchors)
    for key, product in {"": definition["focal"], **{a["name"]: a for a in definition["ancillaries"]}}.items():
        stated = [_states_its_own(quote, key, anchors[key]) for quote in recent]
        list_price = int(Decimal(product["list_price"].replace(".", "")))
        if list_price and stated.count(True) > stated.count(False):
            references[key] = list_price
    return references


def _states_its_own(quote: Any, key: str, anchor: int) -> bool | None:
    products, quantities = json.loads(quote.products), json.loads(quote.conditions)[1] if quote.conditions else {}
    if (name := key or next(iter(products))) not in products:
        return None
    return bool(quote.page and not key) or bool(products[name][0] != anchor * quantities.get(name, 1))
