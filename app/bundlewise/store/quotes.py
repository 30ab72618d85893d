"""The quote log, as storefronts write to it."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

import orjson
import sqlalchemy as sa

from bundlewise.store import bulk
from bundlewise.store.database import Connection
from bundlewise.store.tables import OfferKey, quotes

QuoteKey = tuple[int, str]


class Quote(NamedTuple):
    """A row of the quotes table."""

    tenant_id: int
    quote_id: str
    offer_id: int
    created_at: int
    expires_at: int
    fingerprint: int
    customer: int | None
    covariates: str
    products: str
    prices: str
    source: str
    holdout: float
    model_version: int
    warnings: str | None
    outcome: int = 0
    reading: int = 0

    def shown(self) -> dict[str, int]:
        """Its prices: the lead's, then the add-ons'."""
        return orjson.loads(self.prices)  # type: ignore[no-any-return]

    def offered(self) -> Mapping[str, Sequence[int]]:
        """The reference price, bounds and cost of each product on offer, the focal one first."""
        return _offered(self.products)


# Most quotes of an offer have the same products.
_offered: Callable[[str], Mapping[str, Sequence[int]]] = lru_cache(maxsize=4096)(orjson.loads)


# A quote as it is first written: all of its fields but the last two.
NewQuote = tuple[int, str, int, int, int, int, int | None, str, str, str, str, float, int, str | None]
_NEW_TYPES = ("int", "text", *["bigint"] * 5, *["text"] * 4, "float8", "int", "text")
_INSERT = f"INSERT INTO quotes ({', '.join(Quote._fields[:-2])}) {{rows}} {{without_waiting}} ON CONFLICT DO NOTHING"
_MATCH = "q.tenant_id = v.column1 AND q.quote_id = v.column2"
_BY_KEY = f"FROM ({{rows}}) AS v CROSS JOIN quotes AS q WHERE {_MATCH}"
_FIND = f"SELECT {', '.join(f'q.{field}' for field in Quote._fields)} {_BY_KEY}"
_LOCK = f"SELECT q.tenant_id, q.quote_id, q.prices, q.outcome {_BY_KEY} {{locked}}"
_REPORT = f"UPDATE quotes AS q SET outcome = v.column3, revised = q.is_read FROM ({{rows}}) AS v WHERE {_MATCH}"
_MARK_READ = (
    "UPDATE quotes AS q SET is_read = TRUE, reading = v.column3, revised = (q.outcome <> v.column4) "
    f"FROM ({{rows}}) AS v WHERE {_MATCH}"
)


def insert(connection: bulk.AnyConnection, rows: Sequence[NewQuote]) -> int:
    """How many were new. Of rows with one id, the first is kept."""
    in_lock_order = sorted(rows, key=itemgetter(0, 1))
    return sum(result.rowcount for result in bulk.execute(connection, _INSERT, _NEW_TYPES, in_lock_order))


def find(connection: bulk.AnyConnection, keys: Sequence[QuoteKey]) -> dict[QuoteKey, Quote]:
    results = bulk.execute(connection, _FIND, ("int", "text"), keys)
    return {(row[0], row[1]): Quote(*row) for result in results for row in result.fetchall()}


def lock(connection: bulk.AnyConnection, keys: Sequence[QuoteKey]) -> dict[QuoteKey, tuple[str, int]]:
    """Each quote's prices and outcome. No one else changes them until this transaction ends."""
    results = bulk.execute(connection, _LOCK, ("int", "text"), keys)
    return {(row[0], row[1]): (row[2], row[3]) for result in results for row in result.fetchall()}


def set_outcomes(connection: bulk.AnyConnection, outcomes: dict[QuoteKey, int]) -> None:
    """For quotes that are locked."""
    rows = [(*key, outcome) for key, outcome in outcomes.items()]
    list(bulk.execute(connection, _REPORT, ("int", "text", "int"), rows))


def mark_read(connection: Connection, read: Sequence[Quote]) -> None:
    """Stores each quote's reading. One whose outcome has changed since it was fetched is left as revised."""
    if connection.dialect.name != "sqlite":
        lock(connection, [(quote.tenant_id, quote.quote_id) for quote in read])
    rows = [(quote.tenant_id, quote.quote_id, quote.reading, quote.outcome) for quote in read]
    list(bulk.execute(connection, _MARK_READ, ("int", "text", "int", "int"), rows))


def delete_some(connection: Connection, offer: OfferKey, *, before: int | None = None) -> int:
    """Deletes as many quotes as one transaction should, and says how many."""
    chosen = sa.select(quotes.c.quote_id).where(offer.owns(quotes)).limit(2000)
    if before is not None:
        chosen = chosen.where(quotes.c.is_read.in_([False, True]), quotes.c.created_at < before)
    keys = [(offer.tenant_id, quote_id) for quote_id in connection.scalars(chosen)]
    lock(connection, keys)
    ids = [quote_id for _, quote_id in keys]
    connection.execute(quotes.delete().where(quotes.c.tenant_id == offer.tenant_id, quotes.c.quote_id.in_(ids)))
    return len(keys)
