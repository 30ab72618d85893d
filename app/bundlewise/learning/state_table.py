"""Where each offer's learning stands, and when a worker has to look at it.

While `next_look_at` is above zero, a write to the offer's quotes is sure to leave a note in `log_writes`. So an offer
falls asleep in two looks: the first clears the notes, and the second finds that there is still no work and no note.
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import sqlalchemy as sa

from bundlewise.db.database import Connection, Database, real_time
from bundlewise.db.tables import chunks, imports, learning, log_writes, of_offer, offers, quotes
from bundlewise.learning import lease
from bundlewise.names import OfferKey
from bundlewise.offers.offer import Offer
from bundlewise.quotes.chunks import AT_ONCE, holding
from bundlewise.times import END_OF_TIME

PATIENCE_WITH_WORKERS = 60_000_000

_NOW = sa.bindparam("now", type_=sa.BigInteger)


@dataclass
class State:
    """The fields of the learning table that the holder of the lease keeps."""

    progress: dict[str, Any]
    read_until: int
    stale: bool
    unlearned: bool
    data_revision: int
    model_version: int
    fitted_at: int | None
    learned: int
    quotes_read: int
    answered_read: int
    alerts: dict[str, str]
    fit_seconds: float
    fit_failures: int
    looked_at: int
    stock_version: int
    stock_due_at: int | None


class Counts(NamedTuple):
    quotes: int
    answered: int
    waiting: int
    imported: int


class Health(NamedTuple):
    tenant_id: int
    offer_id: int
    fits: int
    fit_seconds: float
    fit_failures: int
    alerts: dict[str, str]
    oldest_unread_at: int | None
    is_neglected: bool


def _its(table: sa.Table) -> sa.ColumnElement[bool]:
    return sa.and_(table.c.tenant_id == learning.c.tenant_id, table.c.offer_id == learning.c.offer_id)


def least(column: sa.Column[int], *conditions: sa.ColumnElement[bool]) -> sa.ScalarSelect[int]:
    """For each row of `learning`. Unlike EXISTS, it is one step down an index whatever the planner's statistics say."""
    query = sa.select(column).where(_its(column.table), *conditions).order_by(column)
    return query.limit(1).correlate(learning).scalar_subquery()


_STATE = [learning.c[field.name] for field in fields(State)]
OLDEST_UNREAD = least(quotes.c.created_at, quotes.c.created_at >= learning.c.read_until)


def state(connection: Connection, offer: OfferKey) -> State | None:
    row = connection.execute(sa.select(*_STATE).where(of_offer(learning, offer))).first()
    return State(*row) if row else None


def save(connection: Connection, offer: OfferKey, new: State) -> None:
    connection.execute(learning.update().where(of_offer(learning, offer)), vars(new))


def state_and_counts(connection: Connection, offer: OfferKey, *, answer_bits: int) -> tuple[State, Counts] | None:
    """The stored counts are used as far as nothing has been written since, and the log is counted from there on."""
    # The "+ 0" keeps the planner from walking through all the chunks in order.
    reopened = sa.select(sa.func.min(chunks.c.start + 0)).where(of_offer(chunks, offer), chunks.c.due_at == AT_ONCE)
    written = least(log_writes.c.earliest, log_writes.c.earliest < learning.c.read_until)
    places = learning.c.read_until, reopened.scalar_subquery(), holding(of_offer(chunks, offer), written)
    found = connection.execute(sa.select(*places).where(of_offer(learning, offer))).first()
    if found is None:
        return None
    # Counting from the start of a chunk is right whatever a worker does meanwhile, if it is one statement.
    earliest = min(place for place in found if place is not None)
    start = sa.func.coalesce(holding(of_offer(chunks, offer), earliest), earliest)
    in_log = sa.select(sa.func.count()).select_from(quotes).where(of_offer(quotes, offer), quotes.c.created_at >= start)
    answered = in_log.where(quotes.c.outcome.bitwise_and(answer_bits) != 0)
    is_counted = imports.c.digest.is_not(None) & imports.c.held_for.is_(None)
    query = sa.select(
        *_STATE,
        in_log.scalar_subquery() - _sum(offer, chunks.c.quotes, chunks.c.start >= start),
        answered.scalar_subquery() - _sum(offer, chunks.c.answered, chunks.c.start >= start),
        _sum(offer, chunks.c.waiting, chunks.c.due_at >= AT_ONCE),
        _sum(offer, imports.c.row_count, is_counted) - _sum(offer, imports.c.outranked, is_counted),
    )
    if not (row := connection.execute(query.where(of_offer(learning, offer))).first()):
        return None
    stored, (unread, newly_answered, passed_over, imported) = State(*row[:-4]), row[-4:]
    counts = Counts(stored.quotes_read + unread, stored.answered_read + newly_answered, unread + passed_over, imported)
    return stored, counts


def with_quotes_before(connection: Connection, time: int) -> list[OfferKey]:
    query = sa.select(learning.c.tenant_id, learning.c.offer_id).where(least(quotes.c.created_at) < time)
    return [OfferKey(*row) for row in connection.execute(query)]


def health(database: Database) -> list[Health]:
    columns = learning.c["tenant_id", "offer_id", "model_version", "fit_seconds", "fit_failures", "alerts"]
    passed_over = sa.select(sa.func.min(chunks.c.waiting_since)).where(_its(chunks), chunks.c.due_at >= AT_ONCE)
    query: sa.Select[Any] = sa.select(*columns, sa.func.coalesce(passed_over.scalar_subquery(), OLDEST_UNREAD))
    with database.read() as connection:
        return [Health(*row) for row in connection.execute(query.add_columns(_neglected(database)))]


def is_neglected(database: Database, offer: OfferKey) -> bool:
    with database.read() as connection:
        return bool(connection.scalar(sa.select(_neglected(database)).where(of_offer(learning, offer))))


def _neglected(database: Database) -> sa.ColumnElement[bool]:
    """An order or an old enough quote is ready, and nothing has looked at the offer for over a minute."""
    long_ago, made = database.now() - PATIENCE_WITH_WORKERS, quotes.c.created_at
    is_ready = (quotes.c.outcome != 0) | (quotes.c.expires_at < long_ago)
    ready = least(made, made >= learning.c.read_until, made < long_ago, is_ready)
    has_orders = sa.func.coalesce(learning.c.stock_due_at, 1) == 0
    is_unattended = (learning.c.looked_at < real_time() - PATIENCE_WITH_WORKERS) & lease.is_free(database)
    return sa.case((is_unattended, ready.is_not(None) | has_orders), else_=False)


def _sum(offer: OfferKey, column: sa.Column[int], condition: sa.ColumnElement[bool]) -> sa.ScalarSelect[int]:
    total = sa.select(sa.func.coalesce(sa.func.sum(column), 0))
    return total.where(of_offer(column.table, offer), condition).scalar_subquery()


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


def latest_look(connection: Connection) -> int:
    """The real time at which any offer was last looked at."""
    return connection.scalar(sa.select(sa.func.max(learning.c.looked_at))) or 0


def begin_look(database: Database, offer: OfferKey) -> Look:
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
