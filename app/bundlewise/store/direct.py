"""A connection that one thread keeps, and uses without SQLAlchemy's pool and transaction objects.

Those cost as much for each commit as the commit itself does, which only the storefront's writes need to care about.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from bundlewise.store.database import Database, DatabaseAwayError

T = TypeVar("T")


class MissingParentError(Exception):
    """A row refers to one that has been deleted."""


class DirectWriter:
    def __init__(self, database: Database) -> None:
        self._database, self.dialect = database, database.dialect
        self._driver: Any = self.dialect.loaded_dbapi
        self._connection: Any = None
        self._turn = database.new_turn()

    def exec_driver_sql(self, statement: str, parameters: Sequence[Any] = ()) -> Any:
        return self._connection.execute(statement, parameters)

    def write(self, work: Callable[[], T], *, needs_transaction: bool = True) -> T:
        """Runs `work` and commits. It must be safe to run twice. A single statement needs no transaction."""
        may_be_stale = self._connection is not None and not self._database.is_sqlite
        try:
            with self._turn:
                if self._connection is None:
                    self._connection = self._database.own_connection()
                return self._in_transaction(work) if needs_transaction else work()
        except self._driver.IntegrityError as error:
            raise MissingParentError from error
        except (self._driver.OperationalError, self._driver.InterfaceError) as error:
            self.close()
            if may_be_stale:  # the server may have restarted while the connection lay idle
                return self.write(work, needs_transaction=needs_transaction)
            raise DatabaseAwayError(self._database.address, error) from error

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()

    def _in_transaction(self, work: Callable[[], T]) -> T:
        self._connection.execute("BEGIN IMMEDIATE" if self._database.is_sqlite else "BEGIN")
        try:
            result = work()
            self._connection.execute("COMMIT")
        except BaseException:
            with suppress(self._driver.Error):
                self._connection.execute("ROLLBACK")
            raise
        return result
