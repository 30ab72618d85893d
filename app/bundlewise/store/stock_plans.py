"""The latest solve for an offer's stock. Its three sets of arrays each have a row for each stock that was open."""

from typing import Literal

import sqlalchemy as sa

from bundlewise.domain.offer import OfferKey
from bundlewise.pricing.learner import Arrays
from bundlewise.pricing.stock.bids import NO_BID_PRICES, BidPrices
from bundlewise.store.codecs import pack_named, unpack_named
from bundlewise.store.engine.database import Connection
from bundlewise.store.tables import of_offer, stock_plans

Part = Literal["bid_prices", "outlook", "curves"]


def packed(parts: dict[Part, Arrays]) -> dict[str, bytes]:
    return {name: pack_named(arrays) for name, arrays in parts.items()}


def replace(connection: Connection, offer: OfferKey, time: int, parts: dict[str, bytes]) -> None:
    """Without parts, no stock is open."""
    connection.execute(stock_plans.delete().where(of_offer(stock_plans, offer)))
    if parts:
        connection.execute(stock_plans.insert(), offer._asdict() | parts | {"solved_at": time})


def read(connection: Connection, offer: OfferKey, *parts: Part) -> tuple[int, Arrays] | None:
    """The time of the solve, and the arrays of these parts together."""
    query = sa.select(*stock_plans.c["solved_at", *parts]).where(of_offer(stock_plans, offer))
    if not (row := connection.execute(query).first()):
        return None
    return row[0], {name: array for part in row[1:] for name, array in unpack_named(part).items()}


def bid_prices(connection: Connection, offer: OfferKey) -> BidPrices:
    return BidPrices.of(found[1]) if (found := read(connection, offer, "bid_prices")) else NO_BID_PRICES
