"""Where each offer's learning stands."""

from typing import Any, NamedTuple

import sqlalchemy as sa

from bundlewise.store import lease
from bundlewise.store.database import Connection, Database
from bundlewise.store.tables import OfferKey, imports, learning, offers, quotes


class State(NamedTuple):
    """The fields of the learning table that the holder of the lease keeps."""

    progress: dict[str, Any]
    stale: bool
    data_revision: int
    model_version: int
    fitted_at: int | None
    learned: int
    quotes_read: int
    answered_read: int
    alerts: dict[str, str]
    fit_seconds: float
    fit_failures: int


class Backlog(NamedTuple):
    waiting: int
    answered: int  # of the waiting quotes, and of the read ones that were silent then
    imported: int


class Health(NamedTuple):
    fits: int
    fit_seconds: float
    fit_failures: int
    alerts: dict[str, str]
    oldest_unread_at: int | None


_STATE = [learning.c[field] for field in State._fields]
_ITS_QUOTES = (quotes.c.tenant_id == learning.c.tenant_id) & (quotes.c.offer_id == learning.c.offer_id)
_UNREAD = _ITS_QUOTES & (quotes.c.is_read == sa.false())
_REVISED = sa.and_(_ITS_QUOTES, sa.text("revised"))


def state(connection: Connection, offer: OfferKey) -> State | None:
    row = connection.execute(sa.select(*_STATE).where(offer.owns(learning))).first()
    return State(*row) if row else None


def save(connection: Connection, offer: OfferKey, new: State) -> None:
    connection.execute(learning.update().where(offer.owns(learning)), new._asdict())


def state_and_backlog(
    connection: Connection, offer: OfferKey, *, outcome_bits: int, answered_bit: int
) -> tuple[State, Backlog] | None:
    """Read in one statement, so that the counts agree while a worker is moving quotes between them."""
    answered = quotes.c.outcome.bitwise_and(outcome_bits) != 0
    was_silent = quotes.c.reading.bitwise_and(answered_bit) == 0
    query = sa.select(
        *_STATE,
        _count(_UNREAD),
        _count(_UNREAD, answered) + _count(_REVISED, answered, was_silent),
        _imported(offer),
    )
    row = connection.execute(query.where(offer.owns(learning))).first()
    return (State(*row[:-3]), Backlog(*row[-3:])) if row else None


def history_size(connection: Connection, offer: OfferKey) -> int:
    """Its quotes, read or not, and its imported rows."""
    size = learning.c.quotes_read + _count(_UNREAD) + _imported(offer)
    return connection.scalar(sa.select(size).where(offer.owns(learning))) or 0


def with_work(database: Database) -> list[OfferKey]:
    """The offers that no one holds and that may have something to learn."""
    behind = learning.c.stale | (learning.c.data_revision != offers.c.data_revision)
    query = (
        sa.select(learning.c.tenant_id, learning.c.offer_id)
        .join(offers)
        .where(offers.c.name.is_not(None), lease.is_free(database))
        .where(behind | _oldest(_UNREAD).is_not(None) | _oldest(_REVISED).is_not(None))
    )
    with database.read() as connection:
        return [OfferKey(*row) for row in connection.execute(query)]


def with_quotes_before(connection: Connection, time: int) -> list[OfferKey]:
    old = (_oldest(_UNREAD) < time) | (_oldest(_ITS_QUOTES & (quotes.c.is_read == sa.true())) < time)
    return [
        OfferKey(*row) for row in connection.execute(sa.select(learning.c.tenant_id, learning.c.offer_id).where(old))
    ]


def health(database: Database) -> list[Health]:
    columns = learning.c.model_version, learning.c.fit_seconds, learning.c.fit_failures, learning.c.alerts
    query: sa.Executable = sa.select(*columns, _oldest(_UNREAD))
    with database.read() as connection:
        return [Health(*row) for row in connection.execute(query)]


def _count(*conditions: sa.ColumnElement[bool]) -> sa.ScalarSelect[int]:
    return sa.select(sa.func.count()).select_from(quotes).where(*conditions).scalar_subquery()


def _imported(offer: OfferKey) -> sa.ScalarSelect[int]:
    rows = sa.select(sa.func.coalesce(sa.func.sum(imports.c.row_count), 0))
    return rows.where(offer.owns(imports), imports.c.digest.is_not(None)).scalar_subquery()


def _oldest(condition: sa.ColumnElement[bool]) -> sa.ScalarSelect[int]:
    # Unlike EXISTS, this is one step down an index whatever the planner's statistics say.
    query = sa.select(quotes.c.created_at).where(condition).order_by(quotes.c.created_at)
    return query.limit(1).scalar_subquery()
