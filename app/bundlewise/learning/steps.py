"""A step of learning and a refit, which are done under an offer's lease."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto

from bundlewise.db.database import Database, real_time
from bundlewise.errors import NotFoundError, UnavailableError, cause_of
from bundlewise.learning import state_table
from bundlewise.learning.fitting import fit
from bundlewise.learning.lease import Lease
from bundlewise.learning.new_quotes import ready_quotes
from bundlewise.learning.odd_traffic import watch_odd_traffic
from bundlewise.learning.publishing import publish
from bundlewise.learning.reading import Reader, take_in_writes
from bundlewise.learning.rules.misleading import QUOTES_LOOKED_AT
from bundlewise.learning.state import Learning
from bundlewise.learning.state_table import state_and_counts
from bundlewise.learning.stock import solve_stock
from bundlewise.learning.watching import watch_holdout, watch_refusals, watch_requests, watch_set_aside
from bundlewise.logs import log
from bundlewise.names import OfferKey
from bundlewise.pricing.data import Observations
from bundlewise.quotes import chunks, outcomes

# After an edit or an import, a history of up to this many rows is relearned before the answer is sent.
QUICK_FIT_ROWS = 100_000


class Step(Enum):
    NOTHING_TO_DO = auto()
    CAUGHT_UP = auto()
    MORE_TO_READ = auto()


def learn(learning: Learning, *, at_once: bool) -> bool:
    """The whole path from the log to a published model. Says whether there is more to do at once.

    After late news a full fit waits for the last one's rest to end, unless it is wanted `at_once`.
    """
    state, reader = learning.state, Reader(learning)
    if state.data_revision != learning.offer.data_revision:  # the offer or its imports have changed
        with learning.saving() as connection:
            learning.history_changed(connection, -1)
            state.data_revision, state.unlearned = learning.offer.data_revision, True
            learning.stock_changed()
    if learning.progress.stock_revision != learning.offer.revision:
        learning.progress.stock_revision = learning.offer.revision
        learning.stock_changed()
    # The last holder may have stopped between reading and publishing, or the stored model may be damaged.
    model_is_incomplete = state.unlearned or (state.learned > 0 and learning.learner.rows == 0)
    has_more = reader.read()
    latest = learning.log.latest_requests(QUOTES_LOOKED_AT)
    if watch_odd_traffic(learning, latest, reader.long_runs_at):
        return True  # what was just read would mislead, so it is read again before it is fitted
    if not has_more:
        watch_requests(learning, latest)
        watch_set_aside(learning)
        watch_refusals(learning)
    watch_holdout(learning, at_once=at_once and not has_more)
    started = time.perf_counter()
    in_full = model_is_incomplete or _full_fit_is_due(learning, at_once=at_once and not has_more)
    learner = fit(learning, Observations.joined(reader.fresh), in_full=in_full, has_more=has_more)
    state.unlearned, state.looked_at, learning.progress.failure = False, real_time(), None
    if learner is learning.learner:
        with learning.saving():
            pass
    else:
        publish(learning, learner, time.perf_counter() - started)
    if not has_more and learning.offer.has_stock and (at_once or _solve_is_due(learning)):
        return solve_stock(learning) and at_once
    return has_more


def step(database: Database, offer: OfferKey) -> Step:
    """A worker's turn at an offer. It looks before it takes the lease, since most looks find nothing ready."""
    look, seen = state_table.begin_look(database, offer), Learning(database, offer)
    wake_at = watch_refusals(seen)
    if _is_idle(seen):
        state_table.found_nothing(database, seen.offer, look, seen.began_at, wake_at)
        return Step.NOTHING_TO_DO
    if not (lease := Lease.take(database, offer)):
        return Step.NOTHING_TO_DO
    with lease, _reporting_failure(learning := Learning(database, offer, lease)):
        take_in_writes(learning)
        return Step.MORE_TO_READ if learn(learning, at_once=False) else Step.CAUGHT_UP


def refit(database: Database, offer: OfferKey, *, in_full: bool = False) -> None:
    """Learns from all that is ready, late feedback and voids included."""
    with Lease.wait_for(database, offer) as lease, _reporting_failure(learning := Learning(database, offer, lease)):
        learning.state.stale |= in_full
        catch_up(learning)


def refit_if_quick(database: Database, offer: OfferKey) -> None:
    """Relearns a short history after a change that has been committed. A worker does the rest."""
    try:
        with database.read() as connection:
            found = state_and_counts(connection, offer, answer_bits=outcomes.REPORTED)
        if found and found[1].quotes + found[1].imported <= QUICK_FIT_ROWS:
            refit(database, offer)
    except (UnavailableError, NotFoundError):
        return


def _is_idle(learning: Learning) -> bool:
    try:
        return not _has_work(learning)
    except UnavailableError:
        raise
    except Exception:  # it will fail again under the lease, which an alert needs
        return False


def _has_work(learning: Learning) -> bool:
    state = learning.state
    if (
        learning.progress.failure
        or state.unlearned
        or state.data_revision != learning.offer.data_revision
        or _full_fit_is_due(learning)
    ):
        return True
    is_edited = learning.progress.stock_revision != learning.offer.revision
    if learning.offer.has_stock and (is_edited or _solve_is_due(learning)):
        return True
    with learning.database.read() as connection:
        written = chunks.is_written_before(connection, learning.key, state.read_until)
        due = chunks.due(connection, learning.key, learning.now())
    return bool(written or due or ready_quotes(learning, 1)) or learning.alerts() != state.alerts


def _full_fit_is_due(learning: Learning, *, at_once: bool = False) -> bool:
    return learning.state.stale and (at_once or learning.now() >= learning.progress.next_full_fit_at)


def _solve_is_due(learning: Learning) -> bool:
    due_at = learning.state.stock_due_at
    return due_at is not None and max(due_at, learning.progress.next_solve_at) <= learning.now()


def catch_up(learning: Learning) -> None:
    take_in_writes(learning)
    while learn(learning, at_once=True):
        pass


def catch_up_if_able(learning: Learning) -> Learning:
    """For work that must go on even while learning fails. That raises its alert, and a worker tries again."""
    try:
        with _reporting_failure(learning):
            catch_up(learning)
    except (UnavailableError, NotFoundError):
        raise
    except Exception:
        log.exception("learning_failed", **learning.key._asdict())
    return learning.as_stored()


@contextmanager
def _reporting_failure(learning: Learning) -> Iterator[None]:
    """An error that no rule foresaw raises an alert that names it, and does not stop the watch for a loss."""
    try:
        yield
    except (UnavailableError, NotFoundError):
        raise
    except Exception as error:
        saved = learning.as_stored()
        saved.progress.failure, saved.state.looked_at = cause_of(error), real_time()
        try:
            watch_holdout(saved, at_once=True)
        finally:
            with saved.saving():
                pass
        raise
