"""Sorts a database's errors into those worth another try, which get a 503, and faults, which get a 500."""

import sqlite3

from sqlalchemy import exc

from bundlewise.errors import UnavailableError

# The codes are from appendix A of PostgreSQL's manual. Two characters stand for a whole class.
READ_ONLY = "25006"
_CONTENDED = (
    "40001",  # a serialization failure
    "40P01",  # a deadlock
    "55P03",  # lock_timeout
)
_AWAY = (
    "08",  # the connection failed, which is also how PgBouncer reports its own troubles
    READ_ONLY,
    "25P03",  # idle_in_transaction_session_timeout
    "25P04",  # transaction_timeout
    "28",  # the login was refused, as while a password is being changed
    "3D",  # the database is not there
    "40",  # the transaction was rolled back, or its end is unknown
    "53",  # no disk, memory or connection is left
    "55006",  # the object is in use
    "57",  # a shutdown, a start, a cancellation or a time-out
    "58",  # the server's own input or output failed
    "72",  # the snapshot is too old
    "F0",  # the server's configuration is unreadable
)
_SQLITE_AWAY = (
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_INTERRUPT,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_NOMEM,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_PROTOCOL,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_SCHEMA,
)


class DatabaseAwayError(UnavailableError):
    """`cause` is for the operator, and stays out of responses."""

    code = "database_unavailable"
    _DETAIL = "The database is unavailable. Send the request again shortly."

    def __init__(self, address: str, error: BaseException) -> None:
        super().__init__(self._DETAIL)
        reason = str(_of_the_driver(error)).partition("\n")[0] or type(error).__name__
        self.cause = f"{address}: {reason}"


class ContendedError(DatabaseAwayError):
    """Another transaction holds what this one needs. Work on other rows can go on."""

    _DETAIL = "Another transaction in the database holds what this request needs. Send the request again shortly."


class SupersededError(DatabaseAwayError):
    _DETAIL = "A newer version of Bundlewise has migrated the database. Upgrade this process too."

    def __init__(self, address: str) -> None:
        super().__init__(address, RuntimeError(self._DETAIL))


def sqlstate(error: BaseException) -> str | None:
    return getattr(_of_the_driver(error), "sqlstate", None)


def as_temporary(address: str, error: BaseException, *, connection_lost: bool) -> DatabaseAwayError | None:
    """Returns None if a retry would not help. A lost connection ignores the code, since poolers send any."""
    state, cause = sqlstate(error), _of_the_driver(error)
    if connection_lost or isinstance(error, exc.TimeoutError):
        is_temporary = True
    elif isinstance(cause, sqlite3.Error):
        is_temporary = getattr(cause, "sqlite_errorcode", 0) & 0xFF in _SQLITE_AWAY
    elif state in _CONTENDED:
        return ContendedError(address, error)
    elif state:
        is_temporary = state.startswith(_AWAY)
    else:
        # It came from psycopg itself, which is not imported here since a service on SQLite has no use for it.
        is_temporary = any(kind.__name__ in ("OperationalError", "InterfaceError") for kind in type(cause).__mro__)
    return DatabaseAwayError(address, error) if is_temporary else None


def is_missing_parent(error: BaseException) -> bool:
    code = getattr(error, "sqlite_errorcode", None)
    return code == sqlite3.SQLITE_CONSTRAINT_FOREIGNKEY or sqlstate(error) == "23503"


def _of_the_driver(error: BaseException) -> BaseException:
    return getattr(error, "orig", None) or error
