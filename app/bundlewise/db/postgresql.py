"""A connection to PostgreSQL that never waits for ever.

TCP's own limits do not see a silence that begins beyond a proxy. A plain time limit would cut short the statements
that rightly take minutes. So during a silence, new connections ask the server whether it is at work. Only a clear no
ends the wait: a question that is refused or queued says nothing about the statement.
"""

import time
from contextlib import closing
from typing import Any, Self, TypeVar

import psycopg
from psycopg.abc import PQGen

T = TypeVar("T")
# The server is asked twice in this time, since a pooler may have passed the statement on just before the first time.
SILENCE_SECONDS = 5.0
LONGEST_UNEXPLAINED_SECONDS = 600.0
# Behind a pooler a connection does not know its own server process, so any long statement of its role counts.
# With `track_activities` off there is no start, but the wait is still shown.
_IS_AT_WORK = """
    SELECT EXISTS (
        SELECT FROM pg_stat_activity
        WHERE datname = current_database() AND usename = session_user AND backend_type = 'client backend'
            AND pid <> pg_backend_pid() AND wait_event_type IS DISTINCT FROM 'Client'
            AND (state = 'disabled' OR state = 'active' AND query_start < clock_timestamp() - make_interval(secs => %s))
    )
"""


class WatchedConnection(psycopg.Connection[Any]):
    _parameters: dict[str, Any] | None = None

    @classmethod
    def open(cls, parameters: dict[str, Any]) -> Self:
        connection = cls.connect(**parameters)
        connection._parameters = parameters
        return connection

    def wait(self, gen: PQGen[T], *arguments: Any, **options: Any) -> T:
        """psycopg passes every exchange through here, and resumes it ten times a second even if nothing has come."""
        return super().wait(self._until_silent(gen), *arguments, **options)

    def _until_silent(self, exchange: PQGen[T]) -> PQGen[T]:
        try:
            wanted, denials = next(exchange), 0
            asked_at = heard_at = time.monotonic()
            while True:
                if ready := (yield wanted):
                    asked_at = heard_at = time.monotonic()
                    denials = 0
                elif denials == 2 or time.monotonic() - heard_at > LONGEST_UNEXPLAINED_SECONDS:
                    self.pgconn.finish()
                    raise psycopg.OperationalError(f"the connection was silent for {time.monotonic() - heard_at:.0f} s")
                elif time.monotonic() - asked_at > SILENCE_SECONDS / 2:
                    is_at_work, asked_at = self._server_is_at_work(), time.monotonic()
                    if is_at_work:
                        heard_at, denials = asked_at, 0
                    elif is_at_work is not None:
                        denials += 1
                wanted = exchange.send(ready)
        except StopIteration as end:
            result: T = end.value
            return result

    def _server_is_at_work(self) -> bool | None:
        """None if the server cannot be asked."""
        if self._parameters is None:  # this is the connection that asks
            return False
        try:
            with closing(self.connect(**self._parameters)) as other:
                return other.execute(_IS_AT_WORK, [SILENCE_SECONDS / 4]).fetchone() == (True,)
        except psycopg.Error:
            return None
