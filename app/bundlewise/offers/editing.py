"""Creating, editing and deleting offers."""

import re
from collections.abc import Callable
from decimal import Decimal
from hashlib import blake2b
from typing import Any, NamedTuple

from bundlewise.db import events
from bundlewise.db.database import Connection, Database
from bundlewise.errors import (
    ChangedError,
    ConflictError,
    InvalidError,
    NotFoundError,
    UnauthorizedError,
    quoted,
    suggestion,
)
from bundlewise.logs import log
from bundlewise.names import OfferKey
from bundlewise.offers import changes, offer_table
from bundlewise.offers.changes import describe_edit
from bundlewise.offers.definition import SETTINGS, OfferPatch
from bundlewise.offers.definition import Offer as Definition
from bundlewise.offers.offer import Offer, Usage
from bundlewise.times import time_text
from bundlewise.validation import parse

# A proxy that compresses an answer makes its tag weak, or adds a suffix such as -gzip.
_ADDED_BY_PROXIES = re.compile(r'^W/|[-;+:][\w;+:-]*(?="$)')

_OFFER_NAME = re.compile(r"\w[\w.:@+ -]{0,127}(?<! )")
_UNSTORABLE = re.compile(r"[\x00\ud800-\udfff]")


def etag(offer: Definition) -> str:
    return f'"{blake2b(offer.model_dump_json(exclude={"name", "warnings"}).encode(), digest_size=12).hexdigest()}"'


class Editor(NamedTuple):
    """Who makes a change, and what they take the offer to be."""

    key_id: str | None = None
    if_match: str | None = None
    if_none_match: str | None = None

    def check(self, current: Definition | None) -> None:
        if self.if_match is not None and not _matches(self.if_match, current):
            raise ChangedError("If-Match: the offer has changed since you read it. Read it again, and redo your edit.")
        if self.if_none_match is not None and _matches(self.if_none_match, current):
            raise ChangedError("offer: there is one of this name already. Choose another.", code="offer_exists")


NO_ONE = Editor()


def _matches(header: str, current: Definition | None) -> bool:
    tags = {_ADDED_BY_PROXIES.sub("", each.strip()[:100]) for each in header.split(",")}
    return current is not None and bool(tags & {"*", etag(current)})


# Quotes are built on offers, so those who call tell an edit how to look at them.
UsageOf = Callable[[Database, Offer], Usage]


class Saved(NamedTuple):
    offer: Offer
    created: bool
    needs_fit: bool


def no_such_offer(name: str, names: list[str]) -> NotFoundError:
    hint = suggestion(name, names) if names else "Create it with PUT /offers/{offer}."
    return NotFoundError(f"offer: there is no offer {quoted(name)}. {hint}", code="offer_not_found")


def get_offer(database: Database, tenant_id: int, name: str) -> Offer:
    with database.read() as connection:
        return existing_offer(connection, tenant_id, name)


def list_offers(database: Database, tenant_id: int) -> list[Offer]:
    with database.read() as connection:
        return offer_table.of_tenant(connection, tenant_id)


def read_definition(connection: Connection, tenant_id: int, name: str, body: object) -> tuple[Offer | None, Definition]:
    """Checks what is to be put under a name, and returns it with the offer that has the name now.

    An offer keeps the settings that are left out, and may keep a currency that ISO 4217 has withdrawn.
    """
    old = _find(connection, tenant_id, name)
    if isinstance(body, dict):
        stored = old.definition.as_stored() if old else {}
        body = _without_null_settings({field: stored[field] for field in stored.keys() & SETTINGS} | body)
    definition = parse(Definition, body, context=old and old.money)
    if not old and not _OFFER_NAME.fullmatch(name):
        raise InvalidError(
            f"offer: {quoted(name)} cannot be a name. Use up to 128 letters, digits, inner spaces and _ . : @ + -, "
            "starting with a letter or a digit."
        )
    return old, definition


def put_offer(database: Database, tenant_id: int, name: str, body: object, editor: Editor, usage_of: UsageOf) -> Saved:
    def whole(connection: Connection) -> Definition:
        return read_definition(connection, tenant_id, name, body)[1]

    return _save(database, tenant_id, name, whole, editor, usage_of)


def patch_offer(database: Database, tenant_id: int, name: str, patch: OfferPatch, editor: Editor) -> Saved:
    settings = patch.model_dump(exclude_unset=True)

    def patched(connection: Connection) -> Definition:
        old = existing_offer(connection, tenant_id, name)
        merged = _without_null_settings(old.definition.as_stored() | settings)
        if "currency" not in settings and "sells_out" in merged:
            # These settings stand alone, so an offer that today's rules would refuse can still be paused.
            definition = Definition.from_stored(merged)
            if not definition.clash_of_settings:
                return definition
        return parse(Definition, merged, context=old.money)

    return _save(database, tenant_id, name, patched, editor, lambda *_: Usage())


def after_edit(database: Database, old: Offer, definition: Definition, usage_of: UsageOf) -> Offer:
    """The offer that an edit would make, given what has been learned and what the usual requests are like."""
    if _list_prices(definition) == _list_prices(old.definition):  # so a pause reads no quotes, and always works
        return old.edited(definition, database.now(), Usage())
    return old.edited(definition, database.now(), usage_of(database, old))


def check_currency(connection: Connection, old: Offer, definition: Definition, *, hold: bool = False) -> None:
    if definition.money == old.money:
        return
    if offer_table.has_data(connection, old.key, hold=hold):
        detail = f"currency: this offer has quotes, orders, history or a calendar in {old.money.code}."
        raise ConflictError(f"{detail} Create another offer for {definition.currency}.", code="currency_in_use")
    if old.definition.public_prices and not old.definition.paused:  # reading those leaves no quotes
        detail = f"currency: listings may be showing this offer's public prices in {old.money.code}."
        raise ConflictError(f"{detail} Pause it first, and convert its amounts too.", code="currency_in_use")


def pause_for_loss(database: Database, seen: Offer, loss: float) -> None:
    """Pauses an offer, unless someone has paused it, resumed it or taken off `pause_on_loss` since it was seen."""
    with database.write() as connection:
        offer_table.lock_tenant(connection, seen.key.tenant_id)
        old = offer_table.by_key(connection, seen.key)
        if old and old.resumed_at == seen.resumed_at and old.definition.pause_on_loss and not old.definition.paused:
            paused, time = old.definition.model_copy(update={"paused": True}), database.now()
            offer_table.save_edit(connection, old.edited(paused, time, Usage()))
            detail = f"Learned prices earned about {loss:.0%} less than list prices."
            changes.record(connection, old.key, time, "paused", None, detail)
            events.announce(connection, old.key, time, "offer.paused", automatic=True, detail=detail)
            announce_prices(connection, old, time)
            log.error("paused_on_loss", **old.key._asdict())


def withdraw(connection: Connection, tenant_id: int, name: str, editor: Editor) -> OfferKey:
    """Takes an offer's name away, after which nothing finds it. Its data remain to be removed."""
    offer_table.lock_tenant(connection, tenant_id)
    offer = existing_offer(connection, tenant_id, name)
    if editor.if_match is not None:
        editor.check(offer.definition)
    offer_table.change(connection, offer.key, name=None)
    return offer.key


def _find(connection: Connection, tenant_id: int, name: str) -> Offer | None:
    """The rule for new names does not apply: which characters are letters depends on Python's version."""
    return None if _UNSTORABLE.search(name) else offer_table.by_name(connection, tenant_id, name)


def _without_null_settings(body: dict[str, Any]) -> dict[str, Any]:
    """A setting that is null gets its default."""
    return {field: value for field, value in body.items() if value is not None or field not in SETTINGS}


def _list_prices(definition: Definition) -> dict[str, Decimal]:
    """A free product's reference price follows its `max_price`."""
    return {product.name: product.list_price or product.max_price for product in definition.products}


def existing_offer(connection: Connection, tenant_id: int, name: str) -> Offer:
    if row := _find(connection, tenant_id, name):
        return row
    raise no_such_offer(name, [row.name for row in offer_table.of_tenant(connection, tenant_id)])


def _save(
    database: Database,
    tenant_id: int,
    name: str,
    make: Callable[[Connection], Definition],
    editor: Editor,
    usage_of: UsageOf,
) -> Saved:
    with database.write() as connection:
        if not offer_table.lock_tenant(connection, tenant_id):
            raise UnauthorizedError("This key's tenant has been deleted. Use another key.")
        definition, old, needs_fit = make(connection), offer_table.by_name(connection, tenant_id, name), False
        editor.check(old.definition if old else None)
        if old and definition.money == old.money:
            key, new = old.key, after_edit(database, old, definition, usage_of)
            needs_fit = offer_table.has_data(connection, key) and _calls_for_a_fit(old, new)
            offer_table.save_edit(connection, new, needs_fit=needs_fit)
        else:
            record = _cleared_for_new_currency(connection, old, definition) if old else []
            key = offer_table.create(connection, tenant_id, name, Offer.new(definition, database.now()))
            changes.add(connection, key, record)
        if change := describe_edit(old.definition.as_stored(), definition.as_stored()) if old else ("created", ""):
            changes.record(connection, key, database.now(), change[0], editor.key_id, change[1])
        if old and old.definition.paused and not definition.paused:
            events.announce(connection, key, database.now(), "offer.resumed")
        elif old and definition.paused and not old.definition.paused:
            events.announce(connection, key, database.now(), "offer.paused", automatic=False, detail="")
        saved = existing_offer(connection, tenant_id, name)
        if old and change:
            announce_prices(connection, saved if definition.public_prices else old, database.now())
    return Saved(saved, old is None, needs_fit)


def announce_prices(connection: Connection, offer: Offer, time: int) -> None:
    """An edit takes effect at once, so a feed must not wait for the next period."""
    if offer.definition.public_prices:
        holds_until = time_text(offer.period_at(time).end)
        events.announce(connection, offer.key, time, "prices.changed", holds_until=holds_until)


def _calls_for_a_fit(old: Offer, new: Offer) -> bool:
    may_now_switch = new.definition.mechanism == "one_switch" and old.definition.mechanism != "one_switch"
    return new.design != old.design or may_now_switch


def _cleared_for_new_currency(connection: Connection, old: Offer, definition: Definition) -> list[changes.Entry]:
    """Deletes an unused offer, and returns its record of changes.

    It is made anew under another id, so that a replica which has not heard cannot store the old currency.
    """
    check_currency(connection, old, definition, hold=True)
    record = changes.latest(connection, old.key)
    offer_table.delete(connection, old.key)
    return record
