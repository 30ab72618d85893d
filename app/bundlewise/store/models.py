"""Published models, and the checkpoints from which full fits go on."""

from typing import NamedTuple

import sqlalchemy as sa

from bundlewise.domain.offer import OfferKey
from bundlewise.store.engine.database import Connection
from bundlewise.store.tables import checkpoints, models, of_offer

KEPT_VERSIONS = 3
KEPT_CHECKPOINTS = 20
OF_A_FIT = "fit"


class Model(NamedTuple):
    version: int
    arrays: bytes


class Checkpoint(NamedTuple):
    kind: str
    until: int
    arrays: bytes


def latest(connection: Connection, offer: OfferKey) -> Model | None:
    query = sa.select(models.c.version, models.c.arrays).where(of_offer(models, offer))
    row = connection.execute(query.order_by(models.c.version.desc()).limit(1)).first()
    return Model(*row) if row else None


def publish(connection: Connection, offer: OfferKey, model: Model) -> None:
    connection.execute(models.insert(), offer._asdict() | model._asdict())
    connection.execute(
        models.delete().where(of_offer(models, offer), models.c.version <= model.version - KEPT_VERSIONS)
    )


def last_checkpoint(connection: Connection, offer: OfferKey, kind: str) -> Checkpoint | None:
    query = sa.select(*(checkpoints.c[field] for field in Checkpoint._fields)).where(_kind(offer, kind))
    row = connection.execute(query.order_by(checkpoints.c.until.desc()).limit(1)).first()
    return Checkpoint(*row) if row else None


def add_checkpoint(connection: Connection, offer: OfferKey, checkpoint: Checkpoint) -> None:
    kind = _kind(offer, checkpoint.kind)
    connection.execute(checkpoints.delete().where(kind, checkpoints.c.until >= checkpoint.until))
    connection.execute(checkpoints.insert(), offer._asdict() | checkpoint._asdict())
    newest = sa.select(checkpoints.c.until).where(kind).order_by(checkpoints.c.until.desc())
    kept = connection.scalars(newest.limit(KEPT_CHECKPOINTS if checkpoint.kind == OF_A_FIT else 1)).all()
    connection.execute(checkpoints.delete().where(kind, checkpoints.c.until < kept[-1]))


def drop_checkpoints(connection: Connection, offer: OfferKey, *, after: int = -1, before: int = 0) -> None:
    """Drops fit checkpoints that end past `after` or short of `before`. Those of purged quotes stay."""
    outside = (checkpoints.c.until > after) | (checkpoints.c.until < before)
    connection.execute(checkpoints.delete().where(_kind(offer, OF_A_FIT), outside))


def _kind(offer: OfferKey, kind: str) -> sa.ColumnElement[bool]:
    return sa.and_(of_offer(checkpoints, offer), checkpoints.c.kind == kind)
