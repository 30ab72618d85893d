from datetime import UTC, datetime
from typing import Annotated

from fastapi import Depends
from pydantic import Field

from bundlewise.api.routing import Shared, keyed_router
from bundlewise.db import clock
from bundlewise.db.database import Database
from bundlewise.errors import InvalidError, NotFoundError
from bundlewise.times import Time, from_micros, to_micros
from bundlewise.validation import Request

LATEST = datetime(2100, 1, 1, tzinfo=UTC)
router, admin_router = keyed_router("Test clock", admin=False), keyed_router("Test clock")


class Clock(Request):
    now: Time = Field(examples=["2027-01-04T00:00:00Z"])


async def _on_a_test_clock(services: Shared) -> Database:
    if not services.settings.test_clock:
        raise NotFoundError("This service runs on the real clock. Start one with `bundlewise serve --test-clock`.")
    return services.database


OnTestClock = Annotated[Database, Depends(_on_a_test_clock)]


@router.get("/clock")
async def get_clock(database: OnTestClock) -> Clock:
    """The time on the test clock. It is a 404 unless the service was started with `--test-clock`."""
    return Clock(now=from_micros(database.now()))


@admin_router.put("/clock")
def move_clock(wanted: Clock, database: OnTestClock) -> Clock:
    """Moves the test clock forward, for all tenants. A time that has passed changes nothing."""
    if wanted.now >= LATEST:
        raise InvalidError(f"now: the clock cannot be moved back, so it stops before {LATEST.year}. Check the year.")
    return Clock(now=from_micros(clock.move(database, to_micros(wanted.now))))
