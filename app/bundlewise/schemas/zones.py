"""Time zones, and spans of time that are read in one."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, tzinfo
from functools import cache
from typing import Annotated
from zoneinfo import available_timezones

from pydantic import AfterValidator, WrapValidator

from bundlewise.errors import quoted
from bundlewise.schemas.base import Time

_zones = cache(available_timezones)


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
