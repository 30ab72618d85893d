"""The requests for stock of quotes that have been purged. The forecast still needs them, but not who made them."""

from collections.abc import Iterator

import sqlalchemy as sa

from bundlewise.domain.offer import OfferKey
from bundlewise.pricing.stock.visits import Visits
from bundlewise.store.codecs import pack_arrays, unpack_visits
from bundlewise.store.engine.database import Connection, Database
from bundlewise.store.tables import of_offer, past_visits

# Each purge adds a few visits. They join the last row until it has this size, so that a solve reads few rows.
ENOUGH_BYTES = 50_000


def add(connection: Connection, offer: OfferKey, stop: int, visits: Visits) -> None:
    mine = of_offer(past_visits, offer)
    latest = sa.select(past_visits.c.stop, past_visits.c.visits).where(mine).order_by(past_visits.c.stop.desc())
    if (last := connection.execute(latest.limit(1)).first()) and len(last.visits) < ENOUGH_BYTES:
        visits = unpack_visits(last.visits).followed_by(visits)
        connection.execute(past_visits.delete().where(mine, past_visits.c.stop == last.stop))
    connection.execute(past_visits.insert(), offer._asdict() | {"stop": stop, "visits": pack_arrays(visits)})


def since(database: Database, offer: OfferKey, time: int) -> Iterator[Visits]:
    """Newest first."""
    mine, stop = of_offer(past_visits, offer), past_visits.c.stop
    with database.read() as connection:
        stops = connection.scalars(sa.select(stop).where(mine, stop > time).order_by(stop.desc())).all()
    for each in stops:
        with database.read() as connection:
            packed = connection.execute(sa.select(past_visits.c.visits).where(mine, stop == each)).scalar_one()
        yield unpack_visits(packed)


def delete_before(connection: Connection, offer: OfferKey, time: int) -> None:
    connection.execute(past_visits.delete().where(of_offer(past_visits, offer), past_visits.c.stop <= time))
