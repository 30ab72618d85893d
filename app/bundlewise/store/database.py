"""Connections and transactions. Leaving `write()` without an error means that the data are on disk."""

import asyncio
import fcntl
import os
import sqlite3
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy import exc

from bundlewise.errors import InvalidError, UnavailableError

Connection = sa.Connection
T = TypeVar("T")
PATIENCE_SECONDS = 4.0
_POOL: dict[str, Any] = {"pool_size": 5, "max_overflow": 10, "pool_timeout": 2, "pool_use_lifo": True}
_SQLITE_PRAGMAS = (
    "journal_mode=WAL",
    "synchronous=FULL",
    "foreign_keys=ON",
    # With many tenants each commit touches many index pages. Rarer checkpoints copy each of them less often.
    "wal_autocheckpoint=15000",
    "journal_size_limit=67108864",
)
_FAILURES = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError)


def now() -> int:
    return time.time_ns() // 1000


def too_slow() -> UnavailableError:
    return UnavailableError("The database is not answering. Try again shortly.", code="database_unavailable")


async def briefly(read: Callable[..., T], *arguments: object) -> T:
    """Reads in a thread, for a caller who must not be kept waiting by a database that hangs."""
    try:
        return await asyncio.wait_for(asyncio.to_thread(read, *arguments), PATIENCE_SECONDS)
    except TimeoutError:
        raise too_slow() from None


class Database:
    def __init__(self, address: str) -> None:
        self.url = _parse(address)
        self.is_sqlite = self.url.drivername == "sqlite"
        if self.is_sqlite:
            arguments = {"timeout": 3, "isolation_level": None, "cached_statements": 256}
        else:
            # Prepared statements do not survive PgBouncer's transaction mode.
            limits = {"connect_timeout": 2, "tcp_user_timeout": 10_000, "keepalives_idle": 10}
            arguments = {"prepare_threshold": None} | {k: v for k, v in limits.items() if k not in self.url.query}
        self._engine = sa.create_engine(self.url, connect_args=arguments, hide_parameters=True, **_POOL)
        self.dialect = self._engine.dialect
        self._autocommit = self._engine.execution_options(isolation_level="AUTOCOMMIT")
        if self.is_sqlite:
            sa.event.listen(self._engine, "connect", _set_up_sqlite)

    @property
    def address(self) -> str:
        """For messages: it hides the password."""
        return self.url.set(drivername=self.url.get_backend_name(), query={}).render_as_string()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Each statement sees what was committed when it began."""
        try:
            with (self._engine if self.is_sqlite else self._autocommit).connect() as connection:
                yield connection
        except _FAILURES as error:
            raise DatabaseAwayError(self.address, error) from error

    @contextmanager
    def write(self) -> Iterator[Connection]:
        try:
            with self.new_turn(), self._engine.begin() as connection:
                if self.is_sqlite:
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                yield connection
        except _FAILURES as error:
            raise DatabaseAwayError(self.address, error) from error

    def clock(self) -> sa.ColumnElement[int]:
        """The database's time, which all processes agree on."""
        if self.is_sqlite:
            return sa.literal_column("CAST((julianday('now') - 2440587.5) * 86400000000 AS INTEGER)", sa.BigInteger)
        return sa.literal_column("CAST(extract(epoch FROM clock_timestamp()) * 1000000 AS BIGINT)", sa.BigInteger)

    def close(self) -> None:
        self._engine.dispose()

    def new_turn(self) -> AbstractContextManager[None]:
        """What one thread enters before it writes."""
        return _SqliteTurn(self) if self.is_sqlite else nullcontext()

    def own_connection(self) -> Any:
        """The driver's own connection, outside the pool, committing each statement."""
        try:
            pooled = self._engine.raw_connection()
        except exc.TimeoutError as error:
            raise DatabaseAwayError(self.address, error) from error
        connection: Any = pooled.driver_connection
        pooled.detach()
        if not self.is_sqlite:
            connection.autocommit = True
        return connection


class _SqliteTurn:
    """Writers queue on a file lock, where SQLite would have them poll and starve one another.

    Checkpoints run inside commits, so it also keeps a checkpoint from meeting a write, which can
    corrupt the log in SQLite up to 3.51.2.
    """

    def __init__(self, database: Database) -> None:
        try:
            self._file = os.open(f"{database.url.database}-lock", os.O_CREAT | os.O_RDONLY, 0o644)
        except OSError as error:
            raise DatabaseAwayError(database.address, error) from error
        weakref.finalize(self, os.close, self._file)

    def __enter__(self) -> None:
        fcntl.flock(self._file, fcntl.LOCK_EX)

    def __exit__(self, *_: object) -> None:
        fcntl.flock(self._file, fcntl.LOCK_UN)


class DatabaseAwayError(UnavailableError):
    """Its `cause` is for the operator, and stays out of answers."""

    code = "database_unavailable"

    def __init__(self, address: str, error: Exception) -> None:
        super().__init__("The database is unavailable. Send the request again shortly.")
        reason = str(getattr(error, "orig", error)).partition("\n")[0] or type(error).__name__
        self.cause = f"{address}: {reason}"


def _parse(address: str) -> sa.URL:
    try:
        url = sa.make_url(address)
    except (exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(drivername="sqlite", database=str(Path(str(url.database)).expanduser().resolve()))
    raise InvalidError("BUNDLEWISE_DATABASE_URL: use sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME.")


def _set_up_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    for pragma in _SQLITE_PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")
