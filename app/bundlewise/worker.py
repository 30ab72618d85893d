"""Decides when each offer learns. Any number of workers may run, and share the offers by lease."""

import math
import queue
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from bundlewise.db import clock
from bundlewise.db.database import Database, real_time
from bundlewise.db.upkeep import end_stalled_transactions
from bundlewise.errors import NotFoundError, UnavailableError
from bundlewise.learning import jobs, state_table, steps
from bundlewise.learning.jobs import finish_if_free
from bundlewise.learning.purging import purge
from bundlewise.learning.steps import Step
from bundlewise.logs import log
from bundlewise.names import OfferKey
from bundlewise.orders import order_table
from bundlewise.quotes import imports
from bundlewise.times import SECOND

POLL_SECONDS = 0.25
# A tenant has one lane at a time, so one tenant's long fit leaves the others free.
LANES = 3
HOUSEKEEPING_SECONDS = 3600.0
STALLED_CHECK_SECONDS = 1.0
SIGN_OF_LIFE_SECONDS = 10.0
REST_AFTER_FAILURE_SECONDS = 30.0
GRACE_SECONDS = 10.0
LONGEST_IMPORT_SECONDS = 86_400


@dataclass(frozen=True)
class _Turn:
    offer: OfferKey
    rest: float  # seconds until the offer's next turn


def _rest_after(step: Step | None, seconds: float) -> float:
    """An offer rests in proportion to its cost, so that its next turn has more to take in."""
    if step is Step.MORE_TO_READ:
        return 0.0
    if step is Step.NOTHING_TO_DO:
        return min(0.25 + 5 * seconds, 60.0)
    return min(4 * seconds, 1.0)


def _finish_and_learn(database: Database, offer: OfferKey) -> Step:
    """A job that keeps failing must not keep the offer from learning."""
    try:
        finish_if_free(database, offer)
    finally:
        step = steps.step(database, offer)
    return step


class Worker:
    def __init__(self, database: Database, retention: int | None = None) -> None:
        self._database = database
        self._retention = retention
        self._busy_tenants: set[int] = set()
        self._finished: queue.SimpleQueue[_Turn] = queue.SimpleQueue()
        self._tenant_served_at: dict[int, float] = {}
        self._rests_until: dict[OfferKey, float] = {}
        self._work: dict[OfferKey, Callable[[], Step | None]] = {}
        self._time_at_last_round: int | None = None  # the real time, as the last round of housekeeping had it
        self._clock_ahead = 0
        self._polled_at = self._tidied_at = self._checked_for_stalls_at = self._showed_life_at = -math.inf

    def run(self, should_stop: Callable[[], bool]) -> None:
        while not should_stop():
            if time.monotonic() - self._polled_at >= POLL_SECONDS:
                self._poll()
            self._start_turns()
            self._collect(timeout=POLL_SECONDS)
        # A turn that is cut short loses nothing: its lease lapses, and the next holder goes on from the log.
        deadline = time.monotonic() + GRACE_SECONDS
        while self._busy_tenants and time.monotonic() < deadline:
            self._collect(timeout=POLL_SECONDS)

    def _poll(self) -> None:
        self._polled_at = time.monotonic()
        # Each has its own try, so that a lock which holds up one of them does not stop the others.
        follow_the_clock = partial(clock.follow, self._database)
        upkeep = self._end_stalled_transactions, self._show_life
        for task in (follow_the_clock, *upkeep, self._add_learning, self._add_housekeeping, self._add_unfinished_jobs):
            try:
                task()
            except UnavailableError:
                log.debug("worker_waits_for_database")

    def _end_stalled_transactions(self) -> None:
        if time.monotonic() - self._checked_for_stalls_at >= STALLED_CHECK_SECONDS:
            self._checked_for_stalls_at = time.monotonic()
            end_stalled_transactions(self._database)

    def _show_life(self) -> None:
        if time.monotonic() - self._showed_life_at >= SIGN_OF_LIFE_SECONDS:
            self._showed_life_at = time.monotonic()
            with self._database.write() as connection:
                state_table.note_that_a_worker_is_there(connection, self._database.now())

    def _add_learning(self) -> None:
        for offer in state_table.with_work(self._database):
            if self._rests_until.get(offer, 0) <= self._polled_at:
                self._work.setdefault(offer, partial(steps.step, self._database, offer))

    def _add_unfinished_jobs(self) -> None:
        for offer in jobs.unattended(self._database):
            if self._rests_until.get(offer, 0) <= self._polled_at:
                self._work[offer] = partial(_finish_and_learn, self._database, offer)

    def _add_housekeeping(self) -> None:
        """It deletes by the earlier of two times that are a round apart, so a clock that jumps costs nothing."""
        database, retention = self._database, self._retention
        interval = min(HOUSEKEEPING_SECONDS, retention / SECOND / 2 if retention else math.inf)
        if time.monotonic() - self._tidied_at < interval and database.clock_ahead == self._clock_ahead:
            return
        with database.write() as connection:
            earlier = self._time_at_last_round or state_table.latest_look(connection)
            now = min(real_time(), earlier) + database.clock_ahead  # a test clock is moved on purpose
            imports.delete_abandoned(connection, now - LONGEST_IMPORT_SECONDS * SECOND)
            finders = (state_table.with_quotes_before, order_table.with_customers_before) if retention else ()
            for offer in (each for find in finders for each in find(connection, now - (retention or 0))):
                self._work[offer] = partial(purge, database, offer, now - (retention or 0))
        self._tidied_at, self._time_at_last_round, self._clock_ahead = (
            time.monotonic(),
            real_time(),
            database.clock_ahead,
        )

    def _start_turns(self) -> None:
        """The tenant that has waited longest goes first, and within it the offer that was found first."""
        while len(self._busy_tenants) < LANES:
            free = (offer for offer in self._work if offer.tenant_id not in self._busy_tenants)
            offer = min(free, key=lambda each: self._tenant_served_at.get(each.tenant_id, 0), default=None)
            if offer is None:
                return
            self._busy_tenants.add(offer.tenant_id)
            self._rests_until[offer] = math.inf
            threading.Thread(target=self._take_turn, args=(offer, self._work.pop(offer)), daemon=True).start()

    def _take_turn(self, offer: OfferKey, work: Callable[[], Step | None]) -> None:
        # Processor time, since a wait for the database would otherwise be followed by a rest several times as long.
        started = time.thread_time()
        try:
            rest = _rest_after(work(), time.thread_time() - started)
        except (UnavailableError, NotFoundError):
            rest = 1.0
        except Exception:
            log.exception("learning_failed", **offer._asdict())
            rest = REST_AFTER_FAILURE_SECONDS
        self._finished.put(_Turn(offer, rest))

    def _collect(self, timeout: float) -> None:
        try:
            turn = self._finished.get(timeout=timeout)
        except queue.Empty:
            return
        self._busy_tenants.discard(turn.offer.tenant_id)
        self._tenant_served_at[turn.offer.tenant_id] = time.monotonic()
        self._rests_until[turn.offer] = time.monotonic() + turn.rest
        if not turn.rest:
            self._work.setdefault(turn.offer, partial(steps.step, self._database, turn.offer))
