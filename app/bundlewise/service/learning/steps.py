"""The things that are done under an offer's lease: a step of learning, a refit, a void, a purge."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from enum import Enum, auto

from bundlewise.errors import NotFoundError, UnavailableError
from bundlewise.pricing import learners
from bundlewise.pricing.shifts import REST_AFTER_SHIFT, Watch
from bundlewise.pricing.training import learn_safely
from bundlewise.service.feedback import void_quotes
from bundlewise.service.learning.desk import Desk
from bundlewise.service.learning.fitting import fit, full_fit_is_due, in_batches, quote_rows, resume
from bundlewise.service.learning.reading import Reader
from bundlewise.service.offers import offer_gone
from bundlewise.store import learning, models, offers, quotes
from bundlewise.store.database import Database, now
from bundlewise.store.lease import Lease
from bundlewise.store.models import Checkpoint
from bundlewise.store.tables import OfferKey

LONGEST_WAIT_SECONDS = 30
# After an edit or an import, a history of up to this many rows is relearned before the answer is sent.
QUICK_FIT_ROWS = 100_000


class Step(Enum):
    NOTHING_TO_DO = auto()
    CAUGHT_UP = auto()
    MORE_TO_READ = auto()


def step(database: Database, offer: OfferKey) -> Step:
    """A worker's turn at an offer. It looks before it takes the lease, since most looks find nothing ready."""
    look = Desk(database, offer)
    due = full_fit_is_due(look) or Reader(look).has_news() or look.alerts() != look.state.alerts
    if not due or not (lease := Lease.take(database, offer)):
        return Step.NOTHING_TO_DO
    with lease:
        return Step.MORE_TO_READ if _read_and_fit(Desk(database, offer, lease), at_once=False) else Step.CAUGHT_UP


def refit(database: Database, offer: OfferKey, *, in_full: bool = False) -> None:
    """Learns from all that is ready, late feedback and voids included."""
    with _desk_when_free(database, offer) as desk:
        desk.needs_full_fit |= in_full
        _catch_up(desk)


def refit_if_quick(database: Database, offer: OfferKey) -> None:
    """For after a change that has been committed. Whatever is not done here, a worker does."""
    try:
        with database.read() as connection:
            size = learning.history_size(connection, offer)
        if size <= QUICK_FIT_ROWS:
            refit(database, offer)
    except (UnavailableError, NotFoundError):
        return


def void_span(database: Database, offer: OfferKey, start: int, end: int) -> int:
    """Voids the quotes made from `start` to `end`, withdraws what was concluded from them, and says how many."""
    with _desk_when_free(database, offer) as desk:
        training, switched_at = desk.progress.training, desk.stored.switched_at
        kept = tuple(shift for shift in training.shifts if shift.noticed < start or shift.began > end)
        count = void_quotes(desk.log, start, end + 1)
        if desk.log.count(read=True, start=start, stop=end + 1, at_most=1):
            watch = Watch(max(training.watch.rest, REST_AFTER_SHIFT))
            desk.progress.training = replace(training, shifts=kept, watch=watch)
            withdrawn = [shift.began for shift in training.shifts if shift not in kept]
            behind_switch = switched_at and desk.log.count(read=True, start=start, stop=switched_at, at_most=1)
            with desk.saving() as connection:
                desk.history_changed(connection, min([start, *withdrawn]))
                if behind_switch:
                    offers.change(connection, offer, switched_at=None)
    return count


def purge(database: Database, offer: OfferKey, retention: int) -> None:
    """Folds the quotes older than the retention period into the prior of later fits, then deletes them."""
    if not (lease := Lease.take(database, offer)):
        return
    with lease:
        desk = Desk(database, offer, lease)
        _catch_up(desk)
        cutoff = now() - max(retention, desk.stored.window)
        kept = []
        # The adaptive learner's model is always kept, since it is the one that any later edit can use.
        for design in {desk.blueprint.design, replace(desk.blueprint.design, paper=None)}:
            learner, start = resume(desk, design) or (learners.untrained(design), 0)
            for batch, _ in in_batches(quote_rows(desk, start, cutoff)):
                learner = learn_safely(learner, batch)
            kept.append(Checkpoint(learner.name, max(cutoff, start), learners.save(learner)))
        with desk.saving() as connection:
            for checkpoint in kept:
                models.add_checkpoint(connection, offer, checkpoint)
            models.drop_checkpoints(connection, offer, after=now(), before=cutoff)
        while True:
            with lease.write() as connection:
                if not quotes.delete_some(connection, offer, before=cutoff):
                    return


def _read_and_fit(desk: Desk, *, at_once: bool) -> bool:
    reader = Reader(desk)
    reader.read()
    fit(desk, reader.fresh, at_once=at_once and not reader.has_more)
    return reader.has_more


def _catch_up(desk: Desk) -> None:
    while _read_and_fit(desk, at_once=True):
        pass


@contextmanager
def _desk_when_free(database: Database, offer: OfferKey) -> Iterator[Desk]:
    deadline = time.monotonic() + LONGEST_WAIT_SECONDS
    while not (lease := Lease.take(database, offer)):
        with database.read() as connection:
            if offers.by_key(connection, offer) is None:
                raise offer_gone()
        if time.monotonic() > deadline:
            raise UnavailableError("A long fit of this offer is under way. Try again later.", code="learning_busy")
        time.sleep(0.01)
    with lease:
        yield Desk(database, offer, lease)
