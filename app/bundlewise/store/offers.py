"""The offers table."""

import json
import secrets
from typing import Any, NamedTuple

import sqlalchemy as sa

from bundlewise.store.engine import bulk
from bundlewise.store.engine.database import Connection
from bundlewise.store.tables import OfferKey, imports, learning, offers, quotes, tenants


class OfferRow(NamedTuple):
    tenant_id: int
    offer_id: int
    name: str
    definition: dict[str, Any]
    anchors: dict[str, int]
    revision: int
    data_revision: int
    switched_at: int | None
    resumed_at: int
    ramp_elapsed: int
    ramp_since: int | None
    shared_customers: list[int]

    @property
    def key(self) -> OfferKey:
        return OfferKey(self.tenant_id, self.offer_id)


def of_tenant(connection: Connection, tenant_id: int) -> list[OfferRow]:
    return _select(connection, offers.c.tenant_id == tenant_id)


def by_name(connection: Connection, tenant_id: int, name: str) -> OfferRow | None:
    return next(iter(_select(connection, (offers.c.tenant_id == tenant_id) & (offers.c.name == name))), None)


def by_key(connection: Connection, key: OfferKey) -> OfferRow | None:
    return next(iter(_select(connection, key.owns(offers))), None)


def versions(connection: Connection) -> list[tuple[int, int, int, int]]:
    """The tenant, id, revision and model version of every offer."""
    query = sa.select(offers.c.tenant_id, offers.c.offer_id, offers.c.revision, learning.c.model_version)
    return [tuple(row) for row in connection.execute(query.join(learning).where(offers.c.name.is_not(None))).all()]


def deleted(connection: Connection) -> list[OfferKey]:
    query = sa.select(offers.c.tenant_id, offers.c.offer_id).where(offers.c.name.is_(None))
    return [OfferKey(*row) for row in connection.execute(query)]


def lock_tenant(connection: Connection, tenant_id: int) -> bool:
    """Makes changes to one tenant's offers wait for one another. False if the tenant is gone."""
    query = sa.select(tenants.c.tenant_id).where(tenants.c.tenant_id == tenant_id)
    return connection.scalar(query.with_for_update(key_share=True)) is not None


def has_data(connection: Connection, key: OfferKey, *, hold: bool = False) -> bool:
    """With `hold`, no quote or import is added to the offer until this transaction ends."""
    if hold:
        connection.execute(sa.select(offers.c.offer_id).where(key.owns(offers)).with_for_update())
    ever_read = sa.exists().where(key.owns(learning), learning.c.quotes_read > 0)
    stored = sa.exists().where(key.owns(quotes)) | sa.exists().where(key.owns(imports))
    return bool(connection.scalar(sa.select(ever_read | stored)))


def create(connection: Connection, tenant_id: int, name: str, **values: Any) -> OfferKey:
    # A random id is never reused, so a process that has not heard of a deletion cannot write to a namesake.
    key = OfferKey(tenant_id, secrets.randbits(47))
    connection.execute(offers.insert().values(**key._asdict(), name=name, revision=1, data_revision=0, **values))
    connection.execute(learning.insert().values(**key._asdict()))
    return key


def change(connection: Connection, key: OfferKey, *, needs_fit: bool = False, **values: Any) -> None:
    revisions = {"revision": offers.c.revision + 1, "data_revision": offers.c.data_revision + int(needs_fit)}
    connection.execute(offers.update().where(key.owns(offers)).values(**revisions, **values))


def switch(connection: Connection, key: OfferKey, revision: int, time: int) -> None:
    """Records the one switch, unless the offer has changed since it was read."""
    unchanged = key.owns(offers) & (offers.c.revision == revision)
    connection.execute(offers.update().where(unchanged).values(switched_at=time, revision=revision + 1))


def delete(connection: Connection, key: OfferKey) -> None:
    connection.execute(offers.delete().where(key.owns(offers)))


def _select(connection: Connection, condition: sa.ColumnElement[bool]) -> list[OfferRow]:
    query = sa.select(*(offers.c[field] for field in OfferRow._fields)).order_by(offers.c.name)
    return [OfferRow(*row) for row in connection.execute(query.where(condition, offers.c.name.is_not(None)))]


def definition(connection: bulk.AnyConnection, offer: OfferKey) -> dict[str, Any]:
    """Of an offer that is known to exist."""
    statement = """
        SELECT CAST(o.definition AS text) FROM ({rows}) AS v CROSS JOIN offers AS o
        WHERE o.tenant_id = v.column1 AND o.offer_id = v.column2
    """
    ((text,),) = next(bulk.execute(connection, statement, ("int", "bigint"), [offer])).fetchall()
    return json.loads(text)  # type: ignore[no-any-return]
