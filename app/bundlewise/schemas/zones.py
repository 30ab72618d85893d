"""Time zones, and spans of time that are read in one."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, tzinfo
from functools import cache
from importlib.resources import files
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, WrapValidator

from bundlewise.errors import quoted
from bundlewise.schemas.base import Time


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
