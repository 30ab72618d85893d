"""Keeps track of the spans that would mislead: floods, runs of nothing but buyers, and pages quoted item by item.

None is plain from its first quotes, so those are read again once it is.
"""

from dataclasses import replace

import numpy as np

from bundlewise.learning.rules.misleading import come_in_bursts, find_floods
from bundlewise.learning.state import Learning
from bundlewise.learning.stock import UNREAD_QUOTES
from bundlewise.offers import offer_table
from bundlewise.pricing.data import Ints
from bundlewise.pricing.training import REST_AFTER_SHIFT, ShiftTest
from bundlewise.quotes import chunks, outcomes
from bundlewise.quotes.log import Request
from bundlewise.quotes.quote import SHARED
from bundlewise.reports import tallies
from bundlewise.times import DAY, END_OF_TIME, SECOND

HOUR = 3600 * SECOND
# So many days show what is usual. A flood that fills half of them has become usual, and is then learned from.
DAYS_COMPARED = 28
ALERT_LASTS = 3 * DAY


def watch_odd_traffic(learning: Learning, latest: list[Request], long_runs_at: list[int]) -> bool:
    """Says whether quotes have to be read again."""
    changed = _changed_floods(learning) + _new_runs_of_buyers(learning, long_runs_at) + _new_bursts(learning, latest)
    if not changed:
        return False
    with learning.saving() as connection:
        reopened = {each for span in changed for each in chunks.starts(connection, learning.key, *span)}
        chunks.reopen(connection, learning.key, reopened)
        learning.stock_changed()
    if reopened:
        withdraw_conclusions(learning, min(changed)[0], max(changed)[1])
    return bool(reopened)


def _new_runs_of_buyers(learning: Learning, long_runs_at: list[int]) -> list[tuple[int, int]]:
    """Each span holds a run until it became plain. The rules leave out the rest of it by themselves."""
    progress = learning.progress
    known = {start for start, _ in progress.runs_of_buyers}
    runs = {learning.log.time_of_last_unsold(before=time) + 1: time for time in long_runs_at}
    new = [(start, stop) for start, stop in runs.items() if start not in known]
    progress.runs_of_buyers = sorted(progress.runs_of_buyers + new)
    return new


def _new_bursts(learning: Learning, latest: list[Request]) -> list[tuple[int, int]]:
    """A span begins with the quotes that showed it, and ends when the latest ones no longer do."""
    progress, shared = learning.progress, learning.shared_customers | {SHARED}
    requests = [(a.time, None if a.customer in shared else a.customer, a.covariates, a.fingerprint) for a in latest]
    if come_in_bursts(requests) == progress.in_bursts:
        return []
    if progress.in_bursts:
        progress.bursts[-1] = progress.bursts[-1][0], learning.now()
        return []
    progress.bursts.append((latest[0].time, END_OF_TIME))
    return progress.bursts[-1:]


def _changed_floods(learning: Learning) -> list[tuple[int, int]]:
    """Late purchases can clear a flood, for as long as it is among the days that are compared."""
    progress, now = learning.progress, learning.now()
    first = now - now % DAY - (DAYS_COMPARED - 1) * DAY
    is_flood = find_floods(*_by_hour(learning, first)).ravel()
    edges = first + HOUR * np.flatnonzero(np.diff(is_flood, prepend=False, append=False))
    earlier = [(start, min(stop, first)) for start, stop in progress.floods if start < first]
    floods = earlier + [(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
    changed = sorted(_hours(floods, first) ^ _hours(progress.floods, first))
    progress.floods = floods
    progress.recent_flood = next((start for start, stop in reversed(floods) if stop > now - ALERT_LASTS), None)
    return [(hour, hour + HOUR) for hour in changed]


def _hours(spans: list[tuple[int, int]], first: int) -> set[int]:
    return {hour for start, stop in spans for hour in range(max(start, first), stop, HOUR)}


def _by_hour(learning: Learning, first: int) -> tuple[Ints, Ints]:
    """The requests that got prices and their sales, by (day, hour). Unread ones count, as they do in the forecast."""
    with learning.database.read() as connection:
        stored = tallies.between(connection, learning.key, 3600, first, first + DAYS_COMPARED * DAY, with_arms=False)
    counts = np.zeros((2, DAYS_COMPARED * 24), int)
    for start, (sums, _) in stored.items():
        counts[0, (start - first) // HOUR] = sums.get("quotes", 0) + sums.get("doubted", 0)
        counts[1, (start - first) // HOUR] = sums.get("sales", 0) + sums.get("doubted_sales", 0)
    without_repeats = {
        each.time if each.customer in (None, SHARED) else each.fingerprint: each
        for each in learning.log.latest_requests(UNREAD_QUOTES, unread_only=True)
        if not each.is_sold_out and not each.outcome & outcomes.VOID
    }
    for each in without_repeats.values():
        if 0 <= (hour := (each.time - first) // HOUR) < counts.shape[1]:
            counts[:, hour] += 1, each.outcome & outcomes.LEAD_BOUGHT
    requests, sales = counts.reshape(2, DAYS_COMPARED, 24)
    return requests, sales


def withdraw_conclusions(learning: Learning, start: int, stop: int) -> None:
    """Withdraws the shifts in demand that were found in the span, and a later switch to bundling."""
    training, switched_at, read_until = (
        learning.progress.training,
        learning.offer.switched_at,
        learning.state.read_until,
    )
    if not learning.log.count(start, min(stop, read_until), at_most=1):
        return
    kept = tuple(shift for shift in training.shifts if shift.noticed < start or shift.began >= stop)
    withdrawn = [shift.began for shift in training.shifts if shift not in kept]
    rested = ShiftTest(max(training.shift_test.rest, REST_AFTER_SHIFT))
    learning.progress.training = replace(training, shifts=kept, shift_test=rested)
    is_behind_switch = switched_at and learning.log.count(start, min(switched_at, read_until), at_most=1)
    with learning.saving() as connection:
        learning.history_changed(connection, min([start, *withdrawn]))
        learning.state.unlearned = True  # so that the full fit does not wait
        if is_behind_switch:
            offer_table.change(connection, learning.key, switched_at=None)
