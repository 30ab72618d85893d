"""Creating, editing and deleting offers."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from bundlewise.errors import ConflictError, InvalidError, NotFoundError, UnauthorizedError, quoted, suggestion
from bundlewise.offer_spec import OfferSpec, anchors_for
from bundlewise.schemas.base import SECOND, parse
from bundlewise.schemas.offers import Offer, OfferPatch
from bundlewise.store import offers, quotes
from bundlewise.store.database import Connection, Database
from bundlewise.store.offers import OfferRow
from bundlewise.store.tables import OfferKey

_OFFER_NAME = re.compile(r"\w[\w.:@+ -]{0,127}(?<! )")
_UNSTORABLE = re.compile(r"[\x00\ud800-\udfff]")


@dataclass(frozen=True)
class StoredOffer:
    key: OfferKey
    name: str
    revision: int
    data_revision: int
    switched_at: int | None
    spec: OfferSpec

    @classmethod
    def of(cls, row: OfferRow) -> "StoredOffer":
        offer = Offer.from_stored(row.definition)
        offer.name = row.name
        spec = OfferSpec(offer, row.anchors, switched=row.switched_at is not None)
        return cls(row.key, row.name, row.revision, row.data_revision, row.switched_at, spec)

    @property
    def offer(self) -> Offer:
        return self.spec.offer

    @property
    def window(self) -> int:
        """The feedback window, in microseconds."""
        return round(self.offer.feedback_window * SECOND)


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


def put_offer(database: Database, tenant_id: int, name: str, offer: Offer) -> Saved:
    def named(connection: Connection) -> Offer:
        if not _OFFER_NAME.fullmatch(name) and not _find(connection, tenant_id, name):
            raise InvalidError(
                f"offer: {quoted(name)} cannot be a name. Use up to 128 letters, digits, inner spaces and _ . : @ + -, "
                "starting with a letter or a digit."
            )
        return offer

    return _save(database, tenant_id, name, named)


def patch_offer(database: Database, tenant_id: int, name: str, patch: OfferPatch) -> Saved:
    changes = patch.model_dump(exclude_unset=True)

    def patched(connection: Connection) -> Offer:
        definition = _existing(connection, tenant_id, name).definition
        if "currency" in changes or None in changes.values():
            return parse(Offer, definition | changes, context=Offer.from_stored(definition).money)
        # These settings stand alone, so an offer that today's rules would refuse can still be paused.
        return Offer.from_stored(definition | changes)

    return _save(database, tenant_id, name, patched)


def delete_offer(database: Database, tenant_id: int, name: str) -> None:
    """The offer vanishes at once. If removing its data is interrupted, a worker finishes it."""
    with database.write() as connection:
        offers.take_turn(connection, tenant_id)
        key = _existing(connection, tenant_id, name).key
        offers.change(connection, key, name=None)
    remove_data(database, key)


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


def _save(database: Database, tenant_id: int, name: str, make: Callable[[Connection], Offer]) -> Saved:
    with database.write() as connection:
        if not offers.take_turn(connection, tenant_id):
            raise UnauthorizedError("This key's tenant has been deleted. Use another key.")
        offer = make(connection)
        definition = offer.model_dump(mode="json", exclude={"name", "warnings"})
        old = offers.by_name(connection, tenant_id, name)
        needs_fit = False
        if old is None or _cleared_for_new_currency(connection, old, offer):
            offers.create(connection, tenant_id, name, definition=definition, anchors=anchors_for(offer, {}))
        else:
            # Until there are data nothing rests on the first list prices, so a slip in them can be put right.
            has_data = offers.has_data(connection, old.key)
            anchors = anchors_for(offer, old.anchors if has_data else {})
            needs_fit = has_data and _calls_for_a_fit(StoredOffer.of(old).spec, OfferSpec(offer, anchors))
            switched_at = old.switched_at if offer.mechanism == "one_switch" else None
            values = {"definition": definition, "anchors": anchors, "switched_at": switched_at}
            offers.change(connection, old.key, needs_fit=needs_fit, **values)
        return Saved(StoredOffer.of(_existing(connection, tenant_id, name)), old is None, needs_fit)


def _calls_for_a_fit(old: OfferSpec, new: OfferSpec) -> bool:
    switch_comes_into_question = new.offer.mechanism == "one_switch" and old.offer.mechanism != "one_switch"
    return new.design != old.design or switch_comes_into_question


def _cleared_for_new_currency(connection: Connection, old: OfferRow, offer: Offer) -> bool:
    """An unused offer is made anew, so that a replica which has not heard cannot store the old currency."""
    if offer.money == Offer.from_stored(old.definition).money:
        return False
    if offers.has_data(connection, old.key, hold=True):
        raise ConflictError(
            f"currency: this offer has quotes or history in {old.definition['currency']}. "
            f"Create another offer for {offer.currency}.",
            code="currency_in_use",
        )
    offers.delete(connection, old.key)
    return True
