"""Webhooks, and the events that wait for them. An event is written in the transaction that causes it."""

import secrets
from collections.abc import Collection
from typing import Any, NamedTuple

import sqlalchemy as sa

from bundlewise.db.database import Connection, real_time
from bundlewise.db.tables import deliveries, of_offer, offers, webhooks
from bundlewise.names import OfferKey
from bundlewise.times import SECOND, time_text

# After so many events of one alert within this time, the next waits that long, and is dropped if the alert flips back.
FLICKERS, CALM_AFTER = 3, 3600 * SECOND
CLAIM = 20 * SECOND  # longer than any attempt takes
UNTIL_SERVED = 2 * SECOND  # whoever hears of new prices asks for them, and every replica must have them by then
KEPT_DELIVERIES = 50  # of those that are over
WebhookKey = tuple[int, str]  # a tenant and a name


class Webhook(NamedTuple):
    tenant_id: int
    name: str
    url: str
    format: str
    secret: str
    events: list[str]
    is_disabled: bool = False
    quiet_until: int = 0

    @property
    def key(self) -> WebhookKey:
        return self.tenant_id, self.name

    @property
    def destination(self) -> tuple[str, str]:
        return self.url, self.format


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


def locked(connection: Connection, key: WebhookKey) -> Webhook | None:
    """Nothing else changes it, or queues an event for it, until this transaction ends."""
    query = sa.select(*webhooks.c[Webhook._fields]).where(_of(webhooks, key)).with_for_update()
    return Webhook(*row) if (row := connection.execute(query).first()) else None


def put(connection: Connection, webhook: Webhook) -> None:
    if not connection.execute(webhooks.update().where(_of(webhooks, webhook.key)).values(webhook._asdict())).rowcount:
        connection.execute(webhooks.insert().values(webhook._asdict()))


def delete(connection: Connection, key: WebhookKey) -> None:
    connection.execute(webhooks.delete().where(_of(webhooks, key)))


def offers_watched_for(connection: Connection, event_type: str) -> list[tuple[OfferKey, int]]:
    """The offers, with their revisions, of the tenants that have a webhook for this event."""
    wants_it = sa.cast(webhooks.c.events, sa.Text).contains(f'"{event_type}"')
    tenants = sa.select(webhooks.c.tenant_id).where(wants_it, ~webhooks.c.is_disabled)
    query = sa.select(*offers.c["tenant_id", "offer_id", "revision"]).where(offers.c.tenant_id.in_(tenants))
    return [
        (OfferKey(*key), revision) for *key, revision in connection.execute(query.where(offers.c.name.is_not(None)))
    ]


def announce(connection: Connection, offer: OfferKey, time: int, event_type: str, **data: object) -> None:
    """Queues an event for each webhook that wants it. An alert's events have its `code`."""
    enabled = (webhooks.c.tenant_id == offer.tenant_id) & ~webhooks.c.is_disabled
    query = sa.select(webhooks.c.name, webhooks.c.events).where(enabled).order_by(webhooks.c.name)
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
        elif event_type == "prices.changed":
            _add_in_place_of_older(connection, key, event, f"{offer.offer_id} prices")
        else:
            add(connection, key, event, real_time(), f"{offer.offer_id} pause")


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


def latest_outcome(connection: Connection, key: WebhookKey) -> Delivery | None:
    """The newest delivery of which an attempt has ended."""
    has_ended = (deliveries.c.attempts > 0) & (deliveries.c.failure.is_not(None) | deliveries.c.due_at.is_(None))
    query = sa.select(*deliveries.c[Delivery._fields]).where(_of(deliveries, key), has_ended)
    row = connection.execute(query.order_by(deliveries.c.event_id.desc()).limit(1)).first()
    return Delivery(*row) if row else None


def with_something_due(connection: Connection, *, but: Collection[WebhookKey]) -> list[WebhookKey]:
    """Those that have waited longest come first."""
    key = deliveries.c.tenant_id, deliveries.c.name
    query = sa.select(*key).join(webhooks).where(_is_due(), webhooks.c.quiet_until <= real_time()).group_by(*key)
    found = connection.execute(query.order_by(sa.func.min(deliveries.c.due_at)))
    return [each for each in map(tuple, found) if each not in but]


def claim(connection: Connection, key: WebhookKey) -> Delivery | None:
    """Takes the oldest that is due, of a locked webhook. It soon falls due again, so that a crash loses nothing."""
    due = sa.select(deliveries.c.event_id).where(_of(deliveries, key), _is_due())
    oldest = connection.scalar(due.order_by(deliveries.c.event_id).limit(1))
    taken = deliveries.update().where(_of(deliveries, key), deliveries.c.event_id == oldest)
    taken = taken.values(due_at=real_time() + CLAIM, attempts=deliveries.c.attempts + 1)
    row = connection.execute(taken.returning(*deliveries.c[Delivery._fields])).first()
    return Delivery(*row) if row else None


def record(connection: Connection, key: WebhookKey, delivery: Delivery) -> None:
    """Stores how an attempt went, and forgets old deliveries that are over."""
    mine, result = _of(deliveries, key), {name: getattr(delivery, name) for name in ("due_at", "attempts", "failure")}
    attempted = deliveries.update().where(mine, deliveries.c.event_id == delivery.event_id)
    if delivery.due_at:  # one that was dropped during its attempt stays dropped
        attempted = attempted.where(deliveries.c.due_at.is_not(None))
    connection.execute(attempted.values(result))
    newest = sa.select(deliveries.c.event_id).where(mine).order_by(deliveries.c.event_id.desc())
    if last := connection.scalar(newest.offset(KEPT_DELIVERIES).limit(1)):
        is_old = (deliveries.c.event_id <= last) & (deliveries.c.created_at < real_time() - 2 * CALM_AFTER)
        connection.execute(deliveries.delete().where(mine, is_old, deliveries.c.due_at.is_(None)))


def give_up(connection: Connection, key: WebhookKey, before: int, failure: str) -> int:
    """Ends all that have waited since this time, so that a dead receiver's queue is bounded. Says how many."""
    return _drop(connection, key, deliveries.c.created_at <= before, failure)


def drop_all(connection: Connection, key: WebhookKey, reason: str) -> None:
    _drop(connection, key, sa.true(), reason)


def drop_unwanted(connection: Connection, webhook: Webhook) -> None:
    is_unwanted = deliveries.c.event["type"].as_string().not_in([*webhook.events, "test"])
    _drop(connection, webhook.key, is_unwanted, "The webhook no longer takes this type of event.")


def start_afresh(connection: Connection, key: WebhookKey) -> None:
    """Forgets all attempts, which say nothing of a new destination. What was waiting for another falls due."""
    mine = _of(deliveries, key)
    connection.execute(deliveries.delete().where(mine, deliveries.c.due_at.is_(None)))
    tried = deliveries.update().where(mine, deliveries.c.attempts > 0)
    connection.execute(tried.values(due_at=deliveries.c.created_at, attempts=0, failure=None))


def _drop(connection: Connection, key: WebhookKey, which: sa.ColumnElement[bool], reason: str) -> int:
    """One that has failed keeps its own reason."""
    waiting = deliveries.update().where(_of(deliveries, key), deliveries.c.due_at.is_not(None), which)
    dropped = waiting.values(due_at=None, failure=sa.func.coalesce(deliveries.c.failure, reason))
    return connection.execute(dropped).rowcount


def _is_due() -> sa.ColumnElement[bool]:
    """Events with one subject go in order, or else a pause that is tried again could arrive after its resumption."""
    earlier = deliveries.alias("earlier")
    same = (earlier.c[name] == deliveries.c[name] for name in ("tenant_id", "name", "subject"))
    waits = sa.exists().where(*same, earlier.c.event_id < deliveries.c.event_id, earlier.c.due_at.is_not(None))
    return (deliveries.c.due_at <= real_time()) & ((deliveries.c.subject == "") | ~waits)


def _add_in_place_of_older(connection: Connection, key: WebhookKey, event: dict[str, Any], subject: str) -> None:
    """An older one that may be on its way is kept, so that this one cannot overtake it."""
    is_at_rest = (deliveries.c.attempts == 0) | (deliveries.c.due_at > real_time() + CLAIM)
    _drop(connection, key, (deliveries.c.subject == subject) & is_at_rest, "A newer event took its place.")
    add(connection, key, event, real_time() + UNTIL_SERVED, subject)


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
