from typing import Any, NamedTuple

import sqlalchemy as sa

from bundlewise.db.database import Connection
from bundlewise.db.tables import api_keys, tenants


class Tenant(NamedTuple):
    tenant_id: int
    name: str
    request_limit: float | None
    quote_limit: float | None
    created_at: int


class Key(NamedTuple):
    key_id: str
    role: str
    created_at: int
    revoked_at: int | None
    name: str | None


class Caller(NamedTuple):
    tenant_id: int
    role: str
    secret: bytes
    request_limit: float | None
    quote_limit: float | None
    key_id: str
    key_name: str | None
    tenant_name: str


def listed(connection: Connection, name: str | None = None) -> list[Tenant]:
    query = sa.select(*tenants.c[Tenant._fields]).order_by(tenants.c.name)
    return [Tenant(*row) for row in connection.execute(query if name is None else query.filter_by(name=name))]


def create(connection: Connection, **values: Any) -> int:
    return int(connection.execute(tenants.insert().values(values).returning(tenants.c.tenant_id)).scalar_one())


def change(connection: Connection, tenant_id: int, **values: Any) -> None:
    connection.execute(tenants.update().filter_by(tenant_id=tenant_id).values(values))


def delete(connection: Connection, tenant_id: int) -> None:
    connection.execute(tenants.delete().filter_by(tenant_id=tenant_id))


def add_key(connection: Connection, **values: Any) -> None:
    connection.execute(api_keys.insert().values(values))


def keys(connection: Connection, tenant_id: int) -> list[Key]:
    query = sa.select(*api_keys.c[Key._fields]).filter_by(tenant_id=tenant_id).order_by(api_keys.c.created_at)
    return [Key(*row) for row in connection.execute(query)]


def name_key(connection: Connection, tenant_id: int, key_id: str, name: str) -> None:
    connection.execute(api_keys.update().filter_by(tenant_id=tenant_id, key_id=key_id).values(name=name))


def revoke(connection: Connection, tenant_id: int, key_ids: list[str], time: int) -> None:
    chosen = api_keys.update().filter_by(tenant_id=tenant_id, revoked_at=None).where(api_keys.c.key_id.in_(key_ids))
    connection.execute(chosen.values(revoked_at=time))


def callers(connection: Connection) -> dict[bytes, Caller]:
    """Maps each unrevoked key's digest to its caller."""
    columns = *api_keys.c["digest", "tenant_id", "role"], *tenants.c["secret", "request_limit", "quote_limit"]
    query = sa.select(*columns, *api_keys.c["key_id", "name"], tenants.c.name).join_from(api_keys, tenants)
    query = query.where(api_keys.c.revoked_at.is_(None))
    return {digest: Caller(*fields) for digest, *fields in connection.execute(query)}
