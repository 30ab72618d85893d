"""A connection to PostgreSQL that never waits for ever.

TCP's own limits do not see a silence that begins beyond a proxy, or a server that is frozen. A plain time limit
would cut short the statements that rightly take minutes. So after a silence, a new connection asks the server
whether it is still at work.
"""

import time
from contextlib import closing
from typing import Any, Self, TypeVar

import psycopg
from psycopg.abc import PQGen

T = TypeVar("T")
SILENCE_SECONDS = 5.0
# Behind a pooler a connection does not know its own server process, so any long statement of the service counts.
_IS_AT_WORK = """
    SELECT EXISTS (
        SELECT FROM pg_stat_activity
        WHERE datname = current_database() AND application_name = current_setting('application_name')
            AND state = 'active' AND wait_event_type IS DISTINCT FROM 'Client'
            AND query_start < clock_timestamp() - make_interval(secs => %s)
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
            wanted, heard_at = next(exchange), time.monotonic()
            while True:
                ready = yield wanted
                if ready:
                    heard_at = time.monotonic()
                elif time.monotonic() - heard_at > SILENCE_SECONDS:
                    # The answer may have come while the server was being asked.
                    if not self._server_is_at_work() and not (ready := (yield wanted)):
                        self.pgconn.finish()
                        raise psycopg.OperationalError(f"the connection was silent for {SILENCE_SECONDS:g} seconds")
                    heard_at = time.monotonic()
                wanted = exchange.send(ready)
        except StopIteration as end:
            result: T = end.value
            return result

    def _server_is_at_work(self) -> bool:
        if self._parameters is None:  # this is the connection that asks
            return False
        try:
            with closing(self.connect(**self._parameters)) as other:
                return other.execute(_IS_AT_WORK, [SILENCE_SECONDS / 2]).fetchone() == (True,)
        except psycopg.Error:
            return False
