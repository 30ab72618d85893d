"""Threads for work that its caller may give up on."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")
MOST_THREADS = 100  # httpx opens no more connections than this
IDLE_SECONDS = 10.0


class DaemonThreads:
    """Unlike a `ThreadPoolExecutor`, these neither hold up the program's exit nor refuse work during it."""

    def __init__(self) -> None:
        self._jobs: deque[tuple[Future[Any], Callable[[], Any]]] = deque()
        self._changed = threading.Condition()
        self._threads = self._idle = 0

    def submit(self, work: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        job = (future, partial(copy_context().run, work))  # the context carries the caller's tracing
        with self._changed:
            while self._jobs and self._jobs[0][0].cancelled():
                self._jobs.popleft()
            if self._idle > len(self._jobs) or self._add_thread() or self._threads:
                self._jobs.append(job)
                self._changed.notify()
                return future
        _run(*job)  # no thread could start, so the caller runs it
        return future

    def _add_thread(self) -> bool:
        if self._threads < MOST_THREADS and start_daemon(self._serve, "bundlewise-sender"):
            self._threads += 1
            return True
        return False

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._idle += 1
                has_work = self._changed.wait_for(lambda: self._jobs, IDLE_SECONDS)
                self._idle -= 1
                if not has_work:
                    self._threads -= 1
                    return
                job = self._jobs.popleft()
            _run(*job)


def start_daemon(work: Callable[[], None], name: str) -> bool:
    """Returns False if the process is at its thread limit, or is exiting."""
    try:
        threading.Thread(target=work, name=name, daemon=True).start()
    except RuntimeError:
        return False
    return True


def _run(future: Future[T], work: Callable[[], T]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)
