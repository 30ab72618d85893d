"""The quote log, as storefronts write to it."""

from collections.abc import Mapping, Sequence
from itertools import compress, count
from operator import attrgetter, itemgetter

import orjson
import sqlalchemy as sa

from bundlewise.db import bulk
from bundlewise.db.database import Connection
from bundlewise.db.tables import of_offer, quotes
from bundlewise.names import OfferKey
from bundlewise.quotes.codecs import QuoteRow, decode_quote
from bundlewise.quotes.outcomes import VOID, Outcome
from bundlewise.quotes.quote import ERASED, Quote, QuoteKey

_OUTCOME = ("outcome", "item", "refunded", "cancelled_at", "profit", "extras_profit", "units")
_KEY_TYPES = ("int", "text")
_MATCH = "t.tenant_id = v.column1 AND t.quote_id = v.column2"
_FIND = f"""
    SELECT {", ".join(f"t.{each}" for each in QuoteRow._fields)}
    FROM ({{rows}}) AS v CROSS JOIN quotes AS t WHERE {_MATCH}
"""
# A decline has no use for a quote's stock, which may be most of its size.
_LOCK = _FIND.replace("t.stock", "CASE WHEN v.column3 THEN t.stock END") + " ORDER BY t.tenant_id, t.quote_id {locked}"
_REPORT = f"UPDATE quotes AS t SET {bulk.assignments(_OUTCOME, start=3)} FROM ({{rows}}) AS v WHERE {_MATCH}"
_GAIN = f"""
    UPDATE quotes AS t SET later_profit = coalesce(t.later_profit, 0) + v.column4 FROM ({{rows}}) AS v
    WHERE {_MATCH} AND t.created_at < v.column3
"""
_FOLLOWING = _FIND.replace("t.quote_id = v.column2", "t.after_quote = v.column2 AND t.after_quote IS NOT NULL")
_TYPES, _OUTCOME_TYPES = bulk.types_of(quotes, QuoteRow._fields), _KEY_TYPES + bulk.types_of(quotes, _OUTCOME)


def insert(connection: bulk.AnyConnection, new: Sequence[QuoteRow]) -> int:
    """Returns how many were new. Of quotes with one id, the first is kept."""
    in_lock_order = sorted(new, key=attrgetter("tenant_id", "quote_id"))
    # Most quotes leave most of the optional columns empty, and a null costs more to send than a value does.
    is_used = [column.count(None) < len(new) for column in zip(*in_lock_order, strict=True)]
    names = ", ".join(compress(QuoteRow._fields, is_used))
    statement = f"INSERT INTO quotes ({names}) {{rows}} {{without_waiting}} ON CONFLICT DO NOTHING"
    rows = list(map(itemgetter(*compress(count(), is_used)), in_lock_order))
    return bulk.run(connection, statement, tuple(compress(_TYPES, is_used)), rows)


def find(connection: bulk.AnyConnection, keys: Sequence[QuoteKey]) -> dict[QuoteKey, Quote]:
    found = (decode_quote(QuoteRow(*row)) for row in bulk.fetch(connection, _FIND, _KEY_TYPES, keys))
    return {quote.key: quote for quote in found}


def lock(connection: bulk.AnyConnection, needs_stock: Mapping[QuoteKey, bool]) -> dict[QuoteKey, QuoteRow]:
    """No one else changes them until this transaction ends. They stay encoded, since that takes less memory."""
    wanted = [(*key, is_needed) for key, is_needed in needs_stock.items()]
    found = (QuoteRow(*row) for row in bulk.fetch(connection, _LOCK, (*_KEY_TYPES, "bool"), wanted))
    return {(row.tenant_id, row.quote_id): row for row in found}


def set_outcomes(connection: bulk.AnyConnection, changed: Mapping[QuoteKey, Outcome]) -> None:
    """The quotes must be locked."""
    rows = [
        (
            *key,
            a.bits,
            a.item,
            a.refunded,
            a.cancelled_at,
            a.profit,
            a.extras_profit,
            a.units and orjson.dumps(a.units).decode(),
        )
        for key, a in changed.items()
    ]
    bulk.run(connection, _REPORT, _OUTCOME_TYPES, rows)


def add_later_profit(connection: bulk.AnyConnection, gains: Mapping[tuple[int, str, int], int]) -> None:
    """By the tenant and id of each booking's quote, and the time of the later one, since ids may be reused."""
    rows = [(*booking, gain) for booking, gain in sorted(gains.items()) if gain]
    bulk.run(connection, _GAIN, (*_KEY_TYPES, "bigint", "bigint"), rows)


def following(connection: bulk.AnyConnection, bookings: Sequence[QuoteKey]) -> list[Quote]:
    """The quotes that came after these."""
    return [decode_quote(QuoteRow(*row)) for row in bulk.fetch(connection, _FOLLOWING, _KEY_TYPES, bookings)]


def models_used(connection: Connection, offer: OfferKey, quote_ids: Sequence[str]) -> set[tuple[int, int | None]]:
    """Each is a model's version with a revision of the offer."""
    query = sa.select(quotes.c.model_version, quotes.c.revision).where(_with_ids(offer, quote_ids))
    return {(row.model_version, row.revision) for row in connection.execute(query)}


def covariates(connection: Connection, offer: OfferKey, quote_ids: Sequence[str]) -> Sequence[str]:
    """As JSON."""
    return connection.scalars(sa.select(quotes.c.covariates).where(_with_ids(offer, quote_ids))).all()


def erase(connection: Connection, offer: OfferKey, quote_ids: Sequence[str], held_out_by: str) -> int | None:
    """Clears all that came from the customer and the covariates, and returns the time of the earliest quote."""
    cleared = {"customer": None, "covariates": "{}", "request_hash": ERASED, "draw": None}
    cleared |= {"warnings": None}  # they may repeat a covariate
    _lock(connection, theirs := _with_ids(offer, quote_ids))
    update = (
        quotes.update().where(theirs).values(**cleared, held_out_by=sa.func.coalesce(quotes.c.held_out_by, held_out_by))
    )
    return min(connection.scalars(update.returning(quotes.c.created_at)), default=None)


def void(connection: Connection, offer: OfferKey, start: int, stop: int) -> Sequence[str]:
    """Returns the ids of those that were not void yet."""
    in_span = of_offer(quotes, offer) & (quotes.c.created_at >= start) & (quotes.c.created_at < stop)
    _lock(connection, chosen := in_span & (quotes.c.outcome.bitwise_and(VOID) == 0))
    update = quotes.update().where(chosen).values(outcome=quotes.c.outcome.bitwise_or(VOID))
    return connection.scalars(update.returning(quotes.c.quote_id)).all()


def delete_before(connection: Connection, offer: OfferKey, time: int) -> int:
    """Says how many."""
    _lock(connection, _before(offer, time))
    return connection.execute(quotes.delete().where(_before(offer, time))).rowcount


def _lock(connection: Connection, chosen: sa.ColumnElement[bool]) -> None:
    """In the order in which feedback locks them, since two orders would deadlock. SQLite has one writer anyway."""
    if connection.dialect.name != "sqlite":
        connection.execute(sa.select(quotes.c.quote_id).where(chosen).order_by(quotes.c.quote_id).with_for_update())


def _before(offer: OfferKey, time: int) -> sa.ColumnElement[bool]:
    return sa.and_(of_offer(quotes, offer), quotes.c.created_at < time)


def _with_ids(offer: OfferKey, quote_ids: Sequence[str]) -> sa.ColumnElement[bool]:
    # The "+ 0" keeps the planner from walking through all the offer's quotes.
    is_its_own = (quotes.c.tenant_id == offer.tenant_id) & (quotes.c.offer_id + 0 == offer.offer_id)
    return sa.and_(is_its_own, quotes.c.quote_id.in_(quote_ids))
