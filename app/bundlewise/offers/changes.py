"""The record of what was done to each offer."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa
from pydantic import BaseModel, Field

from bundlewise.db import tenant_table
from bundlewise.db.database import Connection, Database
from bundlewise.db.tables import changes, of_offer, offers
from bundlewise.names import OfferKey
from bundlewise.offers.definition import Offer as Definition
from bundlewise.offers.offer import Offer
from bundlewise.times import SECOND, from_micros
from bundlewise.validation import Request

_STATE = ("definition", "revision", "anchors", "reference_prices")


class ChangesOptions(Request):
    before: int | None = Field(None, ge=1, lt=2**31, description="The last `number` of the page before.")
    limit: int = Field(200, ge=1, le=1000)


class Change(BaseModel):
    number: int
    time: datetime
    kind: str = Field(
        description="created, edited, paused, resumed, calendar, imported, import_deleted, voided, erased, or "
        "upgraded for the start of an older offer's record."
    )
    key_id: str | None = Field(description="Null for what the service did by itself.")
    key_name: str | None = Field(description="That key's name, if it has one.")
    detail: str
    definition: dict[str, Any] = Field(description="The offer as it then stood. It can be PUT back.")


class ChangeList(BaseModel):
    changes: list[Change] = Field(description="Newest first.")


class Entry(NamedTuple):
    number: int
    time: int
    kind: str
    key_id: str | None
    detail: str
    definition: dict[str, Any]


def record(connection: Connection, offer: OfferKey, time: int, kind: str, key_id: str | None, detail: str = "") -> None:
    """Records a change with the offer as it now stands. The offer's row is held, to number changes in turn."""
    query = sa.select(*offers.c[_STATE]).where(of_offer(offers, offer)).with_for_update(key_share=True)
    if state := connection.execute(query).first():
        last = connection.scalar(sa.select(sa.func.max(changes.c.number)).where(of_offer(changes, offer)))
        change = Entry((last or 0) + 1, time, kind, key_id, detail, state.definition)
        connection.execute(changes.insert(), offer._asdict() | change._asdict() | state._asdict())


def add(connection: Connection, offer: OfferKey, some: Sequence[Entry]) -> None:
    if some:
        connection.execute(changes.insert(), [offer._asdict() | each._asdict() for each in some])


def latest(
    connection: Connection, offer: OfferKey, *, before: int | None = None, limit: int | None = None
) -> list[Entry]:
    query = sa.select(*changes.c[Entry._fields]).where(of_offer(changes, offer)).order_by(changes.c.number.desc())
    if before is not None:
        query = query.where(changes.c.number < before)
    return [Entry(*row) for row in connection.execute(query.limit(limit))]


def at_revision(connection: Connection, offer: Offer, revision: int) -> Offer | None:
    """Returns None for a revision from before format 0009."""
    query = sa.select(*changes.c[_STATE]).where(of_offer(changes, offer.key), changes.c.revision <= revision)
    if not (state := connection.execute(query.order_by(changes.c.number.desc()).limit(1)).first()):
        return None
    definition = Definition.from_stored(state.definition)
    return replace(offer, definition=definition, anchors=state.anchors, reference_prices=state.reference_prices)


def as_it_was(connection: Connection, offer: Offer, revision: int | None, time: int, names: Sequence[str]) -> Offer:
    """The offer that made a quote of these products.

    One from before format 0009 goes by its time, though its process may not have heard of an edit.
    """
    if revision == offer.revision:
        return offer
    if revision and (recorded := at_revision(connection, offer, revision)):
        return recorded
    for change in _in_force(connection, offer.key, time - 60 * SECOND, time):
        then = Offer.new(Definition.from_stored(change.definition))
        if then.names[0] == names[0] and set(names) <= set(then.names):
            return replace(
                offer,
                definition=then.definition,
                anchors={**then.anchors, **offer.anchors},
                reference_prices={**then.anchors, **offer.reference_prices},
            )
    return offer


def _in_force(connection: Connection, offer: OfferKey, start: int, end: int) -> list[Entry]:
    """The changes of a span and the last before it, newest first. For an earlier span, it is the first on record."""
    last_before = sa.select(sa.func.max(changes.c.number)).where(of_offer(changes, offer), changes.c.time <= start)
    first = sa.func.coalesce(last_before.scalar_subquery(), 1)
    query = sa.select(*changes.c[Entry._fields]).where(of_offer(changes, offer), changes.c.number >= first)
    query = query.where((changes.c.time <= end) | (changes.c.number == first)).order_by(changes.c.number.desc())
    return [Entry(*row) for row in connection.execute(query)]


def list_changes(database: Database, offer: OfferKey, options: ChangesOptions) -> list[Change]:
    with database.read() as connection:
        found = latest(connection, offer, before=options.before, limit=options.limit)
        names: dict[str | None, str | None] = {
            key.key_id: key.name for key in tenant_table.keys(connection, offer.tenant_id)
        }
    return [
        Change(
            **each._asdict() | {"time": from_micros(each.time), "definition": _with_every_setting(each.definition)},
            key_name=names.get(each.key_id),
        )
        for each in found
    ]


def describe_edit(old: dict[str, Any], new: dict[str, Any]) -> tuple[str, str] | None:
    """The kind of an edit and its detail, or None if it changes nothing."""
    if not (places := list(_differences(old, new, ""))):
        return None
    kind = "edited" if "paused" not in places else "paused" if new["paused"] else "resumed"
    return kind, f"Changed {', '.join(places)}."


def _with_every_setting(stored: dict[str, Any]) -> dict[str, Any]:
    """A definition may be older than some settings, and putting it back must reset those too."""
    return Definition.from_stored(stored).as_stored()


def _differences(old: Any, new: Any, place: str) -> Iterator[str]:
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new) and place == "ancillaries.":
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{place}{name}.")
    elif old != new:
        yield place.removesuffix(".")
