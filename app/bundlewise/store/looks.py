"""When a worker has to look at an offer. One with nothing to do is left alone until it is written to, or a set time.

While `next_look_at` is above zero, a write to the offer's quotes is sure to leave a note in `log_writes`. So an offer
falls asleep in two looks: the first clears the notes, and the second finds that there is still no work and no note.
"""

from typing import NamedTuple

import sqlalchemy as sa

from bundlewise.domain.offer import Offer, OfferKey
from bundlewise.store import lease
from bundlewise.store.engine.database import Connection, Database, real_time
from bundlewise.store.learning import OLDEST_UNREAD, PATIENCE_WITH_WORKERS, least
from bundlewise.store.log import END_OF_TIME
from bundlewise.store.tables import chunks, learning, log_writes, of_offer, offers, quotes

_NOW = sa.bindparam("now", type_=sa.BigInteger)
_IS_WRITTEN = least(log_writes.c.earliest).is_not(None)
_HAS_WORK = sa.or_(
    learning.c.stale,
    learning.c.unlearned,
    learning.c.data_revision != offers.c.data_revision,
    learning.c.looked_revision != offers.c.revision,
    learning.c.next_look_at <= _NOW,
    learning.c.stock_due_at <= _NOW,
    _IS_WRITTEN,
    least(chunks.c.due_at, chunks.c.due_at <= _NOW).is_not(None),
)


class Look(NamedTuple):
    """How an offer stood just before a look."""

    next_look_at: int
    is_written: bool


def with_work(database: Database) -> list[OfferKey]:
    """The offers that no one holds and that may have something to learn."""
    query = sa.select(learning.c.tenant_id, learning.c.offer_id).join(offers).where(offers.c.name.is_not(None))
    with database.read() as connection:
        found = connection.execute(query.where(_HAS_WORK, lease.is_free(database)), {"now": database.now()})
        return [OfferKey(*row) for row in found]


def latest(connection: Connection) -> int:
    """The real time at which any offer was last looked at."""
    return connection.scalar(sa.select(sa.func.max(learning.c.looked_at))) or 0


def begin(database: Database, offer: OfferKey) -> Look:
    with database.read() as connection:
        row = connection.execute(
            sa.select(learning.c.next_look_at, _IS_WRITTEN).where(of_offer(learning, offer))
        ).first()
    return Look(*row) if row else Look(0, False)


def found_nothing(database: Database, offer: Offer, look: Look, began_at: int, wake_at: int) -> None:
    """Ends a look that found no work, unless someone else has been at the offer since it began."""
    is_quiet = look.next_look_at > 0 and not look.is_written
    next_look_at = min(wake_at, _next_change(database, offer.key, began_at)) if is_quiet else database.now()
    values = {"next_look_at": next_look_at, "looked_revision": offer.revision, "looked_at": real_time()}
    unchanged = of_offer(learning, offer.key), learning.c.next_look_at == look.next_look_at, lease.is_free(database)
    # A holder whose lease has lapsed must not go on, since it would miss the notes that are cleared here.
    update = learning.update().where(*unchanged).values(**values, lease_holder=None).returning(learning.c.read_until)
    with database.write() as connection:
        if (read_until := connection.scalar(update)) is not None and not is_quiet:
            unread = of_offer(log_writes, offer.key) & (log_writes.c.earliest >= read_until)
            connection.execute(log_writes.delete().where(unread))


def note_that_a_worker_is_there(connection: Connection, now: int) -> None:
    """Keeps the alert `no_worker` from the offers that are left alone while quotes wait in them."""
    key = learning.c.tenant_id, learning.c.offer_id
    is_old = learning.c.looked_at < real_time() - PATIENCE_WITH_WORKERS // 3
    asleep = sa.select(*key).where(learning.c.next_look_at > now, is_old, OLDEST_UNREAD.is_not(None))
    chosen = sa.tuple_(*key).in_(asleep.correlate(None).with_for_update(skip_locked=True, key_share=True))
    connection.execute(learning.update().where(chosen).values(looked_at=real_time()))


def _next_change(database: Database, offer: OfferKey, after: int) -> int:
    """When an unread quote next expires, or stops being in the future, as it is if its maker's clock is ahead."""
    read_until = sa.select(learning.c.read_until).where(of_offer(learning, offer)).scalar_subquery()
    unread = sa.select(quotes.c.expires_at).where(of_offer(quotes, offer), quotes.c.created_at >= read_until)
    expiry = unread.where(quotes.c.expires_at > after).order_by(quotes.c.created_at).limit(1)
    ahead = sa.select(sa.func.min(quotes.c.created_at)).where(of_offer(quotes, offer), quotes.c.created_at >= after)
    with database.read() as connection:
        return min(connection.scalar(query) or END_OF_TIME for query in (expiry, ahead))
