"""Finds an offer's bid prices from its own traffic, and publishes them."""

import time
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from bundlewise.deciding.visits import visits_of
from bundlewise.domain import outcomes
from bundlewise.domain.holdout import DAYS_A_BLOCK
from bundlewise.learning import rows
from bundlewise.learning.rules.floods import is_within
from bundlewise.learning.state import Learning
from bundlewise.learning.stock_alerts import stock_alerts
from bundlewise.logs import log
from bundlewise.pricing.stock.silences import find_silences, without
from bundlewise.pricing.stock.solver import solve
from bundlewise.pricing.stock.traffic import Traffic, large_parties
from bundlewise.pricing.stock.visits import Visits
from bundlewise.schemas.base import DAY, SECOND
from bundlewise.schemas.stock import MOST_OPEN_STOCKS
from bundlewise.store import imports, offers, past_visits, stock_plans

# The same dates last year are looked at, with all of their requests.
LOOK_BACK = 600 * DAY
UNREAD_QUOTES = 5000
CHUNKS_THAT_SHOW_PARTIES = 3  # the first two may be nearly empty
# Older requests are left out once so many stocks are known, open or closed, which bounds a solve's memory.
MOST_STOCKS_FORECAST = 2 * MOST_OPEN_STOCKS
# Solves take at most a twentieth of a processor. With no news there is one an hour, since time runs out.
REST_FOR_EACH_SECOND, LEAST_REST, LONGEST_REST = 20, 2 * SECOND, 3600 * SECOND
# If more than this share of the requests span several dates, the holdout takes dates in blocks.
SPANNING_DATES = 0.1
FAILED = "The last search for bid prices failed, so the earlier ones are still in use. The service's log has the cause."


def solve_stock(learning: Learning) -> None:
    started, now, progress, state = time.thread_time(), learning.now(), learning.progress, learning.state
    spans_dates = False
    try:
        traffic, silent_since = _traffic(learning, now)
        spans_dates = traffic.spanning_dates > SPANNING_DATES * traffic.visits
        outlook = solve(traffic, learning.learner.policy, learning.offer.usual_terms.focal.tax_rate, MOST_OPEN_STOCKS)
        parts = (
            stock_plans.packed(
                {"bid_prices": outlook.bid_prices.arrays(), "outlook": outlook.by_stock, "curves": outlook.curves}
            )
            if outlook
            else {}
        )
        progress.stock_alerts = stock_alerts(traffic, outlook, silent_since)
    except (ValueError, ArithmeticError, MemoryError):
        log.exception("solve_failed", **learning.key._asdict())
        parts, progress.stock_alerts = None, progress.stock_alerts | {"stock_failed": FAILED}
    progress.next_solve_at = now + max(
        round(REST_FOR_EACH_SECOND * (time.thread_time() - started) * SECOND), LEAST_REST
    )
    with learning.saving() as connection:
        state.stock_due_at = None if parts == {} else max(now + LONGEST_REST, progress.next_solve_at)
        if parts is not None:
            stock_plans.replace(connection, learning.key, now, parts)
            state.stock_version += 1
        if spans_dates:
            offers.hold_out_together(connection, learning.key, DAYS_A_BLOCK)


def _traffic(learning: Learning, now: int) -> tuple[Traffic, float | None]:
    """It also gives the time since which requests have stopped, if they have."""
    live = _live_visits(learning, now)
    recent = list(islice(live, CHUNKS_THAT_SHOW_PARTIES))
    traffic, hours = Traffic(now / DAY, learning.offer.utc_offset / DAY, large_parties(recent)), [np.zeros(0)]
    for visits in chain(recent, live):
        traffic.add(visits, until=traffic.now)
        hours.append(visits.time[np.diff(np.floor(visits.time * 24), prepend=0) != 0])
        if len(traffic.ids) > MOST_STOCKS_FORECAST:
            break
    times = np.sort(np.concatenate(hours))
    silences = find_silences(times, traffic.visits, traffic.now) if len(times) else []
    floods = [(start / DAY, stop / DAY) for start, stop in learning.progress.floods]
    traffic.spans[False] += without((times.min(initial=traffic.now), traffic.now), [*silences, *floods])
    history: list[tuple[float, float]] = []
    for visits in imports.visits(learning.database, learning.offer):
        history.append((visits.time.min(), visits.time.max()))
        traffic.add(visits, until=max(last for _, last in history), is_history=True)
    if history:
        traffic.spans[True].append((min(first for first, _ in history), max(last for _, last in history)))
    return traffic, next((start for start, stop in silences if stop >= traffic.now - 1e-6), None)


def _live_visits(learning: Learning, now: int) -> Iterator[Visits]:
    """Newest first. A request is demand before its outcome is known, so those that wait for theirs are taken too."""
    latest = {
        quote.fingerprint if not quote.is_anonymous else quote.quote_id: quote
        for quote in learning.log.latest_unread(UNREAD_QUOTES)
    }
    flooded = is_within(learning.progress.floods, np.array([quote.created_at for quote in latest.values()], int))
    unread = [
        quote.read_as(quote.outcome.bits | outcomes.ANSWERED)
        for quote, is_flooded in zip(latest.values(), flooded, strict=True)
        if not quote.outcome.bits & outcomes.VOID and (quote.outcome.bits & outcomes.LEAD_BOUGHT or not is_flooded)
    ]
    if visits := visits_of(learning.offer, sorted(unread, key=lambda quote: quote.created_at)):
        yield visits
    yield from rows.visits_since(learning, now - LOOK_BACK)
    yield from past_visits.since(learning.database, learning.key, now - LOOK_BACK)
