"""Connections and transactions. Leaving `write()` without an error means that the data are on disk.

Checkpoints run inside commits, so the lock also keeps a checkpoint from meeting a write, which can corrupt the log
in SQLite up to 3.51.2. The system frees the lock of a process that dies, but not of one that is suspended.
"""

import asyncio
import fcntl
import os
import sqlite3
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy import exc

from bundlewise.db.address import parse_address, printable
from bundlewise.db.failures import READ_ONLY, DatabaseAwayError, as_temporary, sqlstate
from bundlewise.errors import UnavailableError

Connection = sa.Connection
T = TypeVar("T")
PATIENCE_SECONDS = 4.0
LOCK_WAIT_SECONDS = 2.0
# A transaction whose process has said nothing for this long is ended, which frees its locks.
STALLED_SECONDS = 10.0
# Every write to PostgreSQL holds this shared lock, which marks it as ours. A pooler may change a session's name.
WRITER_MARK = 0x62756E646C77
_POOL: dict[str, Any] = {"pool_size": 5, "max_overflow": 10, "pool_timeout": 2, "pool_use_lifo": True}
_FOR_BRIEF_READS = ThreadPoolExecutor(4, "brief read")
_SQLITE_PRAGMAS = (
    "journal_mode=WAL",
    "synchronous=FULL",
    # On macOS a plain fsync leaves the data in the drive's cache. Other systems ignore this.
    "fullfsync=ON",
    "foreign_keys=ON",
    "secure_delete=ON",  # see db/upkeep.py
    # With many tenants each commit touches many index pages. Rarer checkpoints copy each of them less often.
    "wal_autocheckpoint=15000",
    "journal_size_limit=67108864",
)
# The address can override these.
_POSTGRESQL_DEFAULTS = {
    "connect_timeout": 2,
    "tcp_user_timeout": 10_000,
    "keepalives_idle": 10,
    "fallback_application_name": "bundlewise",
}
_END_IF_READ_ONLY = "SELECT pg_terminate_backend(pg_backend_pid()) WHERE current_setting('transaction_read_only')::bool"

LONGEST_WAIT_SECONDS = 20.0


def real_time() -> int:
    return time.time_ns() // 1000


def write_settings(lock_wait_seconds: float) -> str:
    """An expression that sets up a write to PostgreSQL. It lasts for the transaction, so it holds behind PgBouncer."""
    # Every other value of synchronous_commit waits for the disk, and some also for a standby, so those are kept.
    return (
        f"concat(set_config('lock_timeout', '{round(1000 * lock_wait_seconds)}', true),"
        "set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), true),"
        f"pg_advisory_xact_lock_shared({WRITER_MARK}))"
    )


def too_slow() -> UnavailableError:
    return UnavailableError("The database is not answering. Try again shortly.", code="database_unavailable")


async def briefly(read: Callable[..., T], *arguments: object) -> T:
    """Reads in a thread that no long work uses, for a caller who must not be kept waiting by a database that hangs."""
    reading = _FOR_BRIEF_READS.submit(read, *arguments)
    try:
        return await asyncio.wait_for(asyncio.wrap_future(reading), PATIENCE_SECONDS)
    except TimeoutError:
        if reading.cancel():  # it had not begun
            raise UnavailableError("Too many reads are waiting. Try again shortly.", code="overloaded") from None
        raise too_slow() from None


class Database:
    """Both drivers commit each statement by itself, unless `begin_statement` has opened a transaction."""

    def __init__(self, address: str) -> None:
        self.url = parse_address(address)
        self.address = printable(self.url)
        self.is_sqlite = self.url.drivername == "sqlite"
        self.file = Path(str(self.url.database))  # on SQLite
        self.clock_ahead = 0  # how far a test clock has been moved; see db/clock.py
        arguments: dict[str, Any]
        if self.is_sqlite:
            arguments = {"timeout": 3, "isolation_level": None, "cached_statements": 256}
            self._write_queue = WriteQueue(str(self.file))
        else:
            arguments = {name: value for name, value in _POSTGRESQL_DEFAULTS.items() if name not in self.url.query}
            # Prepared statements do not survive PgBouncer's transaction mode.
            arguments |= {"prepare_threshold": None, "autocommit": True, "client_encoding": "UTF8"}
        self._engine = sa.create_engine(self.url, connect_args=arguments, hide_parameters=True, **_POOL)
        self.dialect = self._engine.dialect
        if self.is_sqlite:
            sa.event.listen(self._engine, "connect", self._set_up_sqlite)
        else:
            sa.event.listen(self._engine, "do_connect", _connect_to_postgresql)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Each statement sees what was committed when it began."""
        with self._sorting_failures(), self._engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        with self.sole_writer() if self.is_sqlite else nullcontext(), self.read() as connection:
            try:
                with connection.begin():
                    connection.exec_driver_sql(self.begin_statement(LOCK_WAIT_SECONDS))
                    yield connection
            except exc.DBAPIError as error:
                if sqlstate(error) == READ_ONLY:
                    self.end_read_only_sessions(connection.connection.driver_connection)
                    connection.invalidate()
                raise

    @contextmanager
    def sole_writer(self) -> Iterator[None]:
        """Keeps all other writers of a SQLite database waiting."""
        with ExitStack() as stack:
            try:
                stack.enter_context(self._write_queue.turn())
            except OSError as error:
                raise DatabaseAwayError(self.address, error) from error
            with self._sorting_failures():
                yield

    def begin_statement(self, lock_wait_seconds: float) -> str:
        """It takes one round trip."""
        if self.is_sqlite:
            return "BEGIN IMMEDIATE"
        # The server's default may be stricter, and a transaction would then miss what it had waited for.
        return (
            "BEGIN ISOLATION LEVEL READ COMMITTED;"
            f"SET LOCAL idle_in_transaction_session_timeout = {round(1000 * STALLED_SECONDS)};"
            f"SELECT {write_settings(lock_wait_seconds)}"
        )

    def now(self) -> int:
        """The time as sellers see it. Leases, time-outs and rate limits keep to the real time."""
        return real_time() + self.clock_ahead

    def clock(self) -> sa.ColumnElement[int]:
        """The database's time, which all processes agree on."""
        if self.is_sqlite:
            return sa.literal_column("CAST((julianday('now') - 2440587.5) * 86400000000 AS INTEGER)", sa.BigInteger)
        return sa.literal_column("CAST(extract(epoch FROM clock_timestamp()) * 1000000 AS BIGINT)", sa.BigInteger)

    def close(self) -> None:
        """Closes the idle connections. Any later use opens new ones."""
        self._engine.dispose()

    def own_connection(self) -> Any:
        """The driver's own connection, outside the pool."""
        with self._sorting_failures():
            pooled = self._engine.raw_connection()
        connection = pooled.driver_connection
        pooled.detach()
        return connection

    def end_read_only_sessions(self, connection: Any) -> None:
        """Such a session stays read-only after the spell, and a pooler would keep it if it were only closed."""
        with suppress(self.dialect.loaded_dbapi.Error):
            connection.execute(_END_IF_READ_ONLY)
        self.close()

    def _set_up_sqlite(self, connection: sqlite3.Connection, _record: object) -> None:
        _keep_private(self.file)
        for pragma in _SQLITE_PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")

    @contextmanager
    def _sorting_failures(self) -> Iterator[None]:
        try:
            yield
        except (exc.DBAPIError, exc.TimeoutError, self.dialect.loaded_dbapi.Error) as error:
            lost = getattr(error, "connection_invalidated", False)
            if temporary := as_temporary(self.address, error, connection_lost=lost):
                raise temporary from error
            raise


def _connect_to_postgresql(_dialect: object, _record: object, _arguments: object, parameters: dict[str, Any]) -> Any:
    # psycopg would take up memory in every process that runs on SQLite.
    from bundlewise.db.postgresql import WatchedConnection

    return WatchedConnection.open(parameters)


def _keep_private(file: Path) -> None:
    """The database holds secrets. SQLite gives the files that it makes later the same mode and owner."""
    lock = Path(f"{file}-lock")
    # A file may be missing, or another user's.
    with suppress(OSError):
        lock.touch(0o600)
        # If root runs a command, the service's user must still be able to take the lock.
        os.chown(lock, file.stat().st_uid, -1, follow_symlinks=False)
    for each in (file, lock, Path(f"{file}-wal"), Path(f"{file}-shm")):
        with suppress(OSError):
            each.chmod(0o600)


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
