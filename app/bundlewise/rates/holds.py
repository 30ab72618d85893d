"""Keeps prices still for a period, by keeping what they are decided from: the model and the bid prices.

The first process that is asked for a period records those in the database, and all processes then use that record.
Edits of the offer are not held, so they take effect at once.
"""

import asyncio
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from bundlewise.db import events
from bundlewise.db.arrays import unpack_named
from bundlewise.db.database import Connection, Database, briefly
from bundlewise.db.tables import holds, learning, of_offer, offers, stock_plans
from bundlewise.errors import offer_gone
from bundlewise.models.catalog import Served, serving_model
from bundlewise.names import OfferKey
from bundlewise.offers.offer import Offer
from bundlewise.pricing.stock.bids import NO_BID_PRICES, BidPrices
from bundlewise.times import Period, time_text

# The earlier of these serve processes whose clocks are behind.
KEPT_PERIODS = 3


class Hold(NamedTuple):
    model_version: int
    stock_days: int
    switched_at: int | None
    bid_prices: bytes | None


def _find(connection: Connection, offer: OfferKey, start: int) -> Hold | None:
    query = sa.select(*holds.c[Hold._fields]).where(of_offer(holds, offer), holds.c.start == start)
    return Hold(*row) if (row := connection.execute(query).first()) else None


def _begin(connection: Connection, offer: OfferKey, start: int) -> bool:
    """Of several processes that begin one period, the first decides. Says whether this was the first."""
    bid_prices = sa.select(stock_plans.c.bid_prices).where(of_offer(stock_plans, offer)).scalar_subquery()
    learned = learning.c.model_version, offers.c.stock_days, offers.c.switched_at, bid_prices
    now = sa.select(offers.c.tenant_id, offers.c.offer_id, sa.literal(start, sa.BigInteger), *learned).join(learning)
    insert = (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(holds)
    row = insert.from_select(["tenant_id", "offer_id", "start", *Hold._fields], now.where(of_offer(offers, offer)))
    is_first = connection.scalar(row.on_conflict_do_nothing().returning(holds.c.start)) is not None
    earlier = sa.select(holds.c.start).where(of_offer(holds, offer), holds.c.start <= start)
    last = earlier.order_by(holds.c.start.desc()).offset(KEPT_PERIODS).limit(1).correlate(None).scalar_subquery()
    connection.execute(holds.delete().where(of_offer(holds, offer), holds.c.start <= last))
    return is_first


class Holds:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._latest = WeakKeyDictionary[Offer, tuple[Period, asyncio.Task[Served]]]()

    async def served(self, offer: Offer, time: int) -> Served:
        """Callers share one look at the database for each period and edit."""
        period, (known, loading) = offer.period_at(time), self._latest.get(offer, (None, None))
        if not loading or known != period or (loading.done() and (loading.cancelled() or loading.exception())):
            loading = asyncio.create_task(briefly(_served, self._database, offer, period))
            self._latest[offer] = period, loading
        return loading.result() if loading.done() else await asyncio.shield(loading)


def hold_from(database: Database, offer: Offer, period: Period) -> Hold:
    """The period's record, which is made if no process has made it yet."""
    with database.read() as connection:
        if hold := _find(connection, offer.key, period.start):
            return hold
    with database.write() as connection:
        if _begin(connection, offer.key, period.start) and offer.definition.public_prices:
            events.announce(connection, offer.key, period.start, "prices.changed", holds_until=time_text(period.end))
        if hold := _find(connection, offer.key, period.start):
            return hold
    raise offer_gone()


def _served(database: Database, offer: Offer, period: Period) -> Served:
    hold = hold_from(database, offer, period)
    switched_at = hold.switched_at if offer.definition.mechanism == "one_switch" else None
    held = replace(offer, stock_days=hold.stock_days, switched_at=switched_at)
    bid_prices = BidPrices.of(unpack_named(hold.bid_prices)) if hold.bid_prices else NO_BID_PRICES
    with database.read() as connection:
        return held, serving_model(connection, held, hold.model_version)._replace(bid_prices=bid_prices)
