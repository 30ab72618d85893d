"""The quotes that serving processes have refused as invalid, counted by offer."""

from typing import NamedTuple

import sqlalchemy as sa

from bundlewise.domain.offer import OfferKey
from bundlewise.store.engine.database import Connection
from bundlewise.store.tables import learning, of_offer


class Refusals(NamedTuple):
    number: int
    latest_at: int
    field: str  # at fault in the latest, if one was


def add(connection: Connection, offer: OfferKey, new: Refusals) -> None:
    """It also has a worker look at the offer."""
    values = {"refusals": learning.c.refusals + new.number, "refused_at": new.latest_at, "refused_field": new.field}
    connection.execute(learning.update().where(of_offer(learning, offer)).values(**values, next_look_at=0))


def find(connection: Connection, offer: OfferKey) -> Refusals | None:
    query = sa.select(*learning.c["refusals", "refused_at", "refused_field"]).where(learning.c.refusals > 0)
    row = connection.execute(query.where(of_offer(learning, offer))).first()
    return Refusals(*row) if row else None


def forget(connection: Connection, offer: OfferKey, seen: Refusals) -> None:
    """Unless more have come since."""
    unchanged = of_offer(learning, offer) & (learning.c.refused_at == seen.latest_at)
    connection.execute(learning.update().where(unchanged).values(refusals=0, refused_field=""))
