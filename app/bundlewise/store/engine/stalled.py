"""Ends the service's own writes to PostgreSQL whose process has vanished in the middle of a statement.

The server's `idle_in_transaction_session_timeout` runs between statements only. A session that waits for the rest of
a statement, or for its answer to be read, counts as active, and keeps its locks for as long as its socket is open.
"""

import sqlalchemy as sa

from bundlewise.logs import log
from bundlewise.store.engine import database as database_module
from bundlewise.store.engine.database import WRITER_MARK, Database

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


def end_stalled_transactions(database: Database) -> None:
    if database.is_sqlite:
        return
    with database.read() as connection:
        if count := connection.scalar(_END_STALLED, {"mark": WRITER_MARK, "seconds": database_module.STALLED_SECONDS}):
            log.warning("stalled_transactions_ended", count=count)
