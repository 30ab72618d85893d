"""The periods for which prices are held."""

from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from bundlewise.schemas.base import DAY, MICROSECOND, SECOND, from_micros, to_micros


class Period(NamedTuple):
    number: int
    start: int
    end: int


def period_at(time: int, seconds: int, zone: ZoneInfo) -> Period:
    """Short periods start afresh at each local midnight.

    Those of a day or more are counted on the wall clock from a Monday, so a day is one period even if it has 25 hours.
    """
    length, monday = seconds * SECOND, datetime(1970, 1, 5, tzinfo=zone)

    def on_the_wall(number: int) -> int:
        return to_micros(monday + timedelta(microseconds=number * max(length, DAY)))

    number = (from_micros(time).astimezone(zone) - monday) // MICROSECOND // max(length, DAY)
    number += (time >= on_the_wall(number + 1)) - (time < on_the_wall(number))  # the wall clock skips and repeats hours
    start, end = on_the_wall(number), on_the_wall(number + 1)
    if length >= DAY:
        return Period(number, start, end)
    passed = (time - start) // length
    return Period(number * -(-DAY // length) + passed, start + passed * length, min(start + (passed + 1) * length, end))


def standard_offset(zone: ZoneInfo) -> int:
    """How far the zone is ahead of UTC without summer time, in microseconds."""
    return min(datetime(2026, month, 15, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7)) // MICROSECOND
