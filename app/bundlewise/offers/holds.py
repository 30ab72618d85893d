"""Keeps prices still for a period, by keeping what they are decided from: the model and the bid prices.

The first process that is asked for a period records those in the database, and all processes then use that record.
Edits of the offer are not held, so they take effect at once.
"""

import asyncio
from dataclasses import replace
from weakref import WeakKeyDictionary

from bundlewise.domain.offer import Offer, offer_gone
from bundlewise.offers.catalog import Served, serving_model
from bundlewise.pricing.stock.bids import NO_BID_PRICES, BidPrices
from bundlewise.store import holds
from bundlewise.store.codecs import unpack_named
from bundlewise.store.engine.database import Database, briefly


class Holds:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._latest = WeakKeyDictionary[Offer, tuple[int, asyncio.Task[Served]]]()  # with the period's start

    async def served(self, offer: Offer, time: int) -> Served:
        """Callers share one look at the database for each period and edit."""
        start, (known_start, loading) = offer.period_at(time).start, self._latest.get(offer, (None, None))
        if not loading or known_start != start or (loading.done() and (loading.cancelled() or loading.exception())):
            loading = asyncio.create_task(briefly(held_from, self._database, offer, start))
            self._latest[offer] = start, loading
        return loading.result() if loading.done() else await asyncio.shield(loading)


def held_from(database: Database, offer: Offer, start: int) -> Served:
    with database.read() as connection:
        hold = holds.find(connection, offer.key, start)
    if not hold:
        with database.write() as connection:
            holds.begin(connection, offer.key, start)
            if not (hold := holds.find(connection, offer.key, start)):
                raise offer_gone()
    switched_at = hold.switched_at if offer.definition.mechanism == "one_switch" else None
    held = replace(offer, stock_days=hold.stock_days, switched_at=switched_at)
    bid_prices = BidPrices.of(unpack_named(hold.bid_prices)) if hold.bid_prices else NO_BID_PRICES
    with database.read() as connection:
        return held, serving_model(connection, held, hold.model_version)._replace(bid_prices=bid_prices)
