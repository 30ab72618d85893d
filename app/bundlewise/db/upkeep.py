"""Ends transactions that have stalled, and clears deleted data from the database's files.

The server's `idle_in_transaction_session_timeout` runs between statements only. A session that waits for the rest of
a statement, or for its answer to be read, counts as active, and keeps its locks for as long as its socket is open.

SQLite overwrites what it deletes (`secure_delete`), but its log keeps old pages until it is emptied. And when it moves
rows between pages, it leaves a stray copy of about one in 300, which only a rewrite of the whole file removes.
"""

import sqlite3
from contextlib import closing

import sqlalchemy as sa

from bundlewise.db import database as database_module
from bundlewise.db.database import WRITER_MARK, Database
from bundlewise.db.failures import DatabaseAwayError
from bundlewise.logs import log

# A role may end its own sessions, so this needs no privilege.
_END_STALLED = sa.text("""
    SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = session_user
        AND pid IN (
            SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND (classid::int8 << 32) + objid::int8 = :mark
        )
        AND wait_event_type = 'Client'
        AND state_change < clock_timestamp() - make_interval(secs => :seconds)
""")

# Quotes wait while a file is rewritten, which takes about a second at this size.
LARGEST_TO_REWRITE = 64 * 2**20
# They also wait while the log's readers are waited for.
READER_WAIT_MILLISECONDS = 200


def end_stalled_transactions(database: Database) -> None:
    if database.is_sqlite:
        return
    with database.read() as connection:
        if count := connection.scalar(_END_STALLED, {"mark": WRITER_MARK, "seconds": database_module.STALLED_SECONDS}):
            log.warning("stalled_transactions_ended", count=count)


def scrub(database: Database) -> bool:
    """Call it outside any transaction. False means that it must be called again later, as when a backup is running.

    PostgreSQL's own vacuum decides when its old rows go, so there is nothing to do there.
    """
    if not database.is_sqlite:
        return True
    try:
        with database.sole_writer(), closing(database.own_connection()) as connection:
            connection.execute(f"PRAGMA busy_timeout = {READER_WAIT_MILLISECONDS}")
            if not _empty_the_log(connection):
                return False
            if database.file.stat().st_size <= LARGEST_TO_REWRITE:
                connection.execute("VACUUM")
            return _empty_the_log(connection)
    except DatabaseAwayError:
        return False


def _empty_the_log(connection: sqlite3.Connection) -> bool:
    is_blocked, _, _ = connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
    return not is_blocked
