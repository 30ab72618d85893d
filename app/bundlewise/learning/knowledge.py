"""The step of learning, on values: rows give a model, and searches and bookings give bid prices.

Nothing here does I/O. The worker feeds it from the log, and the simulator from its own arrays.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from bundlewise.calendar.holdout import is_date_held_out
from bundlewise.calendar.schemas import MOST_OPEN_STOCKS
from bundlewise.calendar.stock import StockRow
from bundlewise.learning.bookings import NO_ORDERS, BookingCount, Lessons, Orders
from bundlewise.offers.offer import Offer
from bundlewise.pricing.data import Arrays, Observations
from bundlewise.pricing.learner import FitError, Learner
from bundlewise.pricing.stock.bids import NO_BID_PRICES, BidPrices
from bundlewise.pricing.stock.bookings import OffRate
from bundlewise.pricing.stock.forecast import forecast
from bundlewise.pricing.stock.silences import find_silences, without
from bundlewise.pricing.stock.solver import Outlook, solve
from bundlewise.pricing.stock.traffic import (
    Calendar,
    Span,
    Traffic,
    large_parties,
)
from bundlewise.pricing.stock.visits import Visits
from bundlewise.pricing.training import Training, update
from bundlewise.times import DAY

PARTS_THAT_SHOW_PARTIES = 3  # the first two may be nearly empty
# Older requests are left out once so many stocks are known, open or closed, which bounds a solve's memory.
MOST_STOCKS_FORECAST = 2 * MOST_OPEN_STOCKS


class Knowledge(NamedTuple):
    learner: Learner
    training: Training
    is_due_a_full_fit: bool = False


@dataclass(frozen=True)
class StockPlan:
    traffic: Traffic
    silent_since: float | None  # in days, if requests have stopped
    outlook: Outlook | None = None  # if any open stock has been asked for
    # These follow from orders without a quote. Channels are known by their codes.
    lessons: Lessons | None = None
    profits: Arrays = field(default_factory=dict)
    stopped: Mapping[int, float] = field(default_factory=dict)
    off_rate: Mapping[int, OffRate] = field(default_factory=dict)


def take_in(
    known: Knowledge,
    fresh: Observations,
    settled: Observations,
    fit_in_full: Callable[[Training], Learner],
    *,
    in_full: bool = False,
    may_wait: bool = False,
) -> Knowledge:
    """Updates the model with the fresh rows, and tests the settled ones for a shift in demand.

    `fit_in_full` replays all rows. It is called after a shift or a failed update, if it is asked for, and whenever the
    rows have grown enough. With `may_wait`, that last case is only noted.
    """
    learner, training, is_due = known.learner, known.training, False
    if len(fresh) or len(settled):
        try:
            learner, training, is_due = update(learner, training, fresh, settled)
        except FitError:
            in_full = True
    if in_full or training.shifts != known.training.shifts or (is_due and not may_wait):
        learner = fit_in_full(training)
        return Knowledge(learner, replace(training, rows_at_full_fit=learner.rows))
    return Knowledge(learner, training, is_due_a_full_fit=is_due)


def plan_stock(
    offer: Offer,
    learner: Learner,
    open_rows: Sequence[StockRow],
    requests: Iterable[Visits],
    now: int,
    *,
    orders: Orders = NO_ORDERS,
    imported: Iterable[Visits] = (),
    floods: Iterable[Span] = (),
    earlier: BidPrices = NO_BID_PRICES,
) -> StockPlan:
    """`requests` come newest first. `floods` are the spans, in days, in which they were left out as a crawler's."""
    live = iter(requests)
    recent = list(islice(live, PARTS_THAT_SHOW_PARTIES))
    traffic, hours = Traffic(now / DAY, large_parties(recent)), [np.zeros(0)]
    for visits in chain(recent, live):
        traffic.add(visits, until=traffic.now)
        hours.append(visits.time[np.diff(np.floor(visits.time * 24), prepend=0) != 0])
        if len(traffic.ids) > MOST_STOCKS_FORECAST:
            break
    times = np.sort(np.concatenate(hours))
    silences = find_silences(times, traffic.visits, traffic.now) if len(times) else []
    traffic.spans[False] += without((times.min(initial=traffic.now), traffic.now), [*silences, *floods])
    history: list[Span] = []
    for visits in imported:
        history.append((visits.time.min(), visits.time.max()))
        traffic.add(visits, until=max(last for _, last in history), is_history=True)
    if history:
        traffic.spans[True].append((min(first for first, _ in history), max(last for _, last in history)))

    policy, tax_rate = learner.policy, offer.usual_terms.focal.tax_rate
    count = BookingCount.of(offer, policy, earlier.choice, traffic, open_rows, orders, silences)
    numbers = traffic.take_calendar(_calendar(offer, open_rows, now))
    plan = StockPlan(traffic, next((start for start, stop in silences if stop >= traffic.now - 1e-6), None))
    if not count and not (len(numbers) and traffic.examples):
        return plan
    ahead = forecast(traffic)
    if count:
        lessons = count.lessons()
        profits = count.profits(ahead, lessons.elasticity, orders.commission) if lessons.elasticity else {}
        plan = replace(plan, lessons=lessons, profits=profits, stopped=count.stopped, off_rate=count.off_rate)
    if not len(numbers) or not traffic.examples:
        return plan
    ahead = ahead.of(numbers)
    outlook = solve(traffic, ahead, numbers, policy, tax_rate, earlier, orders.commission)
    return replace(plan, outlook=outlook, lessons=plan.lessons and plan.lessons._replace(scarcity=outlook.scarcity))


def _calendar(offer: Offer, rows: Sequence[StockRow], now: int) -> Calendar:
    """With the prices that a pause, the holdout, the ramp and the manager leave possible."""
    usual, ramp = offer.usual_terms.focal, offer.ramp_limit(now)
    at_list = (usual.list_price or usual.reference) / usual.reference

    def limits(row: StockRow) -> tuple[float, float]:
        reach = 0 if offer.definition.paused or is_date_held_out(offer, row.date) else ramp or np.inf
        listed = row.list_price or row.asked_price or usual.list_price or usual.reference
        floor, ceiling = (row.floor or 0) / listed, np.inf if row.ceiling is None else row.ceiling / listed
        return at_list * min(max(1 - reach, floor), ceiling), at_list * min(max(1 + reach, floor), ceiling)

    lowest, highest = np.array(list(map(limits, rows))).reshape(-1, 2).T
    return Calendar(
        id=np.array([row.id.encode() for row in rows], bytes),
        kind=np.array([row.kind.encode() for row in rows], bytes),
        is_managed=np.array([row.is_managed for row in rows], bool),
        closes_at=np.array([row.closes_at for row in rows]) / DAY,
        date=np.array([row.date for row in rows], int),
        left=np.array([0 if row.closed else row.left for row in rows], float),
        lowest=lowest,
        highest=highest,
    )
