"""The things that are done under an offer's lease: a step of learning, a refit, a void, a purge."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from enum import Enum, auto

from bundlewise.domain import outcomes
from bundlewise.domain.offer import OfferKey, offer_gone
from bundlewise.errors import NotFoundError, UnavailableError
from bundlewise.learning.fitting import fit
from bundlewise.learning.new_quotes import ready_quotes
from bundlewise.learning.publishing import publish
from bundlewise.learning.purging import fold_in
from bundlewise.learning.reading import Reader, split, take_in_writes
from bundlewise.learning.refusals import watch_refusals
from bundlewise.learning.state import Learning
from bundlewise.learning.stock import solve_stock
from bundlewise.learning.watching import watch_holdout, watch_requests
from bundlewise.pricing.data import Observations
from bundlewise.pricing.shifts import REST_AFTER_SHIFT, ShiftTest
from bundlewise.schemas.base import time_text
from bundlewise.selling.feedback import void_quotes
from bundlewise.store import changes, chunks, looks, offers, past_models, quotes
from bundlewise.store.engine.database import Database, real_time
from bundlewise.store.learning import state_and_counts
from bundlewise.store.lease import Lease

LONGEST_WAIT_SECONDS = 30
# After an edit or an import, a history of up to this many rows is relearned before the answer is sent.
QUICK_FIT_ROWS = 100_000


class Step(Enum):
    NOTHING_TO_DO = auto()
    CAUGHT_UP = auto()
    MORE_TO_READ = auto()


def learn(learning: Learning, *, at_once: bool) -> bool:
    """The whole path from the log to a published model. Says whether there is more to read.

    After late news a full fit waits for the last one's rest to end, unless it is wanted `at_once`.
    """
    state, reader = learning.state, Reader(learning)
    if state.data_revision != learning.offer.data_revision:  # the offer or its imports have changed
        with learning.saving() as connection:
            learning.history_changed(connection, -1)
            state.data_revision, state.unlearned = learning.offer.data_revision, True
            learning.stock_changed()
    model_is_incomplete = state.unlearned  # also if the last holder stopped between reading and publishing
    has_more = reader.read()
    if not has_more:
        watch_requests(learning)
        watch_refusals(learning)
    watch_holdout(learning, at_once=at_once and not has_more)
    started = time.perf_counter()
    in_full = model_is_incomplete or _full_fit_is_due(learning, at_once=at_once and not has_more)
    learner = fit(learning, Observations.joined(reader.fresh), in_full=in_full, has_more=has_more)
    state.unlearned, state.looked_at = False, real_time()
    if learner is learning.learner:
        with learning.saving():
            pass
    else:
        publish(learning, learner, time.perf_counter() - started)
    if not has_more and learning.offer.has_stock and (at_once or _solve_is_due(learning)):
        solve_stock(learning)
    return has_more


def step(database: Database, offer: OfferKey) -> Step:
    """A worker's turn at an offer. It looks before it takes the lease, since most looks find nothing ready."""
    look, seen = looks.begin(database, offer), Learning(database, offer)
    wake_at = watch_refusals(seen)
    if not _has_work(seen):
        looks.found_nothing(database, seen.offer, look, seen.began_at, wake_at)
        return Step.NOTHING_TO_DO
    if not (lease := Lease.take(database, offer)):
        return Step.NOTHING_TO_DO
    with lease:
        take_in_writes(learning := Learning(database, offer, lease))
        return Step.MORE_TO_READ if learn(learning, at_once=False) else Step.CAUGHT_UP


def refit(database: Database, offer: OfferKey, *, in_full: bool = False) -> None:
    """Learns from all that is ready, late feedback and voids included."""
    with when_free(database, offer) as learning:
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


def void_span(database: Database, offer: OfferKey, start: int, end: int, key_id: str | None = None) -> int:
    """Voids the quotes made from `start` to `end`, withdraws what was concluded from them, and says how many."""
    with when_free(database, offer) as learning:
        training, switched_at, log = learning.progress.training, learning.offer.switched_at, learning.log
        kept = tuple(shift for shift in training.shifts if shift.noticed < start or shift.began > end)
        with learning.saving() as connection:  # first, so that a void which is cut short is on record too
            changes.record(
                connection,
                offer,
                learning.now(),
                "voided",
                key_id,
                f"The quotes from {time_text(start)} to {time_text(end)}.",
            )
        count, read_until = void_quotes(log, start, end + 1), learning.state.read_until
        if log.count(start, min(end + 1, read_until), at_most=1):
            rested = ShiftTest(max(training.shift_test.rest, REST_AFTER_SHIFT))
            learning.progress.training = replace(training, shifts=kept, shift_test=rested)
            withdrawn = [shift.began for shift in training.shifts if shift not in kept]
            behind_switch = switched_at and log.count(start, min(switched_at, read_until), at_most=1)
            with learning.saving() as connection:
                learning.history_changed(connection, min([start, *withdrawn]))
                if behind_switch:
                    offers.change(connection, offer, switched_at=None)
    return count


def purge(database: Database, offer: OfferKey, retention: int) -> None:
    """Folds the quotes older than the retention period into the prior of later fits, then deletes them."""
    if not (lease := Lease.take(database, offer)):
        return
    with lease:
        learning = Learning(database, offer, lease)
        cutoff = learning.began_at - max(retention, learning.offer.window)
        with lease.write() as connection:
            offers.close_before(connection, offer, cutoff)
        catch_up(learning)
        with database.read() as connection:
            chunk = chunks.at(connection, offer, cutoff)
        if chunk and chunk.start < cutoff < chunk.stop:
            split(learning, chunk, cutoff)
            catch_up(learning)
        fold_in(learning, cutoff)
        while True:
            with lease.write() as connection:
                if not any(each.delete_some(connection, offer, before=cutoff) for each in (quotes, past_models)):
                    return


def _has_work(learning: Learning) -> bool:
    state = learning.state
    if state.unlearned or state.data_revision != learning.offer.data_revision or _full_fit_is_due(learning):
        return True
    if learning.offer.has_stock and _solve_is_due(learning):
        return True
    with learning.database.read() as connection:
        written = chunks.is_written_before(connection, learning.key, state.read_until)
        due = chunks.due(connection, learning.key, learning.now())
    return bool(written or due or ready_quotes(learning, 1)) or learning.alerts() != state.alerts


def _full_fit_is_due(learning: Learning, *, at_once: bool = False) -> bool:
    return learning.state.stale and (at_once or learning.now() >= learning.progress.next_full_fit_at)


def _solve_is_due(learning: Learning) -> bool:
    return (due_at := learning.state.stock_due_at) is not None and due_at <= learning.now()


def catch_up(learning: Learning) -> None:
    take_in_writes(learning)
    while learn(learning, at_once=True):
        pass


@contextmanager
def when_free(database: Database, offer: OfferKey) -> Iterator[Learning]:
    deadline = time.monotonic() + LONGEST_WAIT_SECONDS
    while not (lease := Lease.take(database, offer)):
        with database.read() as connection:
            if offers.by_key(connection, offer) is None:
                raise offer_gone()
        if time.monotonic() > deadline:
            raise UnavailableError("A long fit of this offer is under way. Try again later.", code="learning_busy")
        time.sleep(0.01)
    with lease:
        yield Learning(database, offer, lease)
