"""A quote's outcomes as bits. Position 0 is the lead, and the add-ons follow in the order shown.

Reports are merged with OR, and a purchase bit outranks a decline bit, so order and repeats cannot matter.
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bundlewise.pricing.data import Floats, Ints

# Each position's purchase bit. They come in runs of seven, around the bits that have other uses.
BOUGHT = tuple(1 << start + n for start in (0, 25, 41) for n in range(7))
DECLINED = 8  # a position's decline bit is this far above its purchase bit
LEAD_BOUGHT = 1
LEAD_DECLINED = 1 << DECLINED
PURCHASES = sum(BOUGHT)
ADD_ONS_BOUGHT = PURCHASES - LEAD_BOUGHT
ADD_ON_DECLINES = ADD_ONS_BOUGHT << DECLINED
CANCELLED = 1 << 7
REPORTED = PURCHASES | PURCHASES << DECLINED
VOID = 1 << 16
NEGOTIATED = 1 << 24
LATER = 1 << 40  # a sale after the booking has no lead. That position then says whether anything was bought.
TEACHES_NOTHING = VOID | NEGOTIATED

# A *reading* is the outcome as the learner takes it, with silence filled in, and these bits besides.
# It is 0 while the quote waits.
SILENCE_IGNORED = 1 << 15  # the offer had `unanswered: ignore` when the quote was first read
SHARED_CUSTOMER = 1 << 16  # its customer later proved to stand for many people
ANSWERED = 1 << 17
ADD_ONS_UNTRUSTED = 1 << 18  # they count in reports, but would mislead the learner
REPEAT = 1 << 19
BY_UNIT = 1 << 32  # it has quantities, and the tallies have those. Before format 0011 they did not.
KEPT_IN_A_READING = REPORTED | CANCELLED | LATER
_REASON, _REASONS = 20, 7 << 20


class Purchase(NamedTuple):
    """What the lift and the learner take from a quote's order, and from those of the sales that followed it."""

    profit: int = 0
    item: str | None = None
    from_extras: int = 0
    units: Mapping[str, int] | None = None


class Outcome(NamedTuple):
    """What has been reported of a quote, as far as learning needs it. The order itself has the rest."""

    bits: int = 0  # once there is an order, they follow from its first version
    item: str | None = None  # what was first bought of a page
    refunded: int | None = None  # the total so far
    cancelled_at: int | None = None
    profit: int | None = None
    extras_profit: int | None = None  # the part of it that ancillaries and packages brought
    units: Mapping[str, int] | None = None  # of the add-ons of which fewer were bought than quoted
    later_profit: int | None = None  # of the sales that followed this booking

    @property
    def purchase(self) -> Purchase:
        if self.profit is None:
            return NO_PURCHASE
        later = self.later_profit or 0
        return Purchase(self.profit + later, self.item, (self.extras_profit or 0) + later, self.units)


NO_PURCHASE, UNREPORTED = Purchase(), Outcome()


class Reason(IntEnum):
    """Why a quote does not count."""

    void = 1
    unanswered = 2
    feedback_silent = 3
    no_declines = 4
    sold_out = 5
    crawler = 6
    page_of_quotes = 7

    @property
    def bits(self) -> int:
        return self << _REASON


def counts(reading: Any) -> Any:
    """Whether a quote counts in learning and reports. It takes one reading, or an array of them."""
    return (reading > 0) & (reading & (REPEAT | _REASONS) == 0)


def is_sale(reading: int) -> bool:
    """Whether it was bought and is not void. It may still be left out of learning."""
    return bool(reading & LEAD_BOUGHT) and reading & _REASONS != Reason.void.bits


def why_left_out(reading: int) -> str | None:
    if not reading:
        return "waiting"
    if reading & _REASONS:
        return Reason((reading & _REASONS) >> _REASON).name
    return "repeated_search" if reading & REPEAT else None


def is_demand(reading: int) -> bool:
    """Whether a quote shows that someone wanted its stock, whatever became of it."""
    is_crawlers = reading & (_REASONS | LEAD_BOUGHT) == Reason.crawler.bits
    return reading > 0 and not reading & REPEAT and reading & _REASONS != Reason.void.bits and not is_crawlers


def is_left_out_in_doubt(reading: int) -> bool:
    """Whether it was a request that got prices, and does not count because its outcome is not to be trusted."""
    return reading & _REASONS not in (0, Reason.void.bits, Reason.sold_out.bits)


def is_sold_out(reading: Any) -> Any:
    """It is false for a repeated search."""
    return reading & (REPEAT | _REASONS) == Reason.sold_out.bits


@lru_cache(maxsize=4096)
def decode(bits: int, count: int) -> tuple[bool | None, ...]:
    """For each position: bought, declined, or None. An add-on is observed only when the lead was bought."""
    if count and not bits & (LEAD_BOUGHT | LATER):
        return (False if bits & LEAD_DECLINED else None, *[None] * (count - 1))
    return tuple(True if bits & bit else False if bits >> DECLINED & bit else None for bit in BOUGHT[:count])


def first_positions(counts: Ints) -> Ints:
    """The purchase bits of so many positions."""
    return np.cumsum((0, *BOUGHT))[counts]


def observed(readings: Ints, position: int) -> Floats:
    """What the learner takes from each reading at one position: 1, 0, or NaN."""
    bought, known = (each & BOUGHT[position] > 0 for each in (readings, readings | readings >> DECLINED))
    if position:
        known &= (readings & (LEAD_BOUGHT | LATER) > 0) & (readings & ADD_ONS_UNTRUSTED == 0)
    else:
        known &= readings & LATER == 0
    return np.where(known, bought, np.nan)


def encode(answers: Sequence[bool | None], *, is_later: bool = False) -> int:
    """One message's bits. Buying an add-on implies buying the lead; declining the lead says nothing of add-ons."""
    if answers[0] is False:
        return LEAD_DECLINED
    bits = LATER | LEAD_DECLINED * (False in answers and True not in answers) if is_later else 0
    for bit, answer in zip(BOUGHT, answers, strict=False):
        if answer is not None:
            bits |= bit | LEAD_BOUGHT if answer else bit << DECLINED
    return bits


def with_one_of_each(bits: int, add_ons: Mapping[str, int], exclusions: Sequence[Sequence[str]]) -> int:
    """Of rivals that were bought the dearest stands, or the last shown of equals. The rest are declined."""
    for members in _purchase_bits(add_ons, exclusions):
        prices = zip(add_ons.values(), BOUGHT[1:], strict=False)
        if bought := [(price, bit) for price, bit in prices if bits & members & bit]:
            bits = bits & ~members | max(bought)[1] | members << DECLINED
    return bits


def declines_an_add_on(bits: int, add_ons: Mapping[str, int], exclusions: Sequence[Sequence[str]]) -> bool:
    """Buying its rival does not count, since that says nothing of whether the storefront reports declines."""
    for members in _purchase_bits(add_ons, exclusions) if exclusions else ():
        bits &= ~(members << DECLINED if bits & members else 0)
    return bool(bits & ADD_ON_DECLINES)


def _purchase_bits(add_ons: Mapping[str, int], exclusions: Sequence[Sequence[str]]) -> list[int]:
    """A member that was sold out has no price, and so no position."""
    bits = dict(zip(add_ons, BOUGHT[1:], strict=False))
    return [sum(bits.get(name, 0) for name in members) for members in exclusions]
