"""Creating, editing and deleting offers."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bundlewise.domain.offer import OfferSpec, anchors_for
from bundlewise.domain.stored_offer import StoredOffer, ramp_start
from bundlewise.errors import ConflictError, InvalidError, NotFoundError, UnauthorizedError, quoted, suggestion
from bundlewise.logs import log
from bundlewise.offers.changes import describe_edit
from bundlewise.offers.etags import NO_ONE, Editor
from bundlewise.schemas.base import parse
from bundlewise.schemas.offers import Offer, OfferPatch
from bundlewise.store import changes, offers, quotes
from bundlewise.store.changes import Change
from bundlewise.store.engine.database import Connection, Database, now
from bundlewise.store.offers import OfferRow
from bundlewise.store.tables import OfferKey

_OFFER_NAME = re.compile(r"\w[\w.:@+ -]{0,127}(?<! )")
_UNSTORABLE = re.compile(r"[\x00\ud800-\udfff]")


@dataclass(frozen=True)
class Saved:
    offer: StoredOffer
    created: bool
    needs_fit: bool


def no_such_offer(name: str, names: list[str]) -> NotFoundError:
    hint = suggestion(name, names) if names else "Create it with PUT /offers/{offer}."
    return NotFoundError(f"offer: there is no offer {quoted(name)}. {hint}", code="offer_not_found")


def offer_gone() -> NotFoundError:
    return NotFoundError("offer: it has just been deleted. Create it again.", code="offer_not_found")


def currency_in_use(old: OfferRow, offer: Offer) -> ConflictError:
    detail = f"currency: this offer has quotes or history in {old.definition['currency']}."
    return ConflictError(f"{detail} Create another offer for {offer.currency}.", code="currency_in_use")


def get_offer(database: Database, tenant_id: int, name: str) -> StoredOffer:
    with database.read() as connection:
        return StoredOffer.of(_existing(connection, tenant_id, name))


def list_offers(database: Database, tenant_id: int) -> list[StoredOffer]:
    with database.read() as connection:
        return [StoredOffer.of(row) for row in offers.of_tenant(connection, tenant_id)]


def read_definition(database: Database, tenant_id: int, name: str, definition: object) -> Offer:
    """Checks what is to be put under a name. An offer may keep a currency that ISO 4217 has withdrawn."""
    with database.read() as connection:
        old = _find(connection, tenant_id, name)
    return parse(Offer, definition, context=old and Offer.from_stored(old.definition).money)


def check_name(connection: Connection, tenant_id: int, name: str) -> OfferRow | None:
    """Returns the offer that has it. If there is none, the name must do for a new one."""
    if not (row := _find(connection, tenant_id, name)) and not _OFFER_NAME.fullmatch(name):
        raise InvalidError(
            f"offer: {quoted(name)} cannot be a name. Use up to 128 letters, digits, inner spaces and _ . : @ + -, "
            "starting with a letter or a digit."
        )
    return row


def put_offer(database: Database, tenant_id: int, name: str, offer: Offer, editor: Editor = NO_ONE) -> Saved:
    def named(connection: Connection) -> Offer:
        check_name(connection, tenant_id, name)
        return offer

    return _save(database, tenant_id, name, named, editor)


def patch_offer(database: Database, tenant_id: int, name: str, patch: OfferPatch, editor: Editor) -> Saved:
    settings = patch.model_dump(exclude_unset=True)

    def patched(connection: Connection) -> Offer:
        definition = _existing(connection, tenant_id, name).definition
        if "currency" not in settings and None not in settings.values():
            # These settings stand alone, so an offer that today's rules would refuse can still be paused.
            offer = Offer.from_stored(definition | settings)
            if offer.measures_lift or not offer.pause_on_loss:
                return offer
        return parse(Offer, definition | settings, context=Offer.from_stored(definition).money)

    return _save(database, tenant_id, name, patched, editor)


def pause_for_loss(database: Database, seen: StoredOffer, loss: float) -> None:
    """Unless someone has paused it, resumed it or taken off `pause_on_loss` since it was seen."""
    with database.write() as connection:
        offers.lock_tenant(connection, seen.key.tenant_id)
        row = offers.by_key(connection, seen.key)
        if (
            row
            and row.resumed_at == seen.resumed_at
            and row.definition.get("pause_on_loss")
            and not row.definition["paused"]
        ):
            _edit(connection, row, Offer.from_stored(row.definition | {"paused": True}))
            changes.record(
                connection, row.key, "paused", None, f"Learned prices earned about {loss:.0%} less than list prices."
            )
            log.warning("paused_on_loss", **row.key._asdict())


def delete_offer(database: Database, tenant_id: int, name: str, editor: Editor = NO_ONE) -> None:
    """The offer vanishes at once. If removing its data is interrupted, a worker finishes it."""
    with database.write() as connection:
        offers.lock_tenant(connection, tenant_id)
        row = _existing(connection, tenant_id, name)
        if editor.if_match is not None:
            editor.check(Offer.from_stored(row.definition))
        offers.change(connection, row.key, name=None)
    remove_data(database, row.key)


def remove_data(database: Database, key: OfferKey) -> None:
    while True:
        with database.write() as connection:
            if not quotes.delete_some(connection, key):
                offers.delete(connection, key)
                return


def _find(connection: Connection, tenant_id: int, name: str) -> OfferRow | None:
    """The rule for new names does not apply: which characters are letters depends on Python's version."""
    return None if _UNSTORABLE.search(name) else offers.by_name(connection, tenant_id, name)


def _existing(connection: Connection, tenant_id: int, name: str) -> OfferRow:
    if row := _find(connection, tenant_id, name):
        return row
    raise no_such_offer(name, [row.name for row in offers.of_tenant(connection, tenant_id)])


def _save(database: Database, tenant_id: int, name: str, make: Callable[[Connection], Offer], editor: Editor) -> Saved:
    with database.write() as connection:
        if not offers.lock_tenant(connection, tenant_id):
            raise UnauthorizedError("This key's tenant has been deleted. Use another key.")
        offer, row = make(connection), offers.by_name(connection, tenant_id, name)
        old, needs_fit = row and StoredOffer.of(row), False
        editor.check(old.offer if old else None)
        if row and old and offer.money == old.offer.money:
            key, needs_fit = old.key, _edit(connection, row, offer)
        else:
            record = _cleared_for_new_currency(connection, row, offer) if row else []
            values = {"definition": _definition(offer), "anchors": anchors_for(offer, {})}
            key = offers.create(connection, tenant_id, name, **values, ramp_since=ramp_start(offer, now()))
            changes.add(connection, key, record)
        if change := describe_edit(_definition(old.offer), _definition(offer)) if old else ("created", ""):
            changes.record(connection, key, change[0], editor.key_id, change[1])
        saved = StoredOffer.of(_existing(connection, tenant_id, name))
    if old and old.offer.paused and "paused" not in offer.model_fields_set:
        saved.offer.warnings.append(
            "paused: it was left out, so the offer is live again. To keep it paused, send true."
        )
    return Saved(saved, old is None, needs_fit)


def _edit(connection: Connection, row: OfferRow, offer: Offer) -> bool:
    """Says whether it calls for a new fit."""
    # Until there are data nothing rests on the first list prices, so a slip in them can be put right.
    old, has_data = StoredOffer.of(row), offers.has_data(connection, row.key)
    anchors = anchors_for(offer, row.anchors if has_data else {})
    needs_fit = has_data and _calls_for_a_fit(old.spec, OfferSpec(offer, anchors))
    switched_at = old.switched_at if offer.mechanism == "one_switch" else None
    values = {"definition": _definition(offer), "anchors": anchors, "switched_at": switched_at}
    offers.change(connection, old.key, needs_fit=needs_fit, **values, **old.clocks_after(offer, now()))
    return needs_fit


def _definition(offer: Offer) -> dict[str, Any]:
    return offer.model_dump(mode="json", exclude={"name", "warnings"})


def _calls_for_a_fit(old: OfferSpec, new: OfferSpec) -> bool:
    switch_comes_into_question = new.offer.mechanism == "one_switch" and old.offer.mechanism != "one_switch"
    return new.design != old.design or switch_comes_into_question


def _cleared_for_new_currency(connection: Connection, old: OfferRow, offer: Offer) -> list[Change]:
    """An unused offer is made anew, so that a replica which has not heard cannot store the old currency.

    Returns its record of changes.
    """
    if offers.has_data(connection, old.key, hold=True):
        raise currency_in_use(old, offer)
    record = changes.latest(connection, old.key)
    offers.delete(connection, old.key)
    return record
