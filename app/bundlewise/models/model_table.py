"""Published models and bid prices, and the checkpoints from which full fits go on."""

from collections.abc import Callable, Collection
from typing import Literal, NamedTuple

import sqlalchemy as sa

from bundlewise.db.arrays import pack_named, unpack_named
from bundlewise.db.database import Connection
from bundlewise.db.tables import checkpoints, holds, lessons, models, of_offer, stock_plans
from bundlewise.names import OfferKey
from bundlewise.pricing.data import Arrays
from bundlewise.pricing.stock.bids import NO_BID_PRICES, BidPrices

KEPT_CHECKPOINTS = 20
OF_A_FIT = "fit"

PlanPart = Literal["bid_prices", "outlook", "curves"]
Lesson = Literal["prices", "profits"]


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


def publish(connection: Connection, offer: OfferKey, model: Model, time: int) -> None:
    connection.execute(models.insert(), offer._asdict() | model._asdict() | {"published_at": time})


def out_of_use(connection: Connection, offer: OfferKey, *, since: int) -> dict[int, int]:
    """By version, when each model was published that has had a successor since a time, and that no period holds.

    The few from before format 0009 are left out. They stay, to explain the quotes of their time.
    """
    version, published_at, own = models.c.version, models.c.published_at, of_offer(models, offer)
    settled = sa.select(sa.func.max(version)).where(own, published_at <= since).correlate(None).scalar_subquery()
    held = sa.select(holds.c.model_version).where(of_offer(holds, offer))
    query = sa.select(version, published_at).where(own, published_at.is_not(None), version < settled)
    return {row.version: row.published_at for row in connection.execute(query.where(version.not_in(held)))}


def delete(connection: Connection, offer: OfferKey, versions: Collection[int]) -> None:
    connection.execute(models.delete().where(of_offer(models, offer), models.c.version.in_(versions)))


def nearest(connection: Connection, offer: OfferKey, version: int) -> Model | None:
    """Returns None for version 0, which is the untrained model."""
    query = sa.select(models.c.version).where(of_offer(models, offer))
    found = min([0, *connection.scalars(query)], key=lambda each: (abs(each - version), -each))
    arrays = connection.scalar(sa.select(models.c.arrays).where(of_offer(models, offer), models.c.version == found))
    return Model(found, arrays) if arrays else None


def rewrite_all(connection: Connection, offer: OfferKey, change: Callable[[bytes], bytes]) -> None:
    """Changes the arrays of each model and checkpoint."""
    for table in (models, checkpoints):
        keys = list(table.primary_key)
        for row in connection.execute(sa.select(*keys).where(of_offer(table, offer))).all():
            this = sa.and_(*(column == value for column, value in zip(keys, row, strict=True)))
            arrays = connection.execute(sa.select(table.c.arrays).where(this)).scalar_one()
            connection.execute(table.update().where(this).values(arrays=change(arrays)))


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


def replace_plan(connection: Connection, offer: OfferKey, time: int, parts: dict[str, bytes]) -> None:
    """Without parts, no stock is open."""
    connection.execute(stock_plans.delete().where(of_offer(stock_plans, offer)))
    if parts:
        connection.execute(stock_plans.insert(), offer._asdict() | parts | {"solved_at": time})


def read_plan(connection: Connection, offer: OfferKey, *parts: PlanPart) -> tuple[int, Arrays] | None:
    """The time of the solve, and the arrays of these parts together."""
    query = sa.select(*stock_plans.c["solved_at", *parts]).where(of_offer(stock_plans, offer))
    if not (row := connection.execute(query).first()):
        return None
    return row[0], {name: array for part in row[1:] for name, array in unpack_named(part).items()}


def bid_prices(connection: Connection, offer: OfferKey) -> BidPrices:
    return BidPrices.of(found[1]) if (found := read_plan(connection, offer, "bid_prices")) else NO_BID_PRICES


def replace_lesson(connection: Connection, offer: OfferKey, name: Lesson, arrays: Arrays) -> None:
    connection.execute(lessons.delete().where(of_offer(lessons, offer), lessons.c.name == name))
    if arrays:
        connection.execute(lessons.insert(), offer._asdict() | {"name": name, "arrays": pack_named(arrays)})


def lesson(connection: Connection, offer: OfferKey, name: Lesson) -> Arrays:
    packed = connection.scalar(sa.select(lessons.c.arrays).where(of_offer(lessons, offer), lessons.c.name == name))
    return unpack_named(packed) if packed else {}
