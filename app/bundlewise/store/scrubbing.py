"""Takes what has been erased out of the database's files.

SQLite overwrites what it deletes (`secure_delete`), but its log keeps old pages until it is emptied. And when it moves
rows between pages, it leaves a stray copy of about one in 300, which only a rewrite of the whole file removes.
"""

import sqlite3
from contextlib import closing

from bundlewise.store.engine.database import Database
from bundlewise.store.engine.failures import DatabaseAwayError

# Quotes wait while a file is rewritten, which takes about a second at this size.
LARGEST_TO_REWRITE = 64 * 2**20
# They also wait while the log's readers are waited for.
READER_WAIT_MILLISECONDS = 200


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
