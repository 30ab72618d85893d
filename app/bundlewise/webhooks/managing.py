"""Setting up, trying and removing a tenant's webhooks."""

import base64
import re
import secrets
from contextlib import suppress
from typing import Literal

from bundlewise.errors import InvalidError, NotFoundError, quoted
from bundlewise.schemas import webhooks as schemas
from bundlewise.schemas.base import from_micros, time_text
from bundlewise.store import offers, webhooks
from bundlewise.store.engine.database import Connection, Database, real_time
from bundlewise.store.tenants import Caller
from bundlewise.store.webhooks import Delivery, Webhook
from bundlewise.webhooks.addresses import addresses_of, allowed_hosts, read_url
from bundlewise.webhooks.courier import CLAIM
from bundlewise.webhooks.sending import SECRET_PREFIX, send

MOST_WEBHOOKS = 10
_NAME = re.compile(r"\w[\w.:-]{0,63}")


def put_webhook(
    database: Database, caller: Caller, name: str, settings: schemas.WebhookSettings, hosts: str
) -> schemas.Webhook:
    """Only the answer for a new one has its secret."""
    if not _NAME.fullmatch(name):
        raise InvalidError(f"name: {quoted(name)} cannot be a name. Use up to 64 letters, digits and _ . : -")
    with suppress(OSError):  # its name may resolve later, and each delivery checks again
        addresses_of(read_url(settings.url), allowed_hosts(hosts))
    with database.write() as connection:
        offers.lock_tenant(connection, caller.tenant_id)
        known = {each.name: each.secret for each in webhooks.of_tenant(connection, caller.tenant_id)}
        if name not in known and len(known) >= MOST_WEBHOOKS:
            raise InvalidError(f"name: a tenant may have {MOST_WEBHOOKS} webhooks. Delete one first.")
        secret = known.get(name) or SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()
        webhook = Webhook(
            caller.tenant_id, name, settings.url, settings.format, secret, list(dict.fromkeys(settings.events))
        )
        webhooks.put(connection, webhook)
        described = _described(connection, caller, webhook)
    return described if name in known else described.model_copy(update={"secret": secret})


def list_webhooks(database: Database, caller: Caller) -> list[schemas.Webhook]:
    with database.read() as connection:
        return [_described(connection, caller, each) for each in webhooks.of_tenant(connection, caller.tenant_id)]


def get_webhook(database: Database, caller: Caller, name: str) -> schemas.Webhook:
    with database.read() as connection:
        return _described(connection, caller, _existing(connection, caller, name))


def delete_webhook(database: Database, caller: Caller, name: str) -> None:
    with database.write() as connection:
        webhooks.delete(connection, _existing(connection, caller, name)[:2])


def try_webhook(database: Database, caller: Caller, name: str, hosts: str) -> schemas.Delivery:
    """The sample is sent at once, and only once, so that the answer can say how it went."""
    event = {"type": "test", "timestamp": time_text(database.now()), "data": {"offer": None}}
    with database.write() as connection:
        webhook = _existing(connection, caller, name)
        delivery = webhooks.add(connection, webhook[:2], event, real_time() + CLAIM)
    delivery = delivery._replace(due_at=None, attempts=1, failure=send(webhook, delivery, allowed_hosts(hosts)))
    with database.write() as connection:
        webhooks.record(connection, webhook[:2], delivery)
    return _delivery(delivery)


def _existing(connection: Connection, caller: Caller, name: str) -> Webhook:
    for webhook in webhooks.of_tenant(connection, caller.tenant_id):
        if webhook.name == name:
            return webhook
    raise NotFoundError(
        f"name: there is no webhook {quoted(name)}. GET /webhooks lists them.", code="webhook_not_found"
    )


def _described(connection: Connection, caller: Caller, webhook: Webhook) -> schemas.Webhook:
    url = read_url(webhook.url)
    return schemas.Webhook(
        name=webhook.name,
        url=webhook.url if caller.role == "admin" else f"{url.scheme}://{url.netloc.decode()}/…",
        events=webhook.events,
        format=webhook.format,
        deliveries=list(map(_delivery, webhooks.latest(connection, webhook[:2]))),
    )


def _delivery(stored: Delivery) -> schemas.Delivery:
    state: Literal["pending", "delivered", "failed"] = (
        "pending" if stored.due_at else "failed" if stored.failure else "delivered"
    )
    return schemas.Delivery(
        id=stored.event_id,
        type=stored.event["type"],
        offer=stored.event["data"]["offer"],
        created_at=from_micros(stored.created_at),
        state=state,
        attempts=stored.attempts,
        failure=stored.failure,
        next_attempt_at=from_micros(stored.due_at) if stored.due_at else None,
    )
