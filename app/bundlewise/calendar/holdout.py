"""What is put into the holdout as a whole: a customer, the dates whose stock a quote draws on, or a period.

Customers who share stock take it from each other, and those who see one public price cannot be told apart.
"""

from collections.abc import Sequence
from typing import NamedTuple

from bundlewise.calendar.stock import Use, first_date
from bundlewise.offers.offer import Offer
from bundlewise.times import DAY

DAYS_A_BLOCK = 7  # of dates that are held out together, where one purchase spans several
_A_MONDAY, _GOLDEN_RATIO = 4, 0.6180339887498949


class Blocks(NamedTuple):
    """Runs of local dates, numbered from a Monday."""

    days: int
    offset: int  # of local time from UTC, which says when a block has closed

    def holding(self, date: int) -> int:
        return (date - _A_MONDAY) // self.days

    def first(self, uses: Sequence[Use]) -> int:
        return self.holding(first_date(uses))

    def first_date(self, block: int) -> int:
        return block * self.days + _A_MONDAY

    def end(self, block: int) -> int:
        return self.first_date(block + 1) * DAY - self.offset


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


def blocks_of(offer: Offer, uses: Sequence[Use]) -> Blocks:
    """Until the offer has had stock, the request speaks for itself."""
    return Blocks(offer.stock_days or (DAYS_A_BLOCK if spans_dates(uses) else 1), offer.utc_offset)


def spans_dates(uses: Sequence[Use]) -> bool:
    return len({use.date for use in uses}) > 1


def is_date_held_out(offer: Offer, date: int) -> bool:
    if not offer.definition.sells_out or not offer.definition.holdout:
        return False
    block = Blocks(offer.stock_days or 1, offer.utc_offset).holding(date)
    return is_held_out(offer.key.offer_id, block, offer.definition.holdout)
