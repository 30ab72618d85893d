"""Many rows in one statement. A statement for each row would cost more than all the rest of a quote."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any

import orjson

from bundlewise.store.engine.database import Connection, write_settings
from bundlewise.store.engine.direct import SHARED_LOCK_WAIT_SECONDS, DirectWriter

# SQLite prepares and keeps a statement for each number of rows.
_SQLITE_ROWS = 100
AnyConnection = Connection | DirectWriter


def fits_one_statement(connection: AnyConnection, rows: int) -> bool:
    return connection.dialect.name != "sqlite" or rows <= _SQLITE_ROWS


def execute(
    connection: AnyConnection, statement: str, types: tuple[str, ...], rows: Sequence[Sequence[Any]]
) -> Iterator[Any]:
    """Yields the cursors of a statement in which `{rows}` selects the rows, as `column1`, `column2` and so on.

    `{locked}` stands for a lock on the rows read, where the database needs one. `{without_waiting}` follows `{rows}`
    in a statement that runs outside a transaction, and gives it `write_settings` at no extra round trip.
    """
    if connection.dialect.name == "sqlite":
        for start in range(0, len(rows), _SQLITE_ROWS):
            some = rows[start : start + _SQLITE_ROWS]
            text = _for_sqlite(statement, len(types), len(some))
            yield connection.exec_driver_sql(text, tuple(chain.from_iterable(some)))
    elif rows:
        as_json = orjson.dumps(rows, default=tuple).decode()
        yield connection.exec_driver_sql(_for_postgresql(statement, types), (as_json,))


@lru_cache(maxsize=1024)
def _for_sqlite(statement: str, width: int, count: int) -> str:
    row = f"({','.join('?' * width)})"
    return statement.format(rows=f"VALUES {','.join([row] * count)}", locked="", without_waiting="")


@lru_cache(maxsize=64)
def _for_postgresql(statement: str, types: tuple[str, ...]) -> str:
    columns = ", ".join(f"(r->>{i})::{kind} AS column{i + 1}" for i, kind in enumerate(types))
    return statement.format(
        rows=f"SELECT {columns} FROM jsonb_array_elements(%s::jsonb) AS r",
        # One order for all, since transactions that lock the same rows in different orders deadlock.
        locked="ORDER BY q.tenant_id, q.quote_id FOR NO KEY UPDATE OF q",
        without_waiting=f"WHERE (SELECT {write_settings(SHARED_LOCK_WAIT_SECONDS)}) IS NOT NULL",
    )
