"""The quote log, as storefronts write to it."""

from collections.abc import Mapping, Sequence
from itertools import compress, count
from operator import itemgetter

import sqlalchemy as sa

from bundlewise.db import bulk
from bundlewise.db.database import Connection
from bundlewise.db.tables import of_offer, quotes
from bundlewise.names import OfferKey
from bundlewise.quotes.codecs import COLUMNS, NEW_COLUMNS, OUTCOME_COLUMNS, decode_quotes, encode_outcome
from bundlewise.quotes.outcomes import VOID, Outcome
from bundlewise.quotes.quote import ERASED, Quote, QuoteKey

_MATCH = "q.tenant_id = v.column1 AND q.quote_id = v.column2"
_FIND = "SELECT {columns} FROM ({{rows}}) AS v CROSS JOIN quotes AS q WHERE " + _MATCH
_WHOLE = _FIND.format(columns=", ".join(f"q.{each}" for each in COLUMNS))
# Feedback has no use for a quote's stock, which may be most of its size.
_FOR_FEEDBACK = _WHOLE.replace("q.stock", "NULL") + " {locked}"
_REPORT = f"""
    UPDATE quotes AS q SET {", ".join(f"{name} = v.column{n}" for n, name in enumerate(OUTCOME_COLUMNS, start=3))}
    FROM ({{rows}}) AS v WHERE {_MATCH}
"""


def insert(connection: bulk.AnyConnection, new: Sequence[Sequence[object]]) -> int:
    """From rows of `encode_quote`. Returns how many were new. Of quotes with one id, the first is kept."""
    in_lock_order = sorted(new, key=itemgetter(0, 1))
    # Most quotes leave most of the optional columns empty, and a null costs more to send than a value does.
    is_used = [column.count(None) < len(new) for column in zip(*in_lock_order, strict=True)]
    names = list(compress(NEW_COLUMNS, is_used))
    statement = f"INSERT INTO quotes ({', '.join(names)}) {{rows}} {{without_waiting}} ON CONFLICT DO NOTHING"
    rows = list(map(itemgetter(*compress(count(), is_used)), in_lock_order))
    types = tuple(compress(NEW_COLUMNS.values(), is_used))
    return sum(result.rowcount for result in bulk.execute(connection, statement, types, rows))


def find(connection: bulk.AnyConnection, keys: Sequence[QuoteKey]) -> dict[QuoteKey, Quote]:
    return _found(connection, _WHOLE, keys)


def find_for_feedback(connection: bulk.AnyConnection, keys: Sequence[QuoteKey]) -> dict[QuoteKey, Quote]:
    """They come without their stock. No one else changes them until this transaction ends."""
    return _found(connection, _FOR_FEEDBACK, keys)


def set_outcomes(connection: bulk.AnyConnection, changed: Mapping[QuoteKey, Outcome]) -> None:
    """The quotes must be locked."""
    rows = [(*key, *encode_outcome(outcome)) for key, outcome in changed.items()]
    list(bulk.execute(connection, _REPORT, ("int", "text", *OUTCOME_COLUMNS.values()), rows))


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


def void(connection: Connection, offer: OfferKey, start: int, stop: int) -> None:
    in_span = of_offer(quotes, offer) & (quotes.c.created_at >= start) & (quotes.c.created_at < stop)
    _lock(connection, chosen := in_span & (quotes.c.outcome.bitwise_and(VOID) == 0))
    connection.execute(quotes.update().where(chosen).values(outcome=quotes.c.outcome.bitwise_or(VOID)))


def lock_before(connection: Connection, offer: OfferKey, time: int) -> None:
    _lock(connection, _before(offer, time))


def delete_before(connection: Connection, offer: OfferKey, time: int) -> int:
    """Says how many."""
    lock_before(connection, offer, time)
    return connection.execute(quotes.delete().where(_before(offer, time))).rowcount


def _found(connection: bulk.AnyConnection, statement: str, keys: Sequence[QuoteKey]) -> dict[QuoteKey, Quote]:
    results = bulk.execute(connection, statement, ("int", "text"), keys)
    return {quote.key: quote for result in results for quote in decode_quotes(result.fetchall(), {}, {})}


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
