"""What explanations need of the models that no longer price quotes. See `offers.past_models`."""

import zlib
from collections.abc import Callable, Collection
from typing import NamedTuple

import sqlalchemy as sa

from bundlewise.db.database import Connection
from bundlewise.db.tables import of_offer, past_models, quotes
from bundlewise.names import OfferKey


class Usage(NamedTuple):
    """When a model priced its first and its last quote for one revision of the offer."""

    version: int
    revision: int
    first: int
    last: int


def usages(connection: Connection, offer: OfferKey, versions: Collection[int], start: int, stop: int) -> list[Usage]:
    version, revision, time = quotes.c.model_version, quotes.c.revision, quotes.c.created_at
    query = sa.select(version, revision, sa.func.min(time), sa.func.max(time)).group_by(version, revision)
    query = query.where(of_offer(quotes, offer), time >= start, time < stop, version.in_(versions))
    return [Usage(*row) for row in connection.execute(query)]


def add(connection: Connection, offer: OfferKey, usage: Usage, arrays: bytes) -> None:
    row = {"version": usage.version, "revision": usage.revision, "last_used_at": usage.last}
    connection.execute(past_models.insert(), offer._asdict() | row | {"arrays": zlib.compress(arrays)})


def find(connection: Connection, offer: OfferKey, version: int, revision: int | None) -> bytes | None:
    packed = connection.scalar(sa.select(past_models.c.arrays).where(_this(offer, version, revision)))
    return packed and zlib.decompress(packed)


def rewrite(
    connection: Connection, offer: OfferKey, version: int, revision: int | None, change: Callable[[bytes], bytes]
) -> None:
    if arrays := find(connection, offer, version, revision):
        update = past_models.update().where(_this(offer, version, revision))
        connection.execute(update.values(arrays=zlib.compress(change(arrays))))


def delete_some(connection: Connection, offer: OfferKey, *, before: int) -> int:
    """Deletes as many as one transaction should of those whose quotes are all from before a time. Says how many."""
    is_old = of_offer(past_models, offer) & (past_models.c.last_used_at < before)
    some = sa.select(past_models.c.version).where(is_old).order_by(past_models.c.version).limit(500).correlate(None)
    return connection.execute(past_models.delete().where(is_old, past_models.c.version.in_(some))).rowcount


def _this(offer: OfferKey, version: int, revision: int | None) -> sa.ColumnElement[bool]:
    return sa.and_(of_offer(past_models, offer), past_models.c.version == version, past_models.c.revision == revision)
