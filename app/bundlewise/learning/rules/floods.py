"""Tells a crawler from a rush. Both bring many times the usual requests, but only a rush buys.

Say that 50 visitors come on a usual day and 8 of them buy. A day with 6,000 requests should then bring 960 sales. If it
brings 8, it is a flood. No one can tell which of its requests were real, so all of them are left out.
"""

from collections.abc import Sequence

import numpy as np

from bundlewise.pricing.data import Bools, Ints

Spans = Sequence[tuple[int, int]]  # each from its start up to its stop

# A flood has this many times the usual requests, and the usual rate would have brought as many times its sales.
TIMES = 4
# Less than this shows nothing of what is usual: a few days of trying the service out are followed by the launch.
LEAST_DAYS, LEAST_REQUESTS = 3, 200
LEAST_SALES = 20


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
