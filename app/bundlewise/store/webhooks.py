"""Webhooks, and the events that wait for them. An event is written in the transaction that causes it."""

import secrets
from collections.abc import Collection
from typing import Any, NamedTuple

import sqlalchemy as sa

from bundlewise.domain.offer import OfferKey
from bundlewise.schemas.base import SECOND, time_text
from bundlewise.store.engine.database import Connection, real_time
from bundlewise.store.tables import deliveries, of_offer, offers, webhooks

# After so many events of one alert within this time, the next waits that long, and is dropped if the alert flips back.
FLICKERS, CALM_AFTER = 3, 3600 * SECOND
KEPT_DELIVERIES = 50  # of those that are over
WebhookKey = tuple[int, str]  # a tenant and a name
_OF_PAUSES = "offer.paused", "offer.resumed"


class Webhook(NamedTuple):
    tenant_id: int
    name: str
    url: str
    format: str
    secret: str
    events: list[str]


class Delivery(NamedTuple):
    event_id: str
    event: dict[str, Any]
    created_at: int
    due_at: int | None
    attempts: int
    failure: str | None


def of_tenant(connection: Connection, tenant_id: int) -> list[Webhook]:
    query = sa.select(*webhooks.c[Webhook._fields]).where(webhooks.c.tenant_id == tenant_id).order_by(webhooks.c.name)
    return [Webhook(*row) for row in connection.execute(query)]


def put(connection: Connection, webhook: Webhook) -> None:
    if not connection.execute(webhooks.update().where(_of(webhooks, webhook[:2])).values(webhook._asdict())).rowcount:
        connection.execute(webhooks.insert().values(webhook._asdict()))


def delete(connection: Connection, key: WebhookKey) -> None:
    connection.execute(webhooks.delete().where(_of(webhooks, key)))


def offers_watched_for(connection: Connection, event_type: str) -> list[tuple[OfferKey, int]]:
    """The offers, with their revisions, of the tenants that have a webhook for this event."""
    tenants = sa.select(webhooks.c.tenant_id).where(sa.cast(webhooks.c.events, sa.Text).contains(f'"{event_type}"'))
    query = sa.select(*offers.c["tenant_id", "offer_id", "revision"]).where(offers.c.tenant_id.in_(tenants))
    return [
        (OfferKey(*key), revision) for *key, revision in connection.execute(query.where(offers.c.name.is_not(None)))
    ]


def announce(connection: Connection, offer: OfferKey, time: int, event_type: str, **data: object) -> None:
    """Queues an event for each webhook that wants it. An alert's events have its `code`."""
    query = sa.select(webhooks.c.name, webhooks.c.events).where(webhooks.c.tenant_id == offer.tenant_id)
    names = [
        name
        for name, events in connection.execute(query.with_for_update(read=True, key_share=True))
        if event_type in events
    ]
    if not names or (offer_name := connection.scalar(sa.select(offers.c.name).where(of_offer(offers, offer)))) is None:
        return
    event = {"type": event_type, "timestamp": time_text(time), "data": {"offer": offer_name, **data}}
    for key in ((offer.tenant_id, name) for name in names):
        if "code" in data:
            _add_unless_flickering(connection, key, event, f"{offer.offer_id} {data['code']}")
        else:
            add(connection, key, event, real_time(), f"{offer.offer_id} pause" if event_type in _OF_PAUSES else "")


def add(connection: Connection, key: WebhookKey, event: dict[str, Any], due_at: int, subject: str = "") -> Delivery:
    now = real_time()
    delivery = Delivery(f"msg_{now:014x}{secrets.token_hex(5)}", event, now, due_at, 0, None)
    connection.execute(deliveries.insert().values(tenant_id=key[0], name=key[1], subject=subject, **delivery._asdict()))
    return delivery


def latest(connection: Connection, key: WebhookKey) -> list[Delivery]:
    query = (
        sa.select(*deliveries.c[Delivery._fields]).where(_of(deliveries, key)).order_by(deliveries.c.event_id.desc())
    )
    return [Delivery(*row) for row in connection.execute(query.limit(KEPT_DELIVERIES))]


def with_something_due(connection: Connection, *, but: Collection[WebhookKey]) -> list[WebhookKey]:
    """Those that have waited longest come first."""
    key = deliveries.c.tenant_id, deliveries.c.name
    query = sa.select(*key).where(_is_due()).group_by(*key)
    found = connection.execute(query.order_by(sa.func.min(deliveries.c.due_at)))
    return [each for each in map(tuple, found) if each not in but]


def claim(connection: Connection, key: WebhookKey, lasting: int) -> Delivery | None:
    """Takes the oldest that is due. It falls due again after this time, so that a crash loses nothing."""
    due = sa.select(deliveries.c.event_id).where(_of(deliveries, key), _is_due())
    oldest = connection.scalar(due.order_by(deliveries.c.event_id).limit(1))
    is_unclaimed = deliveries.c.due_at <= real_time()
    taken = deliveries.update().where(_of(deliveries, key), deliveries.c.event_id == oldest, is_unclaimed)
    taken = taken.values(due_at=real_time() + lasting, attempts=deliveries.c.attempts + 1)
    row = connection.execute(taken.returning(*deliveries.c[Delivery._fields])).first()
    return Delivery(*row) if row else None


def record(connection: Connection, key: WebhookKey, delivery: Delivery) -> None:
    """Stores how an attempt went, and forgets old deliveries that are over."""
    mine, result = _of(deliveries, key), {name: getattr(delivery, name) for name in ("due_at", "attempts", "failure")}
    connection.execute(deliveries.update().where(mine, deliveries.c.event_id == delivery.event_id).values(result))
    newest = sa.select(deliveries.c.event_id).where(mine).order_by(deliveries.c.event_id.desc())
    if last := connection.scalar(newest.offset(KEPT_DELIVERIES).limit(1)):
        is_old = (deliveries.c.event_id <= last) & (deliveries.c.created_at < real_time() - 2 * CALM_AFTER)
        connection.execute(deliveries.delete().where(mine, is_old, deliveries.c.due_at.is_(None)))


def give_up(connection: Connection, key: WebhookKey, before: int, failure: str) -> int:
    """Ends all that have waited since this time, so that a dead receiver's queue is bounded. Says how many."""
    overdue = _of(deliveries, key), deliveries.c.created_at <= before, deliveries.c.due_at.is_not(None)
    return connection.execute(deliveries.update().where(*overdue).values(due_at=None, failure=failure)).rowcount


def _is_due() -> sa.ColumnElement[bool]:
    """Events with one subject go in order, or else a pause that is tried again could arrive after its resumption."""
    earlier = deliveries.alias("earlier")
    same = (earlier.c[name] == deliveries.c[name] for name in ("tenant_id", "name", "subject"))
    waits = sa.exists().where(*same, earlier.c.event_id < deliveries.c.event_id, earlier.c.due_at.is_not(None))
    return (deliveries.c.due_at <= real_time()) & ((deliveries.c.subject == "") | ~waits)


def _add_unless_flickering(connection: Connection, key: WebhookKey, event: dict[str, Any], subject: str) -> None:
    now, same = real_time(), _of(deliveries, key) & (deliveries.c.subject == subject)
    is_held = (deliveries.c.attempts == 0) & (deliveries.c.due_at >= deliveries.c.created_at + CALM_AFTER // 2)
    held = connection.scalars(deliveries.delete().where(same, is_held).returning(deliveries.c.event)).all()
    if held and held[0]["type"] != event["type"]:
        return
    recent = sa.select(sa.func.count()).select_from(deliveries).where(same, deliveries.c.created_at > now - CALM_AFTER)
    add(connection, key, event, now + CALM_AFTER * (connection.execute(recent).scalar_one() >= FLICKERS), subject)


def _of(table: sa.Table, key: WebhookKey) -> sa.ColumnElement[bool]:
    return sa.and_(table.c.tenant_id == key[0], table.c.name == key[1])
