"""What is put into the holdout as a whole: a customer, the dates whose stock a quote draws on, or a period.

Customers who share stock take it from each other, and those who see one public price cannot be told apart.
"""

from collections.abc import Sequence
from typing import NamedTuple

from bundlewise.calendar.stock import Use
from bundlewise.times import DAY

DAYS_A_BLOCK = 7  # of dates that are held out together, where one purchase spans several
_A_MONDAY, _GOLDEN_RATIO = 4, 0.6180339887498949


class Blocks(NamedTuple):
    """Runs of local dates, numbered from a Monday."""

    days: int
    offset: int  # of local time from UTC

    def holding(self, time: int) -> int:
        return ((time + self.offset) // DAY - _A_MONDAY) // self.days

    def first(self, uses: Sequence[Use]) -> int:
        return self.holding(min([use.closes_at for use in uses]))

    def end(self, block: int) -> int:
        return ((block + 1) * self.days + _A_MONDAY) * DAY - self.offset


class Unit(NamedTuple):
    """Its name is `customer`, `date` or `period`. Its numbers are a cluster, the `Blocks`, or the period's number."""

    name: str
    numbers: tuple[int, ...]

    @classmethod
    def read(cls, text: str) -> "Unit":
        name, *numbers = text.split()
        return cls(name, tuple(map(int, numbers)))

    def __str__(self) -> str:
        return " ".join(map(str, (self.name, *self.numbers)))


def is_held_out(offer_id: int, number: int, holdout: float) -> bool:
    """For a block or a period. Steps of the golden ratio spread the holdout evenly over seasons and weekdays."""
    return (offer_id % 1009 / 1009 + number * _GOLDEN_RATIO) % 1 < holdout


def spans_dates(uses: Sequence[Use], offset: int) -> bool:
    return len({(use.closes_at + offset) // DAY for use in uses}) > 1
