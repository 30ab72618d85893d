"""Notices a storefront whose quotes keep being refused, as after an edit that removed a covariate which it sends."""

from bundlewise.learning.state import Learning
from bundlewise.schemas.base import SECOND
from bundlewise.store import refusals
from bundlewise.store.log import END_OF_TIME

ALARMING = 10
# Refusals are forgotten after so many good quotes in a row, or after so long without another.
GOOD_QUOTES, QUIET_TIME = 50, 3600 * SECOND


def watch_refusals(learning: Learning) -> int:
    """Updates the progress, and returns the time at which to look again."""
    learning.progress.refused_field = None
    with learning.database.read() as connection:
        if not (seen := refusals.find(connection, learning.key)):
            return END_OF_TIME
    good = learning.log.count(seen.latest_at, END_OF_TIME, at_most=GOOD_QUOTES)
    if good == GOOD_QUOTES or learning.now() >= seen.latest_at + QUIET_TIME:
        with learning.database.write() as connection:
            refusals.forget(connection, learning.key, seen)
        return END_OF_TIME
    if seen.number >= ALARMING:
        learning.progress.refused_field = seen.field
    return seen.latest_at + QUIET_TIME
