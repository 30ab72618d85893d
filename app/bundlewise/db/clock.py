"""The test clock. It is kept as its distance from the real time, so between moves it runs at normal speed."""

import sqlalchemy as sa

from bundlewise.db.database import Database, real_time
from bundlewise.db.tables import learning, quotes, test_clock
from bundlewise.errors import ConflictError


def choose(database: Database, *, is_test: bool) -> None:
    """Marks the database for the kind of clock that a starting service has, or refuses it."""
    with database.read() as connection:
        if (connection.scalar(sa.select(test_clock.c.ahead)) is not None) == is_test:
            return
    with database.write() as connection:
        if not is_test:
            if connection.scalar(sa.select(test_clock.c.ahead)):
                detail = f"The clock of {database.address} has been moved. Add --test-clock, or use another database."
                raise ConflictError(detail)
            connection.execute(test_clock.delete().where(test_clock.c.ahead == 0))
        elif connection.scalar(sa.select(sa.exists(quotes.select()) | sa.exists().where(learning.c.quotes_read > 0))):
            raise ConflictError(
                f"{database.address} has real quotes, which moving its clock would expire. "
                "Leave out --test-clock, or set BUNDLEWISE_DATABASE_URL to a database for tests."
            )
        else:
            connection.exec_driver_sql("INSERT INTO test_clock (one, ahead) VALUES (1, 0) ON CONFLICT DO NOTHING")


def follow(database: Database) -> None:
    """Takes in the moves that other processes have made."""
    with database.read() as connection:
        ahead = connection.scalar(sa.select(test_clock.c.ahead))
    database.clock_ahead = max(database.clock_ahead, ahead or 0)


def move(database: Database, time: int) -> int:
    """Returns the time afterwards. A time that has passed changes nothing."""
    with database.write() as connection:
        ahead = time - real_time()
        has_moved = connection.execute(
            test_clock.update().where(test_clock.c.ahead < ahead).values(ahead=ahead)
        ).rowcount
    follow(database)
    return time if has_moved else database.now()
