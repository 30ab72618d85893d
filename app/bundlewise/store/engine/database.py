"""Connections and transactions. Leaving `write()` without an error means that the data are on disk."""

import asyncio
import sqlite3
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy import exc

from bundlewise.errors import UnavailableError
from bundlewise.store.engine.address import parse_address, printable
from bundlewise.store.engine.failures import READ_ONLY, DatabaseAwayError, as_temporary, sqlstate
from bundlewise.store.engine.sqlite_lock import WriteQueue

Connection = sa.Connection
T = TypeVar("T")
PATIENCE_SECONDS = 4.0
LOCK_WAIT_SECONDS = 2.0
# A transaction whose process has said nothing for this long is ended, which frees its locks.
STALLED_SECONDS = 10.0
_POOL: dict[str, Any] = {"pool_size": 5, "max_overflow": 10, "pool_timeout": 2, "pool_use_lifo": True}
_FOR_BRIEF_READS = ThreadPoolExecutor(4, "brief read")
_SQLITE_PRAGMAS = (
    "journal_mode=WAL",
    "synchronous=FULL",
    # On macOS a plain fsync leaves the data in the drive's cache. Other systems ignore this.
    "fullfsync=ON",
    "foreign_keys=ON",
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


def real_time() -> int:
    return time.time_ns() // 1000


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
        self.clock_ahead = 0  # how far a test clock has been moved; see store/clock.py
        arguments: dict[str, Any]
        if self.is_sqlite:
            arguments = {"timeout": 3, "isolation_level": None, "cached_statements": 256}
            self._write_queue = WriteQueue(str(self.url.database))
        else:
            arguments = {name: value for name, value in _POSTGRESQL_DEFAULTS.items() if name not in self.url.query}
            # Prepared statements do not survive PgBouncer's transaction mode.
            arguments |= {"prepare_threshold": None, "autocommit": True, "client_encoding": "UTF8"}
        self._engine = sa.create_engine(self.url, connect_args=arguments, hide_parameters=True, **_POOL)
        self.dialect = self._engine.dialect
        if self.is_sqlite:
            sa.event.listen(self._engine, "connect", _set_up_sqlite)
        else:
            sa.event.listen(self._engine, "do_connect", _connect_to_postgresql)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Each statement sees what was committed when it began."""
        with self._sorting_failures(), self._engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        with ExitStack() as stack:
            if self.is_sqlite:
                try:
                    stack.enter_context(self._write_queue.turn())
                except OSError as error:
                    raise DatabaseAwayError(self.address, error) from error
            connection = stack.enter_context(self.read())
            try:
                with connection.begin():
                    connection.exec_driver_sql(self.begin_statement(LOCK_WAIT_SECONDS))
                    yield connection
            except exc.DBAPIError as error:
                if sqlstate(error) == READ_ONLY:
                    self.end_read_only_sessions(connection.connection.driver_connection)
                    connection.invalidate()
                raise

    def begin_statement(self, lock_wait_seconds: float) -> str:
        """One round trip. The settings last for the transaction only, so they hold behind PgBouncer too."""
        if self.is_sqlite:
            return "BEGIN IMMEDIATE"
        # The server's default may be stricter, and a transaction would then miss what it had waited for.
        return (
            "BEGIN ISOLATION LEVEL READ COMMITTED;"
            f"SET LOCAL lock_timeout = {round(1000 * lock_wait_seconds)};"
            f"SET LOCAL idle_in_transaction_session_timeout = {round(1000 * STALLED_SECONDS)}"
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
    from bundlewise.store.engine.postgresql import WatchedConnection

    return WatchedConnection.open(parameters)


def _set_up_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    for pragma in _SQLITE_PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")
