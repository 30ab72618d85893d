"""Setting up, trying and removing a tenant's webhooks."""

import base64
import re
import secrets
import time
from contextlib import suppress
from typing import Literal

from bundlewise.db import events
from bundlewise.db.database import Connection, Database, real_time
from bundlewise.db.events import CLAIM, Delivery, Webhook
from bundlewise.db.tenant_table import Caller
from bundlewise.errors import ConflictError, InvalidError, NotFoundError, quoted
from bundlewise.offers import offer_table
from bundlewise.times import SECOND, from_micros, time_text
from bundlewise.webhooks import schemas
from bundlewise.webhooks.courier import settle, take_turn
from bundlewise.webhooks.sending import SECRET_PREFIX, addresses_of, allowed_hosts, read_url, send

MOST_WEBHOOKS = 10
LONGEST_WAIT = 3 * SECOND  # of a test, for its turn
_NAME = re.compile(r"\w[\w.:-]{0,63}")


def put_webhook(
    database: Database, caller: Caller, name: str, settings: schemas.WebhookSettings, hosts: str
) -> schemas.Webhook:
    """Only the answer for a new one has its secret. One that was disabled is enabled again."""
    if not _NAME.fullmatch(name):
        raise InvalidError(f"name: {quoted(name)} cannot be a name. Use up to 64 letters, digits and _ . : -")
    with suppress(OSError):  # its name may resolve later, and each delivery checks again
        addresses_of(read_url(settings.url), allowed_hosts(hosts))
    with database.write() as connection:
        offer_table.lock_tenant(connection, caller.tenant_id)
        old = events.locked(connection, (caller.tenant_id, name))
        if not old and len(events.of_tenant(connection, caller.tenant_id)) >= MOST_WEBHOOKS:
            raise InvalidError(f"name: a tenant may have {MOST_WEBHOOKS} webhooks. Delete one first.")
        secret, wanted = old.secret if old else _new_secret(), list[str](dict.fromkeys(settings.events))
        webhook = Webhook(caller.tenant_id, name, settings.url, settings.format, secret, wanted)
        if old and old.url == webhook.url:
            webhook = webhook._replace(quiet_until=old.quiet_until)
        events.put(connection, webhook)
        events.drop_unwanted(connection, webhook)
        if old and old.destination != webhook.destination:
            events.start_afresh(connection, webhook.key)
        described = _described(connection, caller, webhook)
    return described if old else described.model_copy(update={"secret": secret})


def replace_secret(database: Database, caller: Caller, name: str) -> schemas.Webhook:
    with database.write() as connection:
        webhook = _locked(connection, caller, name)._replace(secret=_new_secret())
        events.put(connection, webhook)
        return _described(connection, caller, webhook).model_copy(update={"secret": webhook.secret})


def list_webhooks(database: Database, caller: Caller) -> list[schemas.Webhook]:
    with database.read() as connection:
        return [_described(connection, caller, each) for each in events.of_tenant(connection, caller.tenant_id)]


def get_webhook(database: Database, caller: Caller, name: str) -> schemas.Webhook:
    with database.read() as connection:
        return _described(connection, caller, _existing(connection, caller, name))


def delete_webhook(database: Database, caller: Caller, name: str) -> None:
    with database.write() as connection:
        events.delete(connection, _existing(connection, caller, name).key)


def try_webhook(database: Database, caller: Caller, name: str, hosts: str) -> schemas.Delivery:
    """The sample is sent by this request, and only once, so that the answer can say how it went."""
    event = {"type": "test", "timestamp": time_text(database.now()), "data": {"offer": None}}
    with database.write() as connection:
        webhook = _locked(connection, caller, name)
        if webhook.quiet_until > real_time() + LONGEST_WAIT:
            detail = f"This webhook's receiver is to get nothing until {time_text(webhook.quiet_until)}. Try it then."
            raise ConflictError(detail, code="webhook_quiet")
        start = take_turn(connection, webhook)
        delivery = events.add(connection, webhook.key, event, start + CLAIM)
    time.sleep(max(start - real_time(), 0) / SECOND)
    result = send(webhook, delivery, allowed_hosts(hosts))
    delivery = delivery._replace(due_at=None, attempts=1, failure=result.failure)
    with database.write() as connection:
        settle(connection, webhook, delivery, result)
    return _delivery(delivery, webhook)


def _new_secret() -> str:
    return SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def _locked(connection: Connection, caller: Caller, name: str) -> Webhook:
    if webhook := events.locked(connection, _existing(connection, caller, name).key):
        return webhook
    raise _no_such_webhook(name)


def _existing(connection: Connection, caller: Caller, name: str) -> Webhook:
    for webhook in events.of_tenant(connection, caller.tenant_id):
        if webhook.name == name:
            return webhook
    raise _no_such_webhook(name)


def _no_such_webhook(name: str) -> NotFoundError:
    detail = f"name: there is no webhook {quoted(name)}. GET /webhooks lists them."
    return NotFoundError(detail, code="webhook_not_found")


def _described(connection: Connection, caller: Caller, webhook: Webhook) -> schemas.Webhook:
    url = read_url(webhook.url)
    return schemas.Webhook(
        name=webhook.name,
        url=webhook.url if caller.role == "admin" else f"{url.scheme}://{url.netloc.decode()}/…",
        events=webhook.events,
        format=webhook.format,
        state=_state(connection, webhook),
        deliveries=[_delivery(each, webhook) for each in events.latest(connection, webhook.key)],
    )


def _state(connection: Connection, webhook: Webhook) -> schemas.WebhookState:
    if webhook.is_disabled:
        return "disabled"
    if not (latest := events.latest_outcome(connection, webhook.key)):
        return "untried"
    return "failing" if latest.failure else "working"


def _delivery(stored: Delivery, webhook: Webhook) -> schemas.Delivery:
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
        next_attempt_at=from_micros(max(stored.due_at, webhook.quiet_until)) if stored.due_at else None,
    )
