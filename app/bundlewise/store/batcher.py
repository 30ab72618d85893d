"""Lets concurrent requests share one piece of work, and so one commit."""

import asyncio
import queue
import threading
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Generic, NamedTuple, TypeVar

from bundlewise.errors import BundlewiseError, UnavailableError
from bundlewise.logs import log
from bundlewise.store.database import PATIENCE_SECONDS, Database, DatabaseAwayError, too_slow
from bundlewise.store.direct import DirectWriter

Item = TypeVar("Item")
Prepared = TypeVar("Prepared")
Result = TypeVar("Result")
MOST_WAITING_ITEMS = 10_000


class _Job(NamedTuple, Generic[Item, Result]):
    items: Sequence[Item]
    answer: asyncio.Future[Sequence[Result | BundlewiseError]]


class Batcher(Generic[Item, Prepared, Result]):
    """Takes all that came in while it was last busy as one batch. Nothing waits for a batch to fill.

    `prepare` runs on the event loop, and `write` in a thread. A thread that computed would only contend with the
    loop for the interpreter, while one that waits for the database leaves the loop free to gather the next batch.
    """

    def __init__(
        self,
        database: Database,
        prepare: Callable[[Sequence[Item]], Sequence[Prepared]],
        write: Callable[[DirectWriter, Sequence[Prepared]], Sequence[Result | BundlewiseError]],
    ) -> None:
        self._writer = DirectWriter(database)
        self._prepare, self._write = prepare, partial(write, self._writer)
        self._loop = asyncio.get_running_loop()
        self._waiting: list[_Job[Item, Result]] = []
        self._waiting_items = 0
        self._busy = self.is_stuck = self._failing = False
        self._batches: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        threading.Thread(target=self._run, name="batcher", daemon=True).start()

    def submit(self, items: Sequence[Item]) -> asyncio.Future[Sequence[Result | BundlewiseError]]:
        """A result or an error for each item. If the database is away, the future itself fails."""
        if self.is_stuck:
            raise too_slow()
        if self._waiting_items + len(items) > MOST_WAITING_ITEMS:
            raise UnavailableError("Too many writes are waiting. Try again shortly.", code="overloaded")
        answer = self._loop.create_future()
        self._waiting.append(_Job(items, answer))
        self._waiting_items += len(items)
        if not self._busy:
            self._busy = True
            self._loop.call_soon(self._hand_over)
        return answer

    def close(self) -> None:
        self._batches.put(None)

    def _take_waiting(self) -> list[_Job[Item, Result]]:
        jobs, self._waiting, self._waiting_items = self._waiting, [], 0
        return jobs

    def _hand_over(self) -> None:
        if jobs := self._take_waiting():
            prepared = _isolating_failures(self._prepare, [item for job in jobs for item in job.items])
            timer = self._loop.call_later(PATIENCE_SECONDS, self._give_up, jobs)
            self._batches.put(partial(self._commit, jobs, timer, prepared))
        else:
            self._busy = False

    def _run(self) -> None:
        while commit := self._batches.get():
            commit()
        self._writer.close()

    def _commit(
        self, jobs: list[_Job[Item, Result]], timer: asyncio.TimerHandle, prepared: Sequence[Prepared | BundlewiseError]
    ) -> None:
        results: Sequence[Result | BundlewiseError] | UnavailableError
        try:
            good = [each for each in prepared if not isinstance(each, BundlewiseError)]
            results = in_place_of_the_good(prepared, _isolating_failures(self._write, good) if good else ())
        except UnavailableError as error:
            results = error
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._finish, jobs, timer, results)

    def _log_changes(self, failure: str | None) -> None:
        """One line when writes begin to fail, with the cause, and one when they work again."""
        if failure and not self._failing:
            log.error("writes_failing", cause=failure)
        elif self._failing and not failure:
            log.info("writes_working")
        self._failing = bool(failure)

    def _finish(
        self,
        jobs: list[_Job[Item, Result]],
        timer: asyncio.TimerHandle,
        results: Sequence[Result | BundlewiseError] | UnavailableError,
    ) -> None:
        timer.cancel()
        self.is_stuck = False
        self._log_changes(results.cause if isinstance(results, DatabaseAwayError) else None)
        if isinstance(results, UnavailableError):
            _fail(jobs, results)
        else:
            start = 0
            for items, answer in jobs:
                if not answer.done():
                    answer.set_result(results[start : start + len(items)])
                start += len(items)
        self._hand_over()

    def _give_up(self, jobs: list[_Job[Item, Result]]) -> None:
        """A database that hangs must not hang the checkout. Nothing is accepted until the thread is back."""
        self.is_stuck = True
        self._log_changes(f"no answer in {PATIENCE_SECONDS:g} seconds")
        _fail(jobs + self._take_waiting(), too_slow())


def in_place_of_the_good(items: Sequence[object], results: Iterable[Result]) -> list[Result | BundlewiseError]:
    """Items that are errors stay, and each of the others gives way to the next result."""
    rest = iter(results)
    return [item if isinstance(item, BundlewiseError) else next(rest) for item in items]


def _isolating_failures(
    work: Callable[[Sequence[Item]], Sequence[Result | BundlewiseError]], items: Sequence[Item]
) -> Sequence[Result | BundlewiseError]:
    """If the work fails, its halves are tried apart, until the items to blame stand alone."""
    try:
        return work(items)
    except UnavailableError:
        raise
    except Exception as error:
        if len(items) > 1:
            half = len(items) // 2
            return [*_isolating_failures(work, items[:half]), *_isolating_failures(work, items[half:])]
        if isinstance(error, BundlewiseError):
            return [error]
        log.exception("write_failed")
        return [BundlewiseError("This item could not be stored. The service's log has the cause.")]


def _fail(jobs: list[_Job[Item, Result]], error: UnavailableError) -> None:
    for job in jobs:
        if not job.answer.done():
            job.answer.set_exception(error)
