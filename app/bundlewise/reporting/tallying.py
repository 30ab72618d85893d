"""What each quote adds to the reports."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from bundlewise.domain.outcomes import ADD_ONS_BOUGHT, CANCELLED, LEAD_BOUGHT, counts
from bundlewise.domain.quote import Quote
from bundlewise.domain.sales import Sale, sale_of
from bundlewise.pricing.data import Ints
from bundlewise.reporting.lift import MEASURES, cell_of, is_compared
from bundlewise.schemas.base import SECOND
from bundlewise.schemas.offers import BUNDLE
from bundlewise.store.tallies import Tally

Time = TypeVar("Time", int, Ints)
ArmSum = tuple[int, str, int, int, int]  # a time, a cell of the lift's table, and its measures

# The lengths of the stored periods, in seconds. Each divides the next.
PERIODS = (10, 600, 3600, 86_400, 604_800)
_A_MONDAY = 4 * 86_400 * SECOND
_OF_A_SALE = ("sales", "offered_add_ons", "took_add_ons", "cancellations", *Sale._fields)
_MEASURES, _NO_SALE = ("quotes", "bundled", "holdout", *_OF_A_SALE), (0,) * len(_OF_A_SALE)


def period_changes(*, added: Iterable[Quote], removed: Iterable[Quote] = ()) -> dict[int, dict[int, Tally]]:
    """What these quotes do to the tallies, by the length and then the start of each period."""
    signed = [(each, sign) for sign, some in ((1, added), (-1, removed)) for each in some if counts(each.reading)]
    if not signed:
        return {}
    quotes, signs = zip(*sorted(signed, key=lambda pair: pair[0].created_at), strict=True)
    names, table = _measures(quotes)
    table *= np.array(signs)[:, None]
    times, changes = np.array([quote.created_at for quote in quotes]), {}
    arms = [
        (quote.created_at, cell_of(quote), sign, profit, sign * (quote.decision.forecast or 0))
        for quote, sign, profit in zip(quotes, signs, table[:, _MEASURES.index("profit")], strict=True)
        if is_compared(quote)
    ]
    for seconds in PERIODS:  # each is added up from the one before
        times, firsts = np.unique(period_start(times, seconds), return_index=True)
        table, arms = np.add.reduceat(table, firsts), _by_period(arms, seconds)
        sums = (dict(compress(zip(names, row, strict=True), row)) for row in table.tolist())
        changes[seconds] = periods = {start: Tally(each, {}) for start, each in zip(times.tolist(), sums, strict=True)}
        for start, cell, *measures in arms:
            periods[start].arms.update({f"{cell} {name}": n for name, n in zip(MEASURES, measures, strict=True) if n})
    return changes


def period_start(time: Time, seconds: int) -> Time:
    return time - (time - _A_MONDAY) % (seconds * SECOND)


def _measures(quotes: Sequence[Quote]) -> tuple[list[str], NDArray[np.object_]]:
    """A row for each quote. They are Python's own integers, so that no sum of money can overflow."""
    names, columns = list(_MEASURES), list(zip(*map(_results, quotes), strict=True))
    by_key: dict[str, list[int | None]] = defaultdict(lambda: [None] * len(quotes))
    for row, quote in enumerate(quotes):
        for key, price in zip(quote.decision.keys, quote.typical_prices, strict=False):
            by_key[key][row] = price
    for key, prices in by_key.items():
        names += [f"shown {key}", f"price {key}"]
        columns += tuple([each is not None for each in prices]), tuple([each or 0 for each in prices])
    return names, np.array(columns, dtype=object).T


def _results(quote: Quote) -> tuple[int, ...]:
    """The values of _MEASURES."""
    decision, reading = quote.decision, quote.reading
    shown = 1, decision.lead == BUNDLE, quote.source == "holdout"
    if not reading & LEAD_BOUGHT:
        return *shown, *_NO_SALE
    took_add_ons = reading & ADD_ONS_BOUGHT > 0
    return *shown, 1, len(decision.add_ons) > 0, took_add_ons, reading & CANCELLED > 0, *sale_of(quote)


def _by_period(arms: Iterable[ArmSum], seconds: int) -> list[ArmSum]:
    totals: dict[tuple[int, str], tuple[int, int, int]] = {}
    for time, cell, count, profit, forecast in arms:
        earlier = totals.get(key := (period_start(time, seconds), cell), (0, 0, 0))
        totals[key] = earlier[0] + count, earlier[1] + profit, earlier[2] + forecast
    return [(*key, *total) for key, total in totals.items()]
