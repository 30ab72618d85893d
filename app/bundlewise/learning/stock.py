"""Finds an offer's bid prices from its own traffic, and publishes them with their alerts."""

import time
from collections.abc import Iterator

import numpy as np
import sqlalchemy as sa

from bundlewise.calendar import stock_table
from bundlewise.calendar.holdout import DAYS_A_BLOCK
from bundlewise.calendar.stock import StockRow, name_code
from bundlewise.db.arrays import pack_arrays, pack_named, unpack_visits
from bundlewise.db.database import Connection, Database
from bundlewise.db.tables import of_offer, past_visits
from bundlewise.learning.bookings import Lessons, Orders
from bundlewise.learning.fitting import visits_since
from bundlewise.learning.knowledge import plan_stock
from bundlewise.learning.rules.misleading import is_within
from bundlewise.learning.settling import has_nights_to_place, settle_imports
from bundlewise.learning.state import Learning
from bundlewise.learning.stock_alerts import stock_alerts
from bundlewise.logs import log
from bundlewise.models import model_table
from bundlewise.names import OfferKey
from bundlewise.offers import offer_table
from bundlewise.orders import order_table
from bundlewise.orders.books import Sale
from bundlewise.pricing.stock.bookings import Entries
from bundlewise.pricing.stock.solver import NO_OUTLOOK, Outlook
from bundlewise.pricing.stock.visits import Visits
from bundlewise.quotes import imports, outcomes
from bundlewise.quotes.observations import visits_of
from bundlewise.rates import rate_table
from bundlewise.times import DAY, SECOND

# The same dates last year are looked at, with all of their requests.
LOOK_BACK = 600 * DAY
UNREAD_QUOTES = 5000
# Solves take at most a twentieth of a processor. With no news there is one an hour, since time runs out.
REST_FOR_EACH_SECOND, LEAST_REST, LONGEST_REST = 20, 2 * SECOND, 3600 * SECOND
# If more than this share of the requests span several dates, the holdout takes dates in blocks.
SPANNING_DATES = 0.1
FAILED = "The last search for bid prices failed, so the earlier ones are still in use. The service's log has the cause."

# Orders without a quote are read up to so many of their nights and lines. Their lessons are learned anew when they have
# grown by this share, or after this time.
MOST_ENTRIES, GROWTH_OF_LESSONS, LESSONS_LAST = 4_500_000, 0.1, 14 * DAY
# Rates allow for the commission on the orders of this time, as a share of their revenue.
USUAL_COMMISSION, MOST_COMMISSION = 90 * DAY, 0.6

# Each purge adds a few visits. They join the last row until it has this size, so that a solve reads few rows.
ENOUGH_BYTES = 50_000


def solve_stock(learning: Learning) -> bool:
    """Says whether orders have taught enough to call for a full fit."""
    started, now, progress, state = time.thread_time(), learning.now(), learning.progress, learning.state
    offer, channels, plan = learning.offer, dict[int, str](), None
    with learning.database.read() as connection:
        open_rows = stock_table.closing_after(connection, offer.key, now)
        earlier = model_table.bid_prices(connection, offer.key)
    if has_nights_to_place(learning.database, offer, open_rows):  # requests add rows too
        settle_imports(learning)
        with learning.database.read() as connection:
            open_rows = stock_table.closing_after(connection, offer.key, now)
    try:
        plan = plan_stock(
            offer,
            learning.learner,
            open_rows,
            _live_visits(learning, now),
            now,
            orders=_orders(learning, now, channels),
            imported=imports.visits(learning.database, offer),
            floods=[(start / DAY, stop / DAY) for start, stop in progress.floods],
            earlier=earlier,
        )
        progress.stock_alerts = stock_alerts(plan, channels)
    except (ValueError, ArithmeticError, MemoryError):
        log.exception("solve_failed", **learning.key._asdict())
        progress.stock_alerts = progress.stock_alerts | {"stock_failed": FAILED}
    parts = _packed(plan.outlook or NO_OUTLOOK) if plan and open_rows else {}
    rest = max(round(REST_FOR_EACH_SECOND * (time.thread_time() - started) * SECOND), LEAST_REST)
    progress.next_solve_at = now + rest
    with learning.saving() as connection:
        state.stock_due_at = now + max(LONGEST_REST, rest) if open_rows else None
        if not plan:
            return False
        model_table.replace_plan(connection, learning.key, now, parts)
        state.stock_version += 1
        if plan.traffic.spanning_dates > SPANNING_DATES * (plan.traffic.visits + plan.traffic.bookings):
            offer_table.hold_out_together(connection, learning.key, DAYS_A_BLOCK)
        model_table.replace_lesson(connection, learning.key, "profits", plan.profits)
        return _keep_if_new(connection, learning, plan.lessons)


def _packed(outlook: Outlook) -> dict[str, bytes]:
    parts = {"bid_prices": outlook.bid_prices.arrays(), "outlook": outlook.by_stock, "curves": outlook.curves}
    return {name: pack_named(arrays) for name, arrays in parts.items()}


def _keep_if_new(connection: Connection, learning: Learning, lessons: Lessons | None) -> bool:
    progress, size = learning.progress, lessons.size if lessons else (0, 0)
    enough = 0 if learning.now() > progress.lessons_at + LESSONS_LAST else GROWTH_OF_LESSONS
    if all(abs(now - before) <= enough * before + 0.5 for now, before in zip(size, progress.lessons, strict=True)):
        return False
    model_table.replace_lesson(connection, learning.key, "prices", lessons.arrays() if lessons else {})
    progress.lessons, progress.lessons_at, learning.state.stale = size, learning.now(), True
    return True


def _orders(learning: Learning, now: int, channels: dict[int, str]) -> Orders:
    """As its pages are read, the names of their channels are added by their codes."""
    database, offer, since = learning.database, learning.offer, now - LOOK_BACK

    def pages() -> Iterator[Entries]:
        count = 0
        for page, names in order_table.entries_since(database, offer.key, since):
            channels.update({name_code(name): name for name in names})
            yield page
            if (count := count + len(page)) >= MOST_ENTRIES:
                return

    def closed_rows() -> Iterator[StockRow]:
        with database.read() as connection:
            rows = stock_table.closed_between(connection, offer.key, since, now)
        yield from rows

    if not offer.has_rates:
        return Orders(pages, closed_rows=closed_rows())
    with database.read() as connection:
        books = order_table.sums(connection, offer.key, [(now - USUAL_COMMISSION, now + 1)], "orders")
    total = Sale.total(each.sale for each in books if not each.is_package)
    commission = min(max(total.commission, 0) / max(total.revenue, 1), MOST_COMMISSION)
    return Orders(pages, rate_table.logged(database, offer.key), closed_rows(), commission)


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
