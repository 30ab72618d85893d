"""Finds an offer's bid prices from its own traffic, and publishes them with their alerts."""

import time
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np
import sqlalchemy as sa

from bundlewise.calendar import stock_table
from bundlewise.calendar.holdout import DAYS_A_BLOCK, is_date_held_out
from bundlewise.calendar.schemas import MOST_OPEN_STOCKS
from bundlewise.calendar.stock import Movement, StockRow
from bundlewise.db.arrays import pack_arrays, unpack_visits
from bundlewise.db.database import Connection, Database
from bundlewise.db.tables import of_offer, past_visits
from bundlewise.learning.fitting import visits_since
from bundlewise.learning.rules.misleading import is_within
from bundlewise.learning.state import Learning
from bundlewise.logs import log
from bundlewise.models import model_table
from bundlewise.names import OfferKey
from bundlewise.offers import offer_table
from bundlewise.offers.offer import Offer
from bundlewise.orders import order_table
from bundlewise.pricing.data import Arrays, Bools
from bundlewise.pricing.stock.forecast import WEEKS_OF_PICKUP, additive_pickup
from bundlewise.pricing.stock.solver import NO_OUTLOOK, Outlook, solve
from bundlewise.pricing.stock.traffic import CLASSES, Calendar, Traffic, class_of, find_silences, large_parties, without
from bundlewise.pricing.stock.visits import Visits
from bundlewise.quotes import imports, outcomes
from bundlewise.quotes.observations import visits_of
from bundlewise.times import DAY, SECOND, from_micros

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

NAMED = 3
# Among so many stocks, nearly all that were named only once suggest that ids are made anew for each request.
STOCKS_TO_JUDGE, NAMED_ONCE = 200, 0.98

# Each purge adds a few visits. They join the last row until it has this size, so that a solve reads few rows.
ENOUGH_BYTES = 50_000


def solve_stock(learning: Learning) -> None:
    started, now, progress, state = time.thread_time(), learning.now(), learning.progress, learning.state
    spans_dates, offer = False, learning.offer
    with learning.database.read() as connection:
        open_rows = stock_table.closing_after(connection, offer.key, now)
    try:
        traffic, silent_since = _traffic(learning, now)
        spans_dates = traffic.spanning_dates > SPANNING_DATES * traffic.visits
        calendar = calendar_of(offer, open_rows, now)
        outlook = solve(traffic, calendar, learning.learner.policy, offer.usual_terms.focal.tax_rate)
        parts = _packed(outlook, _pickup(learning, open_rows, now)) if open_rows else {}
        progress.stock_alerts = stock_alerts(traffic, outlook, silent_since)
    except (ValueError, ArithmeticError, MemoryError):
        log.exception("solve_failed", **learning.key._asdict())
        parts, progress.stock_alerts = None, progress.stock_alerts | {"stock_failed": FAILED}
    rest = max(round(REST_FOR_EACH_SECOND * (time.thread_time() - started) * SECOND), LEAST_REST)
    progress.next_solve_at = now + rest
    with learning.saving() as connection:
        state.stock_due_at = None if parts == {} else now + max(LONGEST_REST, rest)
        if parts is not None:
            model_table.replace_plan(connection, learning.key, now, parts)
            state.stock_version += 1
        if spans_dates:
            offer_table.hold_out_together(connection, learning.key, DAYS_A_BLOCK)


def calendar_of(offer: Offer, rows: Sequence[StockRow], now: int) -> Calendar:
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


def _packed(outlook: Outlook | None, pickup: Arrays) -> dict[str, bytes]:
    outlook = outlook or NO_OUTLOOK
    return model_table.packed_plan(
        {
            "bid_prices": outlook.bid_prices.arrays(),
            "outlook": outlook.by_stock,
            "curves": outlook.curves,
            "pickup": pickup,
        }
    )


def _pickup(learning: Learning, open_rows: Sequence[StockRow], now: int) -> Arrays:
    """What orders without a quote will still add to each stock. It is only forecast, and moves no price."""
    with learning.database.read() as connection:
        if not (movements := list(order_table.movements_without_quotes(connection, learning.key, now - LOOK_BACK))):
            return {}
        since = max(now - (WEEKS_OF_PICKUP + 1) * 7 * DAY, min(Movement(*each).time for each in movements))
        rows = [*stock_table.closed_between(connection, learning.key, since, now), *open_rows]
    numbers, closes_at = {row.id: number for number, row in enumerate(rows)}, np.array([row.closes_at for row in rows])
    known = [(numbers[a.id], a.time, a.units) for a in (Movement(*each) for each in movements) if a.id in numbers]
    stock, times, units = np.array(known, np.int64).reshape(-1, 3).T
    np.add.at(gained := np.zeros((len(rows), CLASSES)), (stock, class_of((closes_at[stock] - times) / DAY)), units)
    _, kinds = np.unique([row.kind for row in rows], return_inverse=True)
    pickup = additive_pickup(kinds, np.array([row.date for row in rows]), (closes_at - now) / DAY, gained)
    is_known = ~np.isnan(pickup)
    return {"pickup_ids": np.array([row.id.encode() for row in rows])[is_known], "pickup": pickup[is_known]}


def _traffic(learning: Learning, now: int) -> tuple[Traffic, float | None]:
    """It also gives the time since which requests have stopped, if they have."""
    live = _live_visits(learning, now)
    recent = list(islice(live, CHUNKS_THAT_SHOW_PARTIES))
    traffic, hours = Traffic(now / DAY, large_parties(recent)), [np.zeros(0)]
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
        if not quote.outcome.bits & outcomes.TEACHES_NOTHING
        and (quote.outcome.bits & outcomes.LEAD_BOUGHT or not is_flooded)
    ]
    if visits := visits_of(learning.offer, sorted(unread, key=lambda quote: quote.created_at)):
        yield visits
    yield from visits_since(learning, now - LOOK_BACK)
    yield from _past_visits(learning.database, learning.key, now - LOOK_BACK)


def stock_alerts(traffic: Traffic, outlook: Outlook | None, silent_since: float | None) -> dict[str, str]:
    found, live = {}, traffic.stocks[~traffic.stocks["is_history"] & (traffic.stocks["visits"] > 0)]
    if (live["closes_at"] > traffic.now).sum() > MOST_OPEN_STOCKS:
        found["stock_ids"] = (
            f"More than {MOST_OPEN_STOCKS:,} stocks are open, and those that close last borrow the bid prices of "
            "others. Split the offer, or check that each stock keeps one id."
        )
    elif min(len(live), traffic.visits) >= STOCKS_TO_JUDGE and np.mean(live["visits"] == 1) > NAMED_ONCE:
        found["stock_ids"] = (
            "Hardly any stock has been named by two requests, so demand for it cannot be forecast. "
            "Give each night or flight one id, such as double/2027-03-13, and send that in every request."
        )
    if outlook and silent_since:
        found["no_requests"] = (
            f"No quote has been asked for since {from_micros(round(silent_since * DAY)):%Y-%m-%d}, which is unusual. "
            "The forecast takes demand to be as it was. Check that the storefront still reaches the service."
        )
    if outlook and (names := _names(outlook, outlook.by_stock["at_max_price"])):
        found["sells_out_early"] = (
            f"{names} will probably sell out early even at max_price. Raising it would earn more."
        )
    if outlook and (names := _names(outlook, outlook.by_stock["at_min_price"])):
        found["stays_empty"] = f"{names} will probably stay mostly empty even at min_price. Consider lowering it."
    return found


def _names(outlook: Outlook, chosen: Bools) -> str:
    """Those that close first."""
    ids = outlook.bid_prices.ids[chosen]
    names = ", ".join(each.decode() for each in ids[:NAMED])
    return f"{names} and {len(ids) - NAMED} more" if len(ids) > NAMED else names


def add_past_visits(connection: Connection, offer: OfferKey, stop: int, visits: Visits) -> None:
    mine = of_offer(past_visits, offer)
    latest = sa.select(past_visits.c.stop, past_visits.c.visits).where(mine).order_by(past_visits.c.stop.desc())
    if (last := connection.execute(latest.limit(1)).first()) and len(last.visits) < ENOUGH_BYTES:
        visits = unpack_visits(last.visits).followed_by(visits)
        connection.execute(past_visits.delete().where(mine, past_visits.c.stop == last.stop))
    connection.execute(past_visits.insert(), offer._asdict() | {"stop": stop, "visits": pack_arrays(visits)})


def _past_visits(database: Database, offer: OfferKey, time: int) -> Iterator[Visits]:
    """Newest first."""
    mine, stop = of_offer(past_visits, offer), past_visits.c.stop
    with database.read() as connection:
        stops = connection.scalars(sa.select(stop).where(mine, stop > time).order_by(stop.desc())).all()
    for each in stops:
        with database.read() as connection:
            packed = connection.execute(sa.select(past_visits.c.visits).where(mine, stop == each)).scalar_one()
        yield unpack_visits(packed)


def delete_past_visits(connection: Connection, offer: OfferKey, time: int) -> None:
    connection.execute(past_visits.delete().where(of_offer(past_visits, offer), past_visits.c.stop <= time))
