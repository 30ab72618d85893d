"""The record of what was done to each offer."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from bundlewise.store.engine.database import Connection, now
from bundlewise.store.tables import OfferKey, changes, offers


class Change(NamedTuple):
    number: int
    time: int
    kind: str
    key_id: str | None
    detail: str
    definition: dict[str, Any]


def record(connection: Connection, offer: OfferKey, kind: str, key_id: str | None, detail: str = "") -> None:
    """With the definition as it now stands. The offer's row is held, so that changes are numbered in turn."""
    query = sa.select(offers.c.definition).where(offer.owns(offers)).with_for_update(key_share=True)
    if definition := connection.scalar(query):
        last = connection.scalar(sa.select(sa.func.max(changes.c.number)).where(offer.owns(changes)))
        add(connection, offer, [Change((last or 0) + 1, now(), kind, key_id, detail, definition)])


def add(connection: Connection, offer: OfferKey, some: Sequence[Change]) -> None:
    if some:
        connection.execute(changes.insert(), [offer._asdict() | each._asdict() for each in some])


def latest(
    connection: Connection, offer: OfferKey, *, before: int | None = None, limit: int | None = None
) -> list[Change]:
    query = sa.select(*changes.c[Change._fields]).where(offer.owns(changes)).order_by(changes.c.number.desc())
    if before is not None:
        query = query.where(changes.c.number < before)
    return [Change(*row) for row in connection.execute(query.limit(limit))]


def in_force(connection: Connection, offer: OfferKey, start: int, end: int) -> list[Change]:
    """Those of a span and the last before it, newest first. For an earlier span, it is the first on record."""
    last_before = sa.select(sa.func.max(changes.c.number)).where(offer.owns(changes), changes.c.time <= start)
    first = sa.func.coalesce(last_before.scalar_subquery(), 1)
    query = sa.select(*changes.c[Change._fields]).where(offer.owns(changes), changes.c.number >= first)
    query = query.where((changes.c.time <= end) | (changes.c.number == first)).order_by(changes.c.number.desc())
    return [Change(*row) for row in connection.execute(query)]
