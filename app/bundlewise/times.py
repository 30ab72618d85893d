"""Times as they are stored and sent, time zones, and the periods for which prices are held."""

import re
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cache, lru_cache
from importlib.resources import files
from typing import Annotated, NamedTuple, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)

from bundlewise.errors import quoted
from bundlewise.validation import Request

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)
SECOND = 1_000_000
DAY = 86_400 * SECOND

END_OF_TIME = 2**62
CLOCKS_DIFFER_BY = 300 * SECOND  # at most, between a seller's systems and ours


def _spelled_out(value: object) -> object:
    """Pydantic would take 20270104 for seconds since 1970, and a day for its first moment."""
    if isinstance(value, datetime):
        return value
    if not isinstance(value, str) or not re.match(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d", value):
        raise ValueError(f"{quoted(value)} is not a time. Write it like 2027-01-04T10:30:00Z")
    return re.sub(
        r"(?<=:\d\d) (?=\d\d:\d\d$)|(?<=\d{3}) (?=\d\d:\d\d$)", "+", value
    )  # in an address, + becomes a space


def _in_utc(time: datetime) -> datetime:
    return time if time.tzinfo else time.replace(tzinfo=UTC)


Time = Annotated[datetime, BeforeValidator(_spelled_out), AfterValidator(_in_utc)]


def to_micros(time: datetime) -> int:
    """Times are stored as microseconds since 1970."""
    return (time - EPOCH) // MICROSECOND


def from_micros(micros: int) -> datetime:
    return EPOCH + micros * MICROSECOND


def time_text(micros: int) -> str:
    return from_micros(micros).isoformat().replace("+00:00", "Z")


@cache
def _zones() -> frozenset[str]:
    """`Factory` is a placeholder for machines whose zone has not been set."""
    return frozenset(files("tzdata").joinpath("zones").read_text().split()) - {"Factory"}


@cache
def zone_named(name: str) -> ZoneInfo:
    """Reads the tzdata package. `ZoneInfo(name)` prefers the host's data, which may differ between replicas.

    Earlier versions stored names that only a host knows, such as `localtime`. They stand for UTC.
    """
    key = name if name in _zones() else "UTC"
    with files("tzdata").joinpath(f"zoneinfo/{key}").open("rb") as file:
        return ZoneInfo.from_file(file, key)


def _is_a_zone(name: str) -> str:
    if name not in _zones():
        raise ValueError(f"{quoted(name)} is no IANA time zone. Use a name such as Europe/Berlin")
    return name


Zone = Annotated[str, AfterValidator(_is_a_zone)]


def _as_given(value: object, read: Callable[[object], datetime]) -> datetime:
    time = read(value)
    has_offset = (
        value.tzinfo if isinstance(value, datetime) else re.search(r"([Zz]|[+ -]\d\d(:?\d\d)?)$", str(value)[16:])
    )
    return time if has_offset else time.replace(tzinfo=None)


LocalTime = Annotated[Time, WrapValidator(_as_given)]  # it stays without an offset if it came without one


def in_zone(time: datetime, zone: tzinfo = UTC) -> datetime:
    return time if time.tzinfo else time.replace(tzinfo=zone)


class OpenSpan(Request):
    start: LocalTime | None = Field(None, alias="from", description="Without an offset, it is in the offer's zone.")
    end: LocalTime | None = Field(None, alias="to")

    def in_micros(self, zone: tzinfo) -> tuple[int | None, int | None]:
        start, end = (to_micros(in_zone(each, zone)) if each else None for each in (self.start, self.end))
        return start, end

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.start and self.end and in_zone(self.start) > in_zone(self.end):
            raise ValueError("from: must not be after to. Swap them")
        return self


class Span(OpenSpan):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"from": "2027-01-04T09:00:00Z", "to": "2027-01-04T15:00:00Z"}]}
    )

    start: LocalTime = Field(alias="from", description="Without an offset, it is in the offer's zone.")
    end: LocalTime = Field(alias="to", description="Quotes made at either end are included.")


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


# Dates are kept as days since 1970.
_FIRST_DAY = EPOCH.toordinal()
PLAUSIBLE_YEARS = range(2000, 2111)


def to_days(day: date) -> int:
    return day.toordinal() - _FIRST_DAY


@lru_cache(maxsize=4096)
def date_text(days: int) -> str:
    return date.fromordinal(days + _FIRST_DAY).isoformat()


@lru_cache(maxsize=20_000)
def local_date(time: int, zone: ZoneInfo) -> int:
    return to_days(from_micros(time).astimezone(zone).date())


@lru_cache(maxsize=4096)
def end_of_date(days: int, zone: ZoneInfo) -> int:
    """The midnight at which the next date begins."""
    return to_micros(datetime.fromordinal(days + 1 + _FIRST_DAY).replace(tzinfo=zone))


def read_date(value: object) -> date:
    problem = f"{quoted(value)} is not a date. Write it like 2027-03-13"
    if not re.fullmatch(r"\d{4}-\d\d-\d\d", text := str(value)):
        raise ValueError(problem)
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ValueError(problem) from None


def _near_today(day: date) -> date:
    if day.year not in PLAUSIBLE_YEARS:
        raise ValueError(f"{day.isoformat()} is too far from today. Check its year")
    return day


def _date_or_time(value: object, read_time: Callable[[object], datetime]) -> date:
    return read_date(value) if len(str(value)) <= len("2027-03-13") else read_time(value)


Date = Annotated[
    date, PlainValidator(read_date), AfterValidator(_near_today), WithJsonSchema({"type": "string", "format": "date"})
]
RecentLocalTime = Annotated[LocalTime, AfterValidator(_near_today)]
DateOrTime = Annotated[
    LocalTime,
    WrapValidator(_date_or_time),
    WithJsonSchema({"anyOf": [{"type": "string", "format": "date"}, {"type": "string", "format": "date-time"}]}),
]
