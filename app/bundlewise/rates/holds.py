"""Keeps prices still for a period, by keeping what they are decided from: the model, the bid prices and what is left.

The first process that is asked for a period records those in the database, with the rates if the offer has any. All
processes then use that record. Edits are not held, so they take effect at once.
"""

import asyncio
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import sqlalchemy as sa

from bundlewise.calendar import stock_table
from bundlewise.db import events
from bundlewise.db.arrays import unpack_named
from bundlewise.db.database import Connection, Database, briefly
from bundlewise.db.tables import holds, insert_if_new, learning, of_offer, offers, stock_plans
from bundlewise.deciding.situation import Model
from bundlewise.errors import offer_gone
from bundlewise.models.catalog import serving_model
from bundlewise.names import OfferKey
from bundlewise.offers import offer_table
from bundlewise.offers.offer import Offer
from bundlewise.pricing.stock.bids import NO_BID_PRICES, BidPrices
from bundlewise.rates import rate_table
from bundlewise.rates.setting import set_rates
from bundlewise.rates.sheet import RateSheet, as_logged
from bundlewise.times import Period, time_text

# The earlier of these serve processes whose clocks are behind.
KEPT_PERIODS = 3


class Basis(NamedTuple):
    """All that an offer's requests are priced from at one time."""

    offer: Offer
    model: Model
    held_left: Mapping[str, int] | None = None  # by stock, when the period began. It is None unless prices are held.
    sheet: RateSheet | None = None


class Hold(NamedTuple):
    model_version: int
    stock_days: int
    sells_later: bool
    switched_at: int | None
    bid_prices: bytes | None
    stock_left: dict[str, int]


class Holds:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._latest = WeakKeyDictionary[Offer, tuple[Period, asyncio.Task[Basis]]]()

    async def basis(self, offer: Offer, time: int) -> Basis:
        """Callers share one look at the database for each period and edit."""
        period, (known, loading) = offer.period_at(time), self._latest.get(offer, (None, None))
        if not loading or known != period or (loading.done() and (loading.cancelled() or loading.exception())):
            loading = asyncio.create_task(briefly(held_basis, self._database, offer, time))
            self._latest[offer] = period, loading
        return loading.result() if loading.done() else await asyncio.shield(loading)


def held_basis(database: Database, offer: Offer, time: int) -> Basis:
    """It records the period and publishes its rates, if no process has yet. Its offer may be a later revision."""
    while offer.definition.price_hold:
        period = offer.period_at(time)
        basis = _held(database, offer, _hold(database, offer, period))
        if not offer.has_rates or (basis := basis._replace(sheet=_sheet(database, basis, period))).sheet:
            return basis
        with database.read() as connection:
            if not (latest := offer_table.by_key(connection, offer.key)):
                raise offer_gone()
        offer = latest
    with database.read() as connection:
        return Basis(offer, serving_model(connection, offer))


def _hold(database: Database, offer: Offer, period: Period) -> Hold:
    with database.read() as connection:
        if hold := _find(connection, offer.key, period.start):
            return hold
    with database.write() as connection:
        if _begin(connection, offer.key, period.start) and offer.definition.public_prices:
            events.announce(connection, offer.key, period.start, "prices.changed", holds_until=time_text(period.end))
        if hold := _find(connection, offer.key, period.start):
            return hold
    raise offer_gone()


def _held(database: Database, offer: Offer, hold: Hold) -> Basis:
    switched_at = hold.switched_at if offer.definition.mechanism == "one_switch" else None
    held = replace(offer, stock_days=hold.stock_days, sells_later=hold.sells_later, switched_at=switched_at)
    bid_prices = BidPrices.of(unpack_named(hold.bid_prices)) if hold.bid_prices else NO_BID_PRICES
    with database.read() as connection:
        model = serving_model(connection, held, hold.model_version)
    return Basis(held, model._replace(bid_prices=bid_prices), hold.stock_left)


def _sheet(database: Database, basis: Basis, period: Period) -> RateSheet | None:
    """The sheet of the offer's revision. Returns None if the offer has been edited before that could be stored."""
    offer = basis.offer
    with database.read() as connection:
        earlier = rate_table.find(connection, offer.key, period.end, offer.revision)
        if earlier and earlier.revision == offer.revision:
            return earlier
        rows = stock_table.with_list_prices(connection, offer.key, period.start)
    sheet = set_rates(offer, basis.model, period, rows, basis.held_left or {}, earlier)
    logged = as_logged(offer, sheet, rows)
    with database.write() as connection:
        if not offer_table.holds_revision(connection, offer):
            return None
        rate_table.add(connection, offer.key, period, sheet, logged, min(database.now(), period.end))
        return rate_table.find(connection, offer.key, period.end, offer.revision)


def _find(connection: Connection, offer: OfferKey, start: int) -> Hold | None:
    query = sa.select(*holds.c[Hold._fields]).where(of_offer(holds, offer), holds.c.start == start)
    return Hold(*row) if (row := connection.execute(query).first()) else None


def _begin(connection: Connection, offer: OfferKey, start: int) -> bool:
    """Of several processes that begin one period, the first decides. Says whether this was the first."""
    left = {row.id: row.left for row in stock_table.closing_after(connection, offer, start)}
    bid_prices = sa.select(stock_plans.c.bid_prices).where(of_offer(stock_plans, offer)).scalar_subquery()
    learned = (
        learning.c.model_version,
        *offers.c["stock_days", "sells_later", "switched_at"],
        bid_prices.label("bid_prices"),
    )
    if not (
        now := connection.execute(
            sa.select(*learned).join_from(offers, learning).where(of_offer(offers, offer))
        ).first()
    ):
        return False
    values = offer._asdict() | now._asdict() | {"start": start, "stock_left": left}
    is_first = connection.scalar(insert_if_new(connection, holds).values(values).returning(holds.c.start)) is not None
    earlier = sa.select(holds.c.start).where(of_offer(holds, offer), holds.c.start <= start)
    last = earlier.order_by(holds.c.start.desc()).offset(KEPT_PERIODS).limit(1).correlate(None).scalar_subquery()
    connection.execute(holds.delete().where(of_offer(holds, offer), holds.c.start <= last))
    return is_first
