"""What had been learned when a period of held prices was first asked for."""

from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from bundlewise.domain.offer import OfferKey
from bundlewise.store.engine.database import Connection
from bundlewise.store.tables import holds, learning, of_offer, offers, stock_plans

# The earlier of these serve processes whose clocks are behind.
KEPT_PERIODS = 3


class Hold(NamedTuple):
    model_version: int
    stock_days: int
    switched_at: int | None
    bid_prices: bytes | None


def find(connection: Connection, offer: OfferKey, start: int) -> Hold | None:
    query = sa.select(*holds.c[Hold._fields]).where(of_offer(holds, offer), holds.c.start == start)
    return Hold(*row) if (row := connection.execute(query).first()) else None


def begin(connection: Connection, offer: OfferKey, start: int) -> bool:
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
