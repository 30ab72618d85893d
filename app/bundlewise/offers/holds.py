"""Keeps prices still for a period, by keeping what they are decided from: the model and the bid prices.

The first process that is asked for a period records those in the database, and all processes then use that record.
Edits of the offer are not held, so they take effect at once.
"""

import asyncio
from dataclasses import replace
from weakref import WeakKeyDictionary

from bundlewise.domain.offer import Offer, offer_gone
from bundlewise.domain.periods import Period
from bundlewise.offers.catalog import Served, serving_model
from bundlewise.pricing.stock.bids import NO_BID_PRICES, BidPrices
from bundlewise.schemas.base import time_text
from bundlewise.store import holds, webhooks
from bundlewise.store.codecs import unpack_named
from bundlewise.store.engine.database import Database, briefly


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


def hold_from(database: Database, offer: Offer, period: Period) -> holds.Hold:
    """The period's record, which is made if no process has made it yet."""
    with database.read() as connection:
        if hold := holds.find(connection, offer.key, period.start):
            return hold
    with database.write() as connection:
        if holds.begin(connection, offer.key, period.start) and offer.definition.public_prices:
            webhooks.announce(connection, offer.key, period.start, "prices.changed", holds_until=time_text(period.end))
        if hold := holds.find(connection, offer.key, period.start):
            return hold
    raise offer_gone()


def _served(database: Database, offer: Offer, period: Period) -> Served:
    hold = hold_from(database, offer, period)
    switched_at = hold.switched_at if offer.definition.mechanism == "one_switch" else None
    held = replace(offer, stock_days=hold.stock_days, switched_at=switched_at)
    bid_prices = BidPrices.of(unpack_named(hold.bid_prices)) if hold.bid_prices else NO_BID_PRICES
    with database.read() as connection:
        return held, serving_model(connection, held, hold.model_version)._replace(bid_prices=bid_prices)
