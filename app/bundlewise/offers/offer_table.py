"""The offers table."""

import json
import secrets
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any

import sqlalchemy as sa

from bundlewise.db import bulk
from bundlewise.db.database import Connection
from bundlewise.db.tables import imports, learning, of_offer, offers, orders, quotes, stock, tenants
from bundlewise.errors import offer_gone
from bundlewise.names import OfferKey
from bundlewise.offers.definition import Offer as Definition
from bundlewise.offers.offer import Offer

_STATE = [field.name for field in fields(Offer) if field.name not in ("definition", "key", "shared_customers")]
_EDITED = (
    *("anchors", "reference_prices", "switched_at", "resumed_at"),
    *("ramp_elapsed", "ramp_since", "ramp_offset", "removed"),
)


def of_tenant(connection: Connection, tenant_id: int) -> list[Offer]:
    return _select(connection, offers.c.tenant_id == tenant_id)


def by_name(connection: Connection, tenant_id: int, name: str) -> Offer | None:
    return next(iter(_select(connection, (offers.c.tenant_id == tenant_id) & (offers.c.name == name))), None)


def by_key(connection: Connection, key: OfferKey) -> Offer | None:
    return next(iter(_select(connection, of_offer(offers, key))), None)


def versions(connection: Connection) -> list[tuple[int, int, int, int, int]]:
    """The tenant, id and revision of every offer, and the versions of its model and its bid prices."""
    query = sa.select(*offers.c["tenant_id", "offer_id", "revision"], *learning.c["model_version", "stock_version"])
    return [tuple(row) for row in connection.execute(query.join(learning).where(offers.c.name.is_not(None))).all()]


def deleted(connection: Connection, tenant_id: int) -> list[OfferKey]:
    """Those whose data are still being removed."""
    query = sa.select(offers.c.tenant_id, offers.c.offer_id).filter_by(tenant_id=tenant_id, name=None)
    return [OfferKey(*row) for row in connection.execute(query)]


def lock_tenant(connection: Connection, tenant_id: int) -> bool:
    """Makes changes to one tenant's offers wait for one another. False if the tenant is gone."""
    query = sa.select(tenants.c.tenant_id).where(tenants.c.tenant_id == tenant_id)
    return connection.scalar(query.with_for_update(key_share=True)) is not None


def has_data(connection: Connection, key: OfferKey, *, hold: bool = False) -> bool:
    """With `hold`, no quote, import, order or stock is added to the offer until this transaction ends."""
    if hold:
        connection.execute(sa.select(offers.c.offer_id).where(of_offer(offers, key)).with_for_update())
    ever_read = sa.exists().where(of_offer(learning, key), learning.c.quotes_read > 0)
    stored = (sa.exists().where(of_offer(table, key)) for table in (quotes, imports, orders, stock))
    return bool(connection.scalar(sa.select(sa.or_(ever_read, *stored))))


def create(connection: Connection, tenant_id: int, name: str, offer: Offer) -> OfferKey:
    # A random id is never reused, so a process that has not heard of a deletion cannot write to a namesake.
    key = OfferKey(tenant_id, secrets.randbits(47))
    row = key._asdict() | _edited_columns(offer)
    connection.execute(offers.insert().values(**row, name=name, revision=1, data_revision=0))
    connection.execute(learning.insert().values(**key._asdict()))
    return key


def save_edit(connection: Connection, offer: Offer, *, needs_fit: bool = False) -> None:
    change(connection, offer.key, needs_fit=needs_fit, **_edited_columns(offer))


def change(connection: Connection, key: OfferKey, *, needs_fit: bool = False, **values: Any) -> int:
    """Returns the new revision, or 0 if the offer is gone."""
    revisions = {"revision": offers.c.revision + 1, "data_revision": offers.c.data_revision + int(needs_fit)}
    update = offers.update().where(of_offer(offers, key)).values(**revisions, **values)
    return connection.scalar(update.returning(offers.c.revision)) or 0


def holds_revision(connection: Connection, offer: Offer) -> bool:
    """Whether the offer is still as it was read. If so, it stays so until this transaction ends."""
    query = sa.select(offers.c.revision).where(of_offer(offers, offer.key)).with_for_update(read=True)
    return bool(connection.scalar(query) == offer.revision)


def switch(connection: Connection, key: OfferKey, revision: int, time: int) -> None:
    """Records the one switch, unless the offer has changed since it was read."""
    unchanged = of_offer(offers, key) & (offers.c.revision == revision)
    connection.execute(offers.update().where(unchanged).values(switched_at=time, revision=revision + 1))


def hold_out_together(connection: Connection, key: OfferKey, days: int) -> None:
    """Records that the offer has stock. The blocks of dates can only grow. The model gains an effect for each date."""
    revisions = {"revision": offers.c.revision + 1, "data_revision": offers.c.data_revision + 1}
    if_shorter = offers.update().where(of_offer(offers, key), offers.c.stock_days < days)
    connection.execute(if_shorter.values(**revisions, stock_days=days))


def sell_later(connection: Connection, key: OfferKey) -> None:
    """Records that the offer has sales after the booking. The model gains a column for them."""
    revisions = {"revision": offers.c.revision + 1, "data_revision": offers.c.data_revision + 1}
    connection.execute(
        offers.update().where(of_offer(offers, key), ~offers.c.sells_later).values(**revisions, sells_later=True)
    )


def delete(connection: Connection, key: OfferKey) -> None:
    connection.execute(offers.delete().where(of_offer(offers, key)))


def _edited_columns(offer: Offer) -> dict[str, Any]:
    return {"definition": offer.definition.as_stored()} | {name: getattr(offer, name) for name in _EDITED}


def _select(connection: Connection, condition: sa.ColumnElement[bool]) -> list[Offer]:
    query = offers.select().where(condition, offers.c.name.is_not(None)).order_by(offers.c.name)
    return [
        Offer(
            Definition.from_stored(row["definition"] | {"name": row["name"]}),
            key=OfferKey(row["tenant_id"], row["offer_id"]),
            shared_customers=frozenset(row["shared_customers"]),
            **{name: row[name] for name in _STATE},
        )
        for row in connection.execute(query).mappings()
    ]


def for_orders(connection: bulk.AnyConnection, key: OfferKey) -> Offer:
    """The offer as it is defined now, without what it has learned."""
    statement = """
        SELECT CAST(t.definition AS text), CAST(t.removed AS text), t.name FROM ({rows}) AS v CROSS JOIN offers AS t
        WHERE t.tenant_id = v.column1 AND t.offer_id = v.column2
    """
    for definition, removed, name in bulk.fetch(connection, statement, ("int", "bigint"), [key]):
        return _defined_as(key, name or "", definition, removed)
    raise offer_gone()


@lru_cache(maxsize=256)
def _defined_as(key: OfferKey, name: str, definition: str, removed: str) -> Offer:
    offer = Offer.new(Definition.from_stored(json.loads(definition)))
    return replace(offer, key=key, name=name, removed=json.loads(removed))
