"""A quote's outcomes as bits. Position 0 is the lead, and the add-ons follow in the order shown.

Reports are merged with OR, and a purchase bit outranks a decline bit, so order and repeats cannot matter.
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bundlewise.pricing.data import Floats, Ints

DECLINED = 8  # a position's decline bit is this far above its purchase bit
LEAD_BOUGHT = 1
LEAD_DECLINED = 1 << DECLINED
PURCHASES = 0x7F
ADD_ONS_BOUGHT = 0x7E
ADD_ON_DECLINES = ADD_ONS_BOUGHT << DECLINED
CANCELLED = 1 << 7
REPORTED = PURCHASES | PURCHASES << DECLINED
VOID = 1 << 16
NEGOTIATED = 1 << 24
TEACHES_NOTHING = VOID | NEGOTIATED

# A *reading* is the outcome as the learner takes it, with silence filled in, and these bits besides.
# It is 0 while the quote waits.
SILENCE_IGNORED = 1 << 15  # the offer had `unanswered: ignore` when the quote was first read
SHARED_CUSTOMER = 1 << 16  # its customer later proved to stand for many people
ANSWERED = 1 << 17
ADD_ONS_UNTRUSTED = 1 << 18  # they count in reports, but would mislead the learner
REPEAT = 1 << 19
_REASON, _REASONS = 20, 7 << 20


class Purchase(NamedTuple):
    """What the lift takes from a quote's order."""

    profit: int = 0
    item: str | None = None


class Outcome(NamedTuple):
    """What has been reported of a quote, as far as learning needs it. The order itself has the rest."""

    bits: int = 0  # once there is an order, they follow from its first version
    item: str | None = None  # what was first bought of a page
    refunded: int | None = None  # the total so far
    cancelled_at: int | None = None
    profit: int | None = None

    @property
    def purchase(self) -> Purchase:
        return NO_PURCHASE if self.profit is None else Purchase(self.profit, self.item)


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
    if not count:
        return ()
    if not bits & LEAD_BOUGHT:
        return (False if bits & LEAD_DECLINED else None, *[None] * (count - 1))
    return tuple(True if bits >> i & 1 else False if bits >> DECLINED + i & 1 else None for i in range(count))


def observed(readings: Ints, position: int) -> Floats:
    """What the learner takes from each reading at one position: 1, 0, or NaN."""
    bought, known = readings >> position & 1, (readings | readings >> DECLINED) >> position & 1
    if position:
        known &= readings & (LEAD_BOUGHT | ADD_ONS_UNTRUSTED) == LEAD_BOUGHT
    return np.where(known, bought, np.nan)


def encode(answers: Sequence[bool | None]) -> int:
    """One message's bits. Buying an add-on implies buying the lead; declining the lead says nothing of add-ons."""
    if answers[0] is False:
        return LEAD_DECLINED
    bits = 0
    for position, answer in enumerate(answers):
        if answer is not None:
            bits |= 1 << position | LEAD_BOUGHT if answer else 1 << DECLINED + position
    return bits


def with_one_of_each_group(bits: int, add_ons: Mapping[str, int], groups: Sequence[Sequence[str]]) -> int:
    """Of the members bought the dearest stands, or the last shown of equals, and the others are declined."""
    for members in _purchase_bits(add_ons, groups):
        prices = enumerate(add_ons.values(), start=1)
        if bought := [(price, 1 << position) for position, price in prices if bits & members & 1 << position]:
            bits = bits & ~members | max(bought)[1] | members << DECLINED
    return bits


def declines_an_add_on(bits: int, add_ons: Mapping[str, int], groups: Sequence[Sequence[str]]) -> bool:
    """Buying a tier's rival does not count, since it says nothing of whether the storefront reports declines."""
    for members in _purchase_bits(add_ons, groups) if groups else ():
        bits &= ~(members << DECLINED if bits & members else 0)
    return bool(bits & ADD_ON_DECLINES)


def _purchase_bits(add_ons: Mapping[str, int], groups: Sequence[Sequence[str]]) -> list[int]:
    """A member that was sold out has no price, and so no position."""
    return [sum(2 << position for position, name in enumerate(add_ons) if name in group) for group in groups]
