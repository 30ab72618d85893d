"""Traffic that would mislead: crawlers, pages that are quoted item by item, and offers that are set up wrongly.

Say that 50 visitors come on a usual day and 8 of them buy. A day with 6,000 requests should then bring 960 sales. If it
brings 8, it is a flood. No one can tell which of its requests were real, so all of them are left out.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bundlewise.pricing.data import Bools, Ints
from bundlewise.quotes import outcomes
from bundlewise.quotes.log import Request
from bundlewise.times import SECOND

Spans = Sequence[tuple[int, int]]  # each from its start up to its stop

# A flood has this many times the usual requests, and the usual rate would have brought as many times its sales.
TIMES = 4
# Less than this shows nothing of what is usual: a few days of trying the service out are followed by the launch.
LEAST_DAYS, LEAST_REQUESTS = 3, 200
LEAST_SALES = 20

# This covers ten of the longest pages.
QUOTES_LOOKED_AT = 2000
AT_ONCE, MANY, LEAST_VISITS = 2 * SECOND, 5, 5

# No one buys if so many quotes in a row went unsold, and so many times as many as a sale used to take.
UNSOLD_IN_A_ROW, TIMES_THE_USUAL = 400, 10
LATEST, SOLD_OUT = 100, 10


def find_floods(requests: Ints, sales: Ints) -> Bools:
    """All three are by (day, hour). A slow crawler shows in no single hour, and so takes whole days."""
    by_day, sales_by_day = requests.sum(axis=1), sales.sum(axis=1)
    if (is_open := by_day > 0).sum() < LEAST_DAYS:
        return np.zeros(requests.shape, bool)
    usual_day, busiest_hour = np.median(by_day[is_open]), np.median(requests.max(axis=1)[is_open])
    is_ordinary = by_day <= 2 * usual_day
    if by_day[is_ordinary].sum() < LEAST_REQUESTS:
        return np.zeros(requests.shape, bool)
    rate = sales_by_day[is_ordinary].sum() / by_day[is_ordinary].sum()
    # A day with many times the usual sales has real visitors, even if a smaller share of them buy.
    is_rush = sales_by_day >= max(TIMES * rate * usual_day, LEAST_SALES)

    def is_flood(asked: Ints, sold: Ints, usual: np.floating) -> Bools:
        due = rate * asked
        return np.asarray((asked >= TIMES * usual) & (due >= LEAST_SALES) & (due > TIMES * sold))

    hours = is_flood(requests, sales, busiest_hour)
    days = is_flood((requests * ~hours).sum(axis=1), (sales * ~hours).sum(axis=1), usual_day)
    return np.where(is_rush[:, None], False, hours | days[:, None])


def is_within(spans: Spans, times: Ints) -> Bools:
    starts, stops = np.sort(np.reshape(spans, (-1, 2)), axis=0).T
    return np.asarray(starts.searchsorted(times, side="right") > stops.searchsorted(times, side="right"))


def come_in_bursts(requests: Sequence[tuple[int, int | None, str, int]]) -> bool:
    """Whether most visits make many different requests. Each has its time, customer, covariates and fingerprint.

    Without a customer the covariates tell visitors apart, but only in unbroken runs, and where they seldom recur.
    """
    visits: list[tuple[int | str, set[int]]] = []
    latest: dict[int | str, tuple[int, set[int]]] = {}
    before = None
    for time, customer, covariates, fingerprint in requests:
        visitor = covariates if customer is None else customer
        last_time, asked = latest.get(visitor, (0, set()))
        if time - last_time > AT_ONCE or (customer is None and visitor != before):
            visits.append((visitor, asked := set()))
        asked.add(fingerprint)
        latest[visitor], before = (time, asked), visitor
    times_seen = Counter(visitor for visitor, _ in visits)
    bursts = sum(len(asked) >= MANY and (type(visitor) is int or times_seen[visitor] <= 2) for visitor, asked in visits)
    return bursts >= max(LEAST_VISITS, len(visits) / 2)


def warning_signs(latest: Sequence[Request], *, sells_out: bool, now: int) -> list[str]:
    """The requests are in order."""
    latest = [each for each in latest if not each.outcome & outcomes.VOID]
    without_stock = sum(each.source == "no_stock" for each in latest[-LATEST:])
    signs = {
        "no_sales": _no_one_buys(latest, now),
        "no_stock": sells_out and without_stock > max(SOLD_OUT, len(latest[-LATEST:]) / 4),
        "sells_out": not sells_out and sum(each.is_sold_out for each in latest) >= SOLD_OUT,
    }
    return [code for code, is_seen in signs.items() if is_seen]


def _no_one_buys(latest: Sequence[Request], now: int) -> bool:
    closed = [each for each in latest if not each.is_sold_out and (each.outcome or each.expires_at <= now)]
    sales = [place for place, each in enumerate(closed, start=1) if each.outcome & outcomes.LEAD_BOUGHT]
    last, usual_gap = (sales[-1], sales[-1] / len(sales)) if sales else (0, 0)
    return len(closed) - last >= max(UNSOLD_IN_A_ROW, TIMES_THE_USUAL * usual_gap)
