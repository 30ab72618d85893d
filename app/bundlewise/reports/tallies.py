"""Sums over the quotes of each period, so that a report need not read the quotes.

"profit" is that of the quotes that count, as the learner last read it. The books are in `orders.order_table`.
"doubted" and "doubted_sales" serve the search for floods. A later sale's money is in its booking's profit.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from operator import add as plus
from typing import NamedTuple

import orjson
import sqlalchemy as sa

from bundlewise.db import bulk
from bundlewise.db.database import Connection
from bundlewise.db.tables import of_offer, tallies
from bundlewise.names import OfferKey
from bundlewise.offers.definition import BUNDLE
from bundlewise.quotes.outcomes import (
    ADD_ONS_BOUGHT,
    BY_UNIT,
    LEAD_BOUGHT,
    NO_PURCHASE,
    counts,
    is_left_out_in_doubt,
    is_sale,
)
from bundlewise.quotes.quote import Quote
from bundlewise.reports.lift import MEASURES, cells_of
from bundlewise.times import SECOND

ArmSum = tuple[int, str, Sequence[int]]  # a time, a cell of the lift's table, and its measures

# The lengths of the stored periods, in seconds. Each divides the next.
PERIODS = (10, 600, 3600, 86_400, 604_800)
_A_MONDAY = 4 * 86_400 * SECOND


class Tally(NamedTuple):
    sums: dict[str, int]
    arms: dict[str, int]  # the sums behind the lift

    def add(self, other: "Tally") -> None:
        for mine, theirs in zip(self, other, strict=True):
            for name, value in theirs.items():
                mine[name] = mine.get(name, 0) + value


_SUMS = sa.select(tallies.c.start, tallies.c.sums).where(
    *(tallies.c[name] == sa.bindparam(name) for name in ("tenant_id", "offer_id", "seconds")),
    tallies.c.start >= sa.bindparam("start"),
    tallies.c.start < sa.bindparam("stop"),
)
_WITH_ARMS = _SUMS.add_columns(tallies.c.arms)
_PUT = """
    INSERT INTO tallies (tenant_id, offer_id, seconds, start, sums, arms) {rows}
    ON CONFLICT (tenant_id, offer_id, seconds, start) DO UPDATE SET sums = excluded.sums, arms = excluded.arms
"""


def add(connection: Connection, offer: OfferKey, changes: Mapping[int, Mapping[int, Tally]]) -> None:
    """`changes` is keyed by period length, and then by period start."""
    rows = []
    for seconds, periods in changes.items():
        stored = between(connection, offer, seconds, min(periods), max(periods) + 1, with_arms=True)
        emptied = []
        for start, tally in periods.items():
            if total := stored.get(start):
                total.add(tally)
                tally = total
            if any(tally.sums.values()) or any(tally.arms.values()):
                rows.append((*offer, seconds, start, _json(tally.sums), _json(tally.arms)))
            else:
                emptied.append(start)
        if emptied:
            connection.execute(tallies.delete().where(_of_length(offer, seconds), tallies.c.start.in_(emptied)))
    list(bulk.execute(connection, _PUT, ("int", "bigint", "int", "bigint", "json", "json"), rows))


def between(
    connection: Connection, offer: OfferKey, seconds: int, start: int, stop: int, *, with_arms: bool
) -> dict[int, Tally]:
    span = offer._asdict() | {"seconds": seconds, "start": start, "stop": stop}
    rows = connection.execute(_WITH_ARMS if with_arms else _SUMS, span)
    return {row.start: Tally(row.sums, row.arms if with_arms else {}) for row in rows}


def extent(connection: Connection, offer: OfferKey, seconds: int) -> tuple[int, int] | None:
    """Returns the starts of the first and last periods."""
    ends = (sa.func.min(tallies.c.start), sa.func.max(tallies.c.start))
    queries = [sa.select(end).where(_of_length(offer, seconds)).scalar_subquery() for end in ends]
    first, last = connection.execute(sa.select(*queries)).one()
    return None if first is None else (first, last)


def _json(sums: dict[str, int]) -> str:
    try:
        return orjson.dumps(sums).decode()
    except orjson.JSONEncodeError:  # orjson's integers stop at 64 bits
        return json.dumps(sums)


def _of_length(offer: OfferKey, seconds: int) -> sa.ColumnElement[bool]:
    return sa.and_(of_offer(tallies, offer), tallies.c.seconds == seconds)


def period_changes(*, added: Iterable[Quote], removed: Iterable[Quote] = ()) -> dict[int, dict[int, Tally]]:
    """What these quotes do to the tallies, by the length and then the start of each period."""
    by_start: dict[int, dict[str, int]] = defaultdict(lambda: defaultdict(int))
    arms: list[ArmSum] = []
    for sign, some in ((1, added), (-1, removed)):
        for quote in (each for each in some if each.reading and not each.after):
            sums = by_start[period_start(quote.created_at, PERIODS[0])]
            if counts(quote.reading):
                _add_counts(sums, quote, sign)
            elif is_left_out_in_doubt(quote.reading) and quote.decision.alternatives:
                sums["doubted"] += sign
                sums["doubted_sales"] += sign * (quote.reading & LEAD_BOUGHT)
            purchase = quote.purchase_read if is_sale(quote.reading) else NO_PURCHASE
            for cell, *measures in cells_of(quote, purchase) if quote.holdout else ():
                arms.append((quote.created_at, cell, [sign * each for each in measures]))
    return _for_each_length(by_start, arms)


def period_start(time: int, seconds: int) -> int:
    return time - (time - _A_MONDAY) % (seconds * SECOND)


def _add_counts(sums: dict[str, int], quote: Quote, sign: int) -> None:
    decision, reading = quote.decision, quote.reading
    sums["quotes"] += sign
    if decision.lead == BUNDLE:
        sums["bundled"] += sign
    if quote.source == "holdout":
        sums["holdout"] += sign
    for key, price in zip(decision.keys, quote.typical_prices, strict=True):
        sums["shown " + key] += sign * (_units(quote, key) if reading & BY_UNIT else 1)
        sums["price " + key] += sign * price
    if reading & LEAD_BOUGHT:
        sums["sales"] += sign
        sums["profit"] += sign * quote.purchase_read.profit
        if decision.add_ons:
            sums["offered_add_ons"] += sign
        if reading & ADD_ONS_BOUGHT:
            sums["took_add_ons"] += sign


def _units(quote: Quote, key: str) -> int:
    terms = quote.terms
    return (
        terms.products[key].quantity
        if key in quote.decision.add_ons
        else terms.typical([a.quantity for a in terms.alternatives])
    )


def _for_each_length(by_start: dict[int, dict[str, int]], arms: list[ArmSum]) -> dict[int, dict[int, Tally]]:
    changes = {}
    for seconds in PERIODS if by_start else ():  # each is added up from the one before
        by_start, arms = _longer(by_start, seconds), _by_period(arms, seconds)
        changes[seconds] = periods = {start: Tally(sums, {}) for start, sums in by_start.items()}
        for start, cell, measures in arms:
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
    totals: dict[tuple[int, str], Sequence[int]] = {}
    for time, cell, measures in arms:
        earlier = totals.get(key := (period_start(time, seconds), cell))
        totals[key] = list(map(plus, earlier, measures)) if earlier else measures
    return [(*key, total) for key, total in totals.items()]
