"""SQLite's writers queue on a file lock, where SQLite would have them poll and starve one another.

Checkpoints run inside commits, so the lock also keeps a checkpoint from meeting a write, which can corrupt the log
in SQLite up to 3.51.2. The system frees the lock of a process that dies, but not of one that is suspended.
"""

import fcntl
import os
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager

LONGEST_WAIT_SECONDS = 20.0


class WriteLock:
    """Serves one thread, and blocks without a time limit."""

    def __init__(self, database_file: str) -> None:
        self._file = os.open(f"{database_file}-lock", os.O_CREAT | os.O_RDONLY, 0o600)
        weakref.finalize(self, os.close, self._file)

    def __enter__(self) -> None:
        fcntl.flock(self._file, fcntl.LOCK_EX)

    def __exit__(self, *_: object) -> None:
        fcntl.flock(self._file, fcntl.LOCK_UN)

    def take_if_free(self) -> bool:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True


class WriteQueue:
    """Serves any number of threads, with a time limit."""

    def __init__(self, database_file: str) -> None:
        self._database_file = database_file
        self._one_waiter = threading.Lock()

    @contextmanager
    def turn(self) -> Iterator[None]:
        lock = WriteLock(self._database_file)
        if not lock.take_if_free() and not self._wait_for(lock):
            del lock  # the traceback would keep its file open, and so locked once its turn came
            raise TimeoutError(f"another process has held the write lock for {LONGEST_WAIT_SECONDS:g} seconds")
        try:
            yield
        finally:
            lock.__exit__()

    def _wait_for(self, lock: WriteLock) -> bool:
        """`flock` has no time limit, so a thread waits in it. A lock that comes too late is freed with its file."""
        deadline, taken = time.monotonic() + LONGEST_WAIT_SECONDS, threading.Event()

        def wait() -> None:
            try:
                lock.__enter__()
                taken.set()
            finally:
                self._one_waiter.release()

        if not self._one_waiter.acquire(timeout=LONGEST_WAIT_SECONDS):
            return False
        threading.Thread(target=wait, name="write lock", daemon=True).start()
        return taken.wait(deadline - time.monotonic())
