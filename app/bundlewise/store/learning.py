"""Where each offer's learning stands."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import sqlalchemy as sa

from bundlewise.domain.offer import OfferKey
from bundlewise.store import lease
from bundlewise.store.chunks import AT_ONCE, holding
from bundlewise.store.engine.database import Connection, Database, real_time
from bundlewise.store.tables import chunks, imports, learning, log_writes, of_offer, quotes

PATIENCE_WITH_WORKERS = 60_000_000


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
    query = sa.select(
        *_STATE,
        in_log.scalar_subquery() - _sum(offer, chunks.c.quotes, chunks.c.start >= start),
        answered.scalar_subquery() - _sum(offer, chunks.c.answered, chunks.c.start >= start),
        _sum(offer, chunks.c.waiting, chunks.c.due_at >= AT_ONCE),
        _sum(offer, imports.c.row_count, imports.c.digest.is_not(None) & imports.c.held_for.is_(None)),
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
    """A quote from over a minute ago has been reported or has expired, and nothing has looked at the log since."""
    long_ago, made = database.now() - PATIENCE_WITH_WORKERS, quotes.c.created_at
    is_ready = (quotes.c.outcome != 0) | (quotes.c.expires_at < long_ago)
    ready = least(made, made >= learning.c.read_until, made < long_ago, is_ready)
    is_unattended = (learning.c.looked_at < real_time() - PATIENCE_WITH_WORKERS) & lease.is_free(database)
    return sa.case((is_unattended, ready.is_not(None)), else_=False)


def _sum(offer: OfferKey, column: sa.Column[int], condition: sa.ColumnElement[bool]) -> sa.ScalarSelect[int]:
    total = sa.select(sa.func.coalesce(sa.func.sum(column), 0))
    return total.where(of_offer(column.table, offer), condition).scalar_subquery()
