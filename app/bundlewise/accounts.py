"""Tenants and their keys. A key is shown once, and only its digest is stored."""

import hashlib
import secrets
from typing import Literal

from sqlalchemy.exc import IntegrityError

from bundlewise.db import tenant_table
from bundlewise.db.database import Connection, Database, real_time
from bundlewise.errors import ConflictError, InvalidError, NotFoundError, quoted
from bundlewise.learning import jobs
from bundlewise.offers import editing, offer_table
from bundlewise.offers.offer import Offer

Role = Literal["admin", "storefront", "viewer"]


def digest(key: bytes) -> bytes:
    # A key has 256 random bits, so a fast hash is enough.
    return hashlib.sha256(key).digest()


def create_tenant(database: Database, name: str) -> str:
    """Returns its first admin key."""
    _check_name("tenant", name)
    try:
        with database.write() as connection:
            tenant_id = tenant_table.create(
                connection, name=name, secret=secrets.token_bytes(32), created_at=real_time()
            )
            return _add_key(connection, tenant_id, "admin")
    except IntegrityError:
        raise ConflictError(f"The tenant {name!r} exists. For another key, use `bundlewise key create`.") from None


def list_tenants(database: Database) -> list[tenant_table.Tenant]:
    with database.read() as connection:
        return tenant_table.listed(connection)


def list_offers(database: Database, tenant: str) -> list[Offer]:
    with database.read() as connection:
        return offer_table.of_tenant(connection, _tenant_id(connection, tenant))


def limit_tenant(database: Database, name: str, requests: float | None = None, quotes: float | None = None) -> None:
    """Each limit is a number a second. Zero lifts it, and None leaves it as it is."""
    limits = {"request_limit": requests, "quote_limit": quotes}
    if not (given := {column: rate or None for column, rate in limits.items() if rate is not None}):
        raise InvalidError("Give a rate of requests, --quotes, or both.")
    with database.write() as connection:
        tenant_table.change(connection, _tenant_id(connection, name), **given)


def delete_tenant(database: Database, name: str) -> None:
    """Its keys stop working first. If it is interrupted, running it again finishes the job."""
    with database.write() as connection:
        tenant_id = _tenant_id(connection, name)
        tenant_table.revoke(
            connection, tenant_id, [key.key_id for key in tenant_table.keys(connection, tenant_id)], real_time()
        )
    for offer in editing.list_offers(database, tenant_id):
        jobs.delete_offer(database, tenant_id, offer.name)
    with database.write() as connection:
        tenant_table.delete(connection, tenant_id)


def create_key(database: Database, tenant: str, role: Role, name: str | None = None) -> str:
    if name is not None:
        _check_name("key", name)
    with database.write() as connection:
        return _add_key(connection, _tenant_id(connection, tenant), role, name)


def list_keys(database: Database, tenant: str) -> list[tenant_table.Key]:
    with database.read() as connection:
        return tenant_table.keys(connection, _tenant_id(connection, tenant))


def name_key(database: Database, tenant: str, key_or_id: str, name: str) -> None:
    _check_name("key", name)
    with database.write() as connection:
        tenant_table.name_key(connection, *_find_key(connection, tenant, key_or_id), name)


def revoke_key(database: Database, tenant: str, key_or_id: str) -> None:
    with database.write() as connection:
        tenant_id, key_id = _find_key(connection, tenant, key_or_id)
        tenant_table.revoke(connection, tenant_id, [key_id], real_time())


def _check_name(kind: str, name: str) -> None:
    if not 0 < len(name) <= 100 or not name.isprintable() or name != name.strip():
        raise InvalidError(f"A {kind}'s name needs 1 to 100 printable characters, with no space at either end.")


def _find_key(connection: Connection, tenant: str, key_or_id: str) -> tuple[int, str]:
    tenant_id, key_id = _tenant_id(connection, tenant), key_or_id.removeprefix("bw_").partition("_")[0]
    if key_id not in {key.key_id for key in tenant_table.keys(connection, tenant_id)}:
        raise NotFoundError(f"{tenant!r} has no such key. `bundlewise key list` shows the ids of its keys.")
    return tenant_id, key_id


def _add_key(connection: Connection, tenant_id: int, role: Role, name: str | None = None) -> str:
    key_id = secrets.token_hex(6)
    key = f"bw_{key_id}_{secrets.token_hex(32)}"
    row = {"tenant_id": tenant_id, "key_id": key_id, "role": role, "name": name, "created_at": real_time()}
    tenant_table.add_key(connection, **row, digest=digest(key.encode()))
    return key


def _tenant_id(connection: Connection, name: str) -> int:
    if not name.isprintable() or not (found := tenant_table.listed(connection, name)):
        raise NotFoundError(f"There is no tenant {quoted(name)}. `bundlewise tenant list` shows them.")
    return found[0].tenant_id
