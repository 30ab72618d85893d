"""Lets concurrent requests share one piece of work, and so one commit."""

import asyncio
import math
import queue
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import accumulate, islice
from typing import Any, Generic, NamedTuple, TypeVar

from bundlewise.db.bulk import DirectWriter
from bundlewise.db.database import LOCK_WAIT_SECONDS, PATIENCE_SECONDS, Database, too_slow
from bundlewise.db.failures import ContendedError, DatabaseAwayError
from bundlewise.errors import BundlewiseError, UnavailableError
from bundlewise.logs import log

Item = TypeVar("Item")
Prepared = TypeVar("Prepared")
Result = TypeVar("Result")
MOST_WAITING_ITEMS = 10_000
# A job this large gains little from sharing its preparation, and is better prepared while another is being written.
ENOUGH_TO_PREPARE = 50
# Larger commits would save little, and leave the loop nothing to do while the database works.
ENOUGH_TO_COMMIT = 300
# A full disk fails only real writes, so a failure marks the process unready for this long, or until one works.
UNREADY_AFTER_FAILURE_SECONDS = 2.0


class _Job(NamedTuple, Generic[Item, Result]):
    items: Sequence[Item]
    answer: asyncio.Future[Sequence[Result | BundlewiseError]]
    submitted_at: float
    prepared: Sequence[Any] | None = None


class Batcher(Generic[Item, Prepared, Result]):
    """Takes what came in while it was last busy as one batch. Nothing waits for a batch to fill.

    `prepare` runs on the event loop, and `write` in a thread. A thread that computed would only contend with the
    loop for the interpreter, while one that waits for the database leaves the loop free to gather the next batch.
    A request whose rows another transaction holds steps aside and joins a later batch, so that no other waits for it.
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
        self._busy = self._is_stuck = False
        self._failed_at: float | None = None
        self._batches: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="batcher", daemon=True)
        self._thread.start()

    def submit(self, items: Sequence[Item]) -> asyncio.Future[Sequence[Result | BundlewiseError]]:
        """Resolves to a result or error per item. The future fails if the database is unavailable."""
        is_enough = len(items) >= ENOUGH_TO_PREPARE
        return self._submit(items, _isolating_failures(self._prepare, items) if is_enough else None)

    async def submit_heavy(self, items: Sequence[Item]) -> Sequence[Result | BundlewiseError]:
        """The same for items that would take too long on the event loop, and are prepared in a thread."""
        return await self._submit(items, await asyncio.to_thread(_isolating_failures, self._prepare, items))

    async def check_writable(self) -> None:
        """Joins the next batch as an empty job. If that writes nothing, the connection is tested."""
        if self._failed_at is not None and time.monotonic() - self._failed_at < UNREADY_AFTER_FAILURE_SECONDS:
            raise UnavailableError(
                "Writes to the database are failing. Try again shortly.", code="database_unavailable"
            )
        await self.submit([])

    def close(self) -> None:
        """Waits for the connection to close, since SQLite crashes if it outlives the interpreter."""
        self._batches.put(None)
        self._thread.join(0 if self._is_stuck else PATIENCE_SECONDS)

    def _submit(
        self, items: Sequence[Item], prepared: Sequence[Prepared | BundlewiseError] | None
    ) -> asyncio.Future[Sequence[Result | BundlewiseError]]:
        if self._is_stuck:
            raise too_slow()
        if items and self._waiting_items + len(items) > MOST_WAITING_ITEMS:
            raise UnavailableError("Too many writes are waiting. Try again shortly.", code="overloaded")
        answer = self._loop.create_future()
        self._enqueue(_Job(items, answer, time.monotonic(), prepared))
        return answer

    def _enqueue(self, job: _Job[Item, Result]) -> None:
        if self._is_stuck:
            _fail([job], too_slow())
            return
        self._waiting.append(job)
        self._waiting_items += len(job.items)
        if not self._busy:
            self._busy = True
            self._loop.call_soon(self._hand_over)

    def _take_waiting(self, enough: float = math.inf) -> list[_Job[Item, Result]]:
        count = 1 + sum(total < enough for total in accumulate(len(job.items) for job in self._waiting))
        jobs, self._waiting = self._waiting[:count], self._waiting[count:]
        self._waiting_items -= sum(len(job.items) for job in jobs)
        return jobs

    def _hand_over(self) -> None:
        if jobs := self._take_waiting(ENOUGH_TO_COMMIT):
            items = [item for job in jobs if not job.prepared for item in job.items]
            fresh = iter(_isolating_failures(self._prepare, items) if items else ())
            prepared = [each for job in jobs for each in job.prepared or islice(fresh, len(job.items))]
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
        results: list[Sequence[Result | BundlewiseError] | ContendedError] | UnavailableError
        try:
            results = self._write_jobs([len(job.items) for job in jobs], prepared)
        except UnavailableError as error:
            results = error
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._finish, jobs, timer, results)

    def _write_jobs(
        self, sizes: list[int], prepared: Sequence[Prepared | BundlewiseError]
    ) -> list[Sequence[Result | BundlewiseError] | ContendedError]:
        """Returns each job's results. On lock contention, bisects the batch to isolate the blocked jobs."""
        try:
            good = [each for each in prepared if not isinstance(each, BundlewiseError)]
            results = in_place_of_the_good(prepared, _isolating_failures(self._write, good) if good else ())
            if 0 in sizes and all(isinstance(each, BundlewiseError) for each in results):
                self._writer.check_writable()
        except ContendedError as error:
            if len(sizes) == 1:
                return [error.bare()]
            half = len(sizes) // 2
            middle = sum(sizes[:half])
            return self._write_jobs(sizes[:half], prepared[:middle]) + self._write_jobs(sizes[half:], prepared[middle:])
        return [results[end - size : end] for size, end in zip(sizes, accumulate(sizes), strict=True)]

    def _note_health(self, failure: str | None) -> None:
        """Logs one line when writes begin to fail, with the cause, and one when they work again."""
        if failure and self._failed_at is None:
            log.error("writes_failing", cause=failure)
        elif self._failed_at is not None and not failure:
            log.info("writes_working")
        self._failed_at = time.monotonic() if failure else None

    def _finish(
        self,
        jobs: list[_Job[Item, Result]],
        timer: asyncio.TimerHandle,
        results: list[Sequence[Result | BundlewiseError] | ContendedError] | UnavailableError,
    ) -> None:
        timer.cancel()
        self._is_stuck = False
        self._note_health(results.cause if isinstance(results, DatabaseAwayError) else None)
        if isinstance(results, UnavailableError):
            _fail(jobs, results)
        else:
            for job, result in zip(jobs, results, strict=True):
                if job.answer.done():
                    continue
                if not isinstance(result, ContendedError):
                    job.answer.set_result(result)
                elif (waited := time.monotonic() - job.submitted_at) < LOCK_WAIT_SECONDS:
                    # Each try costs the others a little, so the pause doubles.
                    self._loop.call_later(min(waited, LOCK_WAIT_SECONDS - waited), self._enqueue, job)
                else:
                    job.answer.set_exception(result)
        self._hand_over()

    def _give_up(self, jobs: list[_Job[Item, Result]]) -> None:
        """Fails all jobs so that a hung database cannot hang checkout, and refuses more until the thread returns."""
        self._is_stuck = True
        self._note_health(f"no answer in {PATIENCE_SECONDS:g} seconds")
        _fail(jobs + self._take_waiting(), too_slow())


def in_place_of_the_good(items: Sequence[object], results: Iterable[Result]) -> list[Result | BundlewiseError]:
    """Replaces each item that is not an error with the next result."""
    rest = iter(results)
    return [item if isinstance(item, BundlewiseError) else next(rest) for item in items]


def _isolating_failures(
    work: Callable[[Sequence[Item]], Sequence[Result | BundlewiseError]], items: Sequence[Item]
) -> Sequence[Result | BundlewiseError]:
    """Bisects a failing batch to isolate the items at fault."""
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
