"""What each quote adds to the reports.

The sums have the money of each ancillary under "MEASURE NAME", and the rest is the focal product's. "split" counts the
sales that are in those too, which those from before format 0007 are not. "uncounted_profit" is the part of the profit
that comes from quotes which are not among the "quotes". "doubted" and "doubted_sales" serve the search for floods.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import compress

from bundlewise.domain.outcomes import (
    ADD_ONS_BOUGHT,
    BOOKED,
    CANCELLED,
    LEAD_BOUGHT,
    counts,
    is_left_out_in_doubt,
    is_sale,
)
from bundlewise.domain.quote import Quote
from bundlewise.domain.sales import Sale, sales_by_product
from bundlewise.reporting.lift import MEASURES, cells_of
from bundlewise.schemas.base import SECOND
from bundlewise.schemas.offers import BUNDLE
from bundlewise.store.tallies import Tally

ArmSum = tuple[int, str, int, int, int]  # a time, a cell of the lift's table, and its measures

# The lengths of the stored periods, in seconds. Each divides the next.
PERIODS = (10, 600, 3600, 86_400, 604_800)
_A_MONDAY = 4 * 86_400 * SECOND


def period_changes(*, added: Iterable[Quote], removed: Iterable[Quote] = ()) -> dict[int, dict[int, Tally]]:
    """What these quotes do to the tallies, by the length and then the start of each period."""
    by_start: dict[int, dict[str, int]] = defaultdict(lambda: defaultdict(int))
    arms: list[ArmSum] = []
    for sign, some in ((1, added), (-1, removed)):
        for quote in (each for each in some if each.reading):
            sums, profit = by_start[period_start(quote.created_at, PERIODS[0])], 0
            if counts(quote.reading):
                _add_counts(sums, quote, sign)
            elif is_left_out_in_doubt(quote.reading) and quote.decision.alternatives:
                sums["doubted"] += sign
                sums["doubted_sales"] += sign * (quote.reading & LEAD_BOUGHT)
            if is_sale(quote.reading):
                profit = add_money(sums, quote, sign)
                if not counts(quote.reading):
                    sums["uncounted_profit"] += sign * profit
            for cell, count, gain, forecast in cells_of(quote, profit) if quote.holdout else ():
                arms.append((quote.created_at, cell, sign * count, sign * gain, sign * forecast))
    return _for_each_length(by_start, arms)


def money_changes(sales: Iterable[Quote]) -> dict[int, dict[int, Tally]]:
    """The same for bringing the money of these quotes up to date, and nothing else."""
    by_start: dict[int, dict[str, int]] = defaultdict(lambda: defaultdict(int))
    for quote in sales:
        add_unbooked_money(by_start[period_start(quote.created_at, PERIODS[0])], quote)
    return _for_each_length(by_start, [])


def add_unbooked_money(sums: dict[str, int], quote: Quote) -> None:
    """Adds the sale as it stands, and takes off what the tallies have of it."""
    for sign, version in ((1, quote.as_it_stands()), (-1, quote)):
        if is_sale(version.reading):
            profit = add_money(sums, version, sign)
            sums["uncounted_profit"] += sign * profit * (not counts(quote.reading))


def period_start(time: int, seconds: int) -> int:
    return time - (time - _A_MONDAY) % (seconds * SECOND)


def add_money(sums: dict[str, int], quote: Quote, sign: int = 1) -> int:
    """Adds a sale to sums that default to 0, and returns its profit."""
    profit, is_split = 0, quote.reading & BOOKED
    for place, (product, sale) in enumerate(sales_by_product(quote).items()):
        profit += sale.profit
        for measure, amount in compress(zip(Sale._fields, sale, strict=True), sale):
            sums[measure] += sign * amount
            if place and is_split:
                sums[f"{measure} {product}"] += sign * amount
    if quote.reading & CANCELLED:
        sums["cancellations"] += sign
    return profit


def _add_counts(sums: dict[str, int], quote: Quote, sign: int) -> None:
    decision, reading = quote.decision, quote.reading
    sums["quotes"] += sign
    if decision.lead == BUNDLE:
        sums["bundled"] += sign
    if quote.source == "holdout":
        sums["holdout"] += sign
    for key, price in zip(decision.keys, quote.typical_prices, strict=True):
        sums["shown " + key] += sign
        sums["price " + key] += sign * price
    if reading & LEAD_BOUGHT:
        sums["sales"] += sign
        if reading & BOOKED:
            sums["split"] += sign
        if decision.add_ons:
            sums["offered_add_ons"] += sign
        if reading & ADD_ONS_BOUGHT:
            sums["took_add_ons"] += sign


def _for_each_length(by_start: dict[int, dict[str, int]], arms: list[ArmSum]) -> dict[int, dict[int, Tally]]:
    changes = {}
    for seconds in PERIODS if by_start else ():  # each is added up from the one before
        by_start, arms = _longer(by_start, seconds), _by_period(arms, seconds)
        changes[seconds] = periods = {start: Tally(sums, {}) for start, sums in by_start.items()}
        for start, cell, *measures in arms:
            periods[start].arms.update({f"{cell} {name}": n for name, n in zip(MEASURES, measures, strict=True) if n})
    return changes


def _longer(by_start: dict[int, dict[str, int]], seconds: int) -> dict[int, dict[str, int]]:
    totals: dict[int, dict[str, int]] = {}
    for time, sums in by_start.items():
        if (total := totals.get(start := period_start(time, seconds))) is None:
            totals[start] = dict(sums)
        else:
            for name, value in sums.items():
                total[name] = total.get(name, 0) + value
    return totals


def _by_period(arms: Iterable[ArmSum], seconds: int) -> list[ArmSum]:
    totals: dict[tuple[int, str], tuple[int, int, int]] = {}
    for time, cell, count, profit, forecast in arms:
        earlier = totals.get(key := (period_start(time, seconds), cell), (0, 0, 0))
        totals[key] = earlier[0] + count, earlier[1] + profit, earlier[2] + forecast
    return [(*key, *total) for key, total in totals.items()]
