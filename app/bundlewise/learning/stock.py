"""Finds an offer's bid prices from its own traffic, and publishes them with their alerts."""

import time
from collections.abc import Iterator, Sequence

import numpy as np
import sqlalchemy as sa

from bundlewise.calendar import stock_table
from bundlewise.calendar.holdout import DAYS_A_BLOCK
from bundlewise.calendar.schemas import MOST_OPEN_STOCKS
from bundlewise.calendar.stock import StockRow
from bundlewise.db.arrays import pack_arrays, unpack_visits
from bundlewise.db.database import Connection, Database
from bundlewise.db.tables import of_offer, past_visits
from bundlewise.learning.fitting import visits_since
from bundlewise.learning.knowledge import pickup_of, plan_stock
from bundlewise.learning.rules.misleading import is_within
from bundlewise.learning.state import Learning
from bundlewise.logs import log
from bundlewise.models import model_table
from bundlewise.names import OfferKey
from bundlewise.offers import offer_table
from bundlewise.orders import order_table
from bundlewise.pricing.data import Arrays, Bools
from bundlewise.pricing.stock.forecast import WEEKS_OF_PICKUP
from bundlewise.pricing.stock.solver import NO_OUTLOOK, Outlook
from bundlewise.pricing.stock.traffic import Traffic
from bundlewise.pricing.stock.visits import Visits
from bundlewise.quotes import imports, outcomes
from bundlewise.quotes.observations import visits_of
from bundlewise.times import DAY, SECOND, from_micros

# The same dates last year are looked at, with all of their requests.
LOOK_BACK = 600 * DAY
UNREAD_QUOTES = 5000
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
        earlier = model_table.bid_prices(connection, offer.key)
    try:
        traffic, outlook, silent_since = plan_stock(
            offer,
            learning.learner,
            open_rows,
            _live_visits(learning, now),
            now,
            imported=imports.visits(learning.database, offer),
            floods=[(start / DAY, stop / DAY) for start, stop in progress.floods],
            earlier=earlier,
        )
        spans_dates = traffic.spanning_dates > SPANNING_DATES * traffic.visits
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
        since = max(now - (WEEKS_OF_PICKUP + 1) * 7 * DAY, min(each.time for each in movements))
        closed = stock_table.closed_between(connection, learning.key, since, now)
    pickup = pickup_of([*closed, *open_rows], movements, now)
    return {"pickup_ids": np.array([each.encode() for each in pickup], bytes), "pickup": np.array([*pickup.values()])}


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
