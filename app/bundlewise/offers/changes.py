"""The record of changes: how an edit is described, and how the record is read."""

from collections.abc import Iterator
from typing import Any

from bundlewise.domain.offer import OfferKey
from bundlewise.schemas.base import from_micros
from bundlewise.schemas.changes import Change, ChangesOptions
from bundlewise.schemas.offers import Offer as Definition
from bundlewise.store import changes, tenants
from bundlewise.store.engine.database import Database


def list_changes(database: Database, offer: OfferKey, options: ChangesOptions) -> list[Change]:
    with database.read() as connection:
        found = changes.latest(connection, offer, before=options.before, limit=options.limit)
        names: dict[str | None, str | None] = {
            key.key_id: key.name for key in tenants.keys(connection, offer.tenant_id)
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
