from typing import Any, NamedTuple

import sqlalchemy as sa

from bundlewise.store.engine.database import Connection
from bundlewise.store.tables import api_keys, tenants


class Tenant(NamedTuple):
    tenant_id: int
    name: str
    rate_limit: float | None
    created_at: int


class Key(NamedTuple):
    key_id: str
    role: str
    created_at: int
    revoked_at: int | None


class Caller(NamedTuple):
    tenant_id: int
    role: str
    secret: bytes
    rate_limit: float | None
    key_id: str


def listed(connection: Connection, name: str | None = None) -> list[Tenant]:
    query = sa.select(*tenants.c[Tenant._fields]).order_by(tenants.c.name)
    return [Tenant(*row) for row in connection.execute(query if name is None else query.filter_by(name=name))]


def create(connection: Connection, **values: Any) -> int:
    return int(connection.execute(tenants.insert().values(values).returning(tenants.c.tenant_id)).scalar_one())


def set_rate_limit(connection: Connection, tenant_id: int, rate: float | None) -> None:
    connection.execute(tenants.update().filter_by(tenant_id=tenant_id).values(rate_limit=rate))


def delete(connection: Connection, tenant_id: int) -> None:
    connection.execute(tenants.delete().filter_by(tenant_id=tenant_id))


def add_key(connection: Connection, **values: Any) -> None:
    connection.execute(api_keys.insert().values(values))


def keys(connection: Connection, tenant_id: int) -> list[Key]:
    query = sa.select(*api_keys.c[Key._fields]).filter_by(tenant_id=tenant_id).order_by(api_keys.c.created_at)
    return [Key(*row) for row in connection.execute(query)]


def revoke(connection: Connection, tenant_id: int, key_ids: list[str], time: int) -> None:
    chosen = api_keys.update().filter_by(tenant_id=tenant_id, revoked_at=None).where(api_keys.c.key_id.in_(key_ids))
    connection.execute(chosen.values(revoked_at=time))


def callers(connection: Connection) -> dict[bytes, Caller]:
    """Maps each unrevoked key's digest to its caller."""
    columns = api_keys.c.digest, api_keys.c.tenant_id, api_keys.c.role, tenants.c.secret, tenants.c.rate_limit
    query = sa.select(*columns, api_keys.c.key_id).join(tenants).where(api_keys.c.revoked_at.is_(None))
    return {row[0]: Caller(*row[1:]) for row in connection.execute(query).all()}
