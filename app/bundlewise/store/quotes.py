"""The quote log, as storefronts write to it."""

from collections.abc import Mapping, Sequence
from itertools import compress, count
from operator import itemgetter

import sqlalchemy as sa

from bundlewise.domain.offer import OfferKey
from bundlewise.domain.outcomes import Outcome
from bundlewise.domain.quote import ERASED, Quote, QuoteKey
from bundlewise.store.codecs import COLUMNS, NEW_COLUMNS, OUTCOME_COLUMNS, decode_quotes, encode_outcome
from bundlewise.store.engine import bulk
from bundlewise.store.engine.database import Connection
from bundlewise.store.tables import of_offer, quotes

_MATCH = "q.tenant_id = v.column1 AND q.quote_id = v.column2"
_FIND = (
    f"SELECT {', '.join(f'q.{each}' for each in COLUMNS)} FROM ({{rows}}) AS v CROSS JOIN quotes AS q WHERE {_MATCH}"
)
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


def find(connection: bulk.AnyConnection, keys: Sequence[QuoteKey], *, lock: bool = False) -> dict[QuoteKey, Quote]:
    """With `lock`, no one else changes these quotes until this transaction ends."""
    results = bulk.execute(connection, _FIND + " {locked}" * lock, ("int", "text"), keys)
    return {quote.key: quote for result in results for quote in decode_quotes(result.fetchall(), {}, {})}


def set_outcomes(connection: bulk.AnyConnection, changed: Mapping[QuoteKey, Outcome]) -> None:
    """The quotes must be locked."""
    rows = [(*key, *encode_outcome(outcome)) for key, outcome in changed.items()]
    list(bulk.execute(connection, _REPORT, ("int", "text", *OUTCOME_COLUMNS.values()), rows))


def erase(connection: Connection, key: QuoteKey, held_out_by: str | None) -> None:
    """Clears all that came from the request's customer and covariates. Warnings may repeat those."""
    cleared = {"customer": None, "covariates": "{}", "fingerprint": ERASED, "warnings": None, "draw": None}
    this = (quotes.c.tenant_id == key[0]) & (quotes.c.quote_id == key[1])
    connection.execute(quotes.update().where(this).values(**cleared, held_out_by=held_out_by))


def delete_some(connection: Connection, offer: OfferKey, *, before: int | None = None) -> int:
    """Deletes as many quotes as one transaction should, and says how many."""
    chosen = sa.select(quotes.c.quote_id).where(of_offer(quotes, offer)).limit(2000)
    if before is not None:
        chosen = chosen.where(quotes.c.created_at < before)
    keys = [(offer.tenant_id, quote_id) for quote_id in connection.scalars(chosen)]
    find(connection, keys, lock=True)
    ids = [quote_id for _, quote_id in keys]
    connection.execute(quotes.delete().where(quotes.c.tenant_id == offer.tenant_id, quotes.c.quote_id.in_(ids)))
    return len(keys)
