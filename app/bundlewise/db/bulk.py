"""The storefront's way to the database: a connection that one thread keeps, and many rows in one statement.

Those cost as much for each commit as the commit itself does, which only the storefront's writes need to care about.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import lru_cache
from itertools import chain
from typing import Any, TypeVar

import orjson
from sqlalchemy import Table

from bundlewise.db.database import Connection, Database, WriteLock, write_settings
from bundlewise.db.failures import (
    READ_ONLY,
    ContendedError,
    DatabaseAwayError,
    as_temporary,
    is_missing_parent,
    sqlstate,
)

T = TypeVar("T")
# Many requests share each commit here, and all of them wait while it does.
SHARED_LOCK_WAIT_SECONDS = 0.01
# They write nothing, but fail as a write would if the database is read-only, or the table or the right to it is gone.
_EMPTY_WRITES = ("INSERT INTO quotes SELECT * FROM quotes WHERE FALSE", "UPDATE quotes SET outcome = 0 WHERE FALSE")

# SQLite prepares and keeps a statement for each number of rows.
_SQLITE_ROWS = 100


class MissingParentError(Exception):
    """A row refers to one that has been deleted."""


class DirectWriter:
    def __init__(self, database: Database) -> None:
        self._database, self.dialect = database, database.dialect
        self._driver: Any = self.dialect.loaded_dbapi
        self._connection: Any = None
        self._begin = database.begin_statement(SHARED_LOCK_WAIT_SECONDS)
        self._write_lock: AbstractContextManager[None] = nullcontext()
        if database.is_sqlite:
            try:
                self._write_lock = WriteLock(str(database.file))
            except OSError as error:
                raise DatabaseAwayError(database.address, error) from error

    def exec_driver_sql(self, statement: str, parameters: Sequence[Any] = ()) -> Any:
        return self._connection.execute(statement, parameters)

    def write(self, work: Callable[[], T], *, needs_transaction: bool = True, needs_lock: bool = True) -> T:
        """Runs `work` and commits. It must be safe to run twice. A single statement needs no transaction."""
        try:
            return self._attempt(work, needs_transaction, needs_lock)
        except DatabaseAwayError as error:
            if isinstance(error, ContendedError) or self._database.is_sqlite:
                raise
        # The server may have restarted, or taken writes again, while the connection lay idle.
        return self._attempt(work, needs_transaction, needs_lock)

    def read(self, work: Callable[[], T]) -> T:
        """The same for work that only reads, and so need not wait for SQLite's other writers."""
        return self.write(work, needs_transaction=False, needs_lock=False)

    def check_writable(self) -> None:
        """Reports any failure to write, whatever its cause, as unavailability."""
        try:
            if self._database.is_sqlite:  # an open connection would go on writing to a file that has been deleted
                self._database.file.stat()
            self.write(lambda: list(map(self.exec_driver_sql, _EMPTY_WRITES)), needs_transaction=False)
        except DatabaseAwayError:
            raise
        except Exception as error:
            raise DatabaseAwayError(self._database.address, error) from error

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()

    def _attempt(self, work: Callable[[], T], needs_transaction: bool, needs_lock: bool) -> T:
        try:
            with self._write_lock if needs_lock else nullcontext():
                if self._connection is None:
                    self._connection = self._database.own_connection()
                return self._in_transaction(work) if needs_transaction else work()
        except self._driver.Error as error:
            if is_missing_parent(error):
                raise MissingParentError from error
            lost = getattr(self._connection, "closed", False)
            if not (temporary := as_temporary(self._database.address, error, connection_lost=lost)):
                raise
            if sqlstate(error) == READ_ONLY:
                self._database.end_read_only_sessions(self._connection)
            elif lost:  # the pool's idle connections are probably lost too
                self._database.close()
            if not isinstance(temporary, ContendedError):
                self.close()
            raise temporary from error

    def _in_transaction(self, work: Callable[[], T]) -> T:
        try:
            self._connection.execute(self._begin)
            result = work()
            self._connection.execute("COMMIT")
        except BaseException:
            with suppress(self._driver.Error):
                self._connection.execute("ROLLBACK")
            raise
        return result


AnyConnection = Connection | DirectWriter


def fits_one_statement(connection: AnyConnection, rows: int) -> bool:
    return connection.dialect.name != "sqlite" or rows <= _SQLITE_ROWS


def execute(
    connection: AnyConnection, statement: str, types: tuple[str, ...], rows: Sequence[Sequence[Any]]
) -> Iterator[Any]:
    """Yields the cursors of a statement in which `{rows}` selects the rows, as `column1`, `column2` and so on.

    `{locked}` stands for a lock on the rows read from the table `t`, where the database needs one. Sort them, since
    transactions that lock the same rows in different orders deadlock. `{if_free}` passes over the rows that others have
    locked. `{without_waiting}` follows `{rows}` in a statement that runs outside a transaction, and gives it
    `write_settings` at no extra round trip.
    """
    if connection.dialect.name == "sqlite":
        for start in range(0, len(rows), _SQLITE_ROWS):
            some = rows[start : start + _SQLITE_ROWS]
            text = _for_sqlite(statement, len(types), len(some))
            yield connection.exec_driver_sql(text, tuple(chain.from_iterable(some)))
    elif rows:
        as_json = orjson.dumps(rows, default=tuple).decode()
        yield connection.exec_driver_sql(_for_postgresql(statement, types), (as_json,))


def fetch(
    connection: AnyConnection, statement: str, types: tuple[str, ...], rows: Sequence[Sequence[Any]]
) -> list[Any]:
    """The same, for the rows that it returns."""
    return [row for cursor in execute(connection, statement, types, rows) for row in cursor.fetchall()]


def run(connection: AnyConnection, statement: str, types: tuple[str, ...], rows: Sequence[Sequence[Any]]) -> int:
    """The same, for the number of rows that it changes."""
    return sum(cursor.rowcount for cursor in execute(connection, statement, types, rows))


def types_of(table: Table, names: Iterable[str]) -> tuple[str, ...]:
    return tuple(str(table.c[name].type).replace("DOUBLE", "FLOAT") for name in names)


def assignments(names: Iterable[str], *, start: int) -> str:
    """For an UPDATE from rows that are called `v`, and have these values from one column on."""
    return ", ".join(f"{name} = v.column{number}" for number, name in enumerate(names, start))


@lru_cache(maxsize=1024)
def _for_sqlite(statement: str, width: int, count: int) -> str:
    row = f"({','.join('?' * width)})"
    return statement.format(rows=f"VALUES {','.join([row] * count)}", locked="", if_free="", without_waiting="")


@lru_cache(maxsize=64)
def _for_postgresql(statement: str, types: tuple[str, ...]) -> str:
    columns = ", ".join(f"(r->>{i})::{kind} AS column{i + 1}" for i, kind in enumerate(types))
    return statement.format(
        rows=f"SELECT {columns} FROM jsonb_array_elements(%s::jsonb) AS r",
        locked="FOR NO KEY UPDATE OF t",
        if_free="FOR NO KEY UPDATE OF t SKIP LOCKED",
        without_waiting=f"WHERE (SELECT {write_settings(SHARED_LOCK_WAIT_SECONDS)}) IS NOT NULL",
    )
