"""The quote log, as storefronts write to it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

import orjson
import sqlalchemy as sa

from bundlewise.store import bulk
from bundlewise.store.database import Connection
from bundlewise.store.tables import OfferKey, quotes

QuoteKey = tuple[int, str]
# The reference price, bounds and cost of each product on offer, the focal one first.
Products = Mapping[str, Sequence[int]]


class Quote(NamedTuple):
    tenant_id: int
    quote_id: str
    offer_id: int
    created_at: int
    expires_at: int
    fingerprint: int
    customer: int | None
    source: str
    holdout: float
    model_version: int
    covariates: Mapping[str, Any]
    products: Products
    prices: dict[str, int]  # the lead's, then the add-ons'
    warnings: list[str]
    outcome: int = 0
    reading: int = 0  # from its chunk; see service/outcomes.py

    @property
    def key(self) -> QuoteKey:
        return self.tenant_id, self.quote_id

    @property
    def bundled(self) -> list[str]:
        return [name for name in list(self.products)[1:] if name not in self.prices]

    def encoded(self) -> tuple[Any, ...]:
        """A row of COLUMNS, without the outcome."""
        *plain, covariates, products, prices, warnings, _, _ = self
        return *plain, _json(covariates), _json(products), _json(prices), _json(warnings) if warnings else None


class Standing(NamedTuple):
    """All that a report is checked against and merged with."""

    prices: dict[str, int]
    outcome: int


# Most quotes of an offer have the same products.
_products: Callable[[str], Products] = lru_cache(maxsize=4096)(orjson.loads)

COLUMNS = Quote._fields[:-1]
_NEW_TYPES = ("int", "text", *["bigint"] * 5, "text", "float8", "int", *["text"] * 4)
_INSERT = f"INSERT INTO quotes ({', '.join(COLUMNS[:-1])}) {{rows}} {{without_waiting}} ON CONFLICT DO NOTHING"
_MATCH = "q.tenant_id = v.column1 AND q.quote_id = v.column2"
_BY_KEY = f"FROM ({{rows}}) AS v CROSS JOIN quotes AS q WHERE {_MATCH}"
_FIND = f"SELECT {', '.join(f'q.{column}' for column in COLUMNS)} {_BY_KEY}"
_LOCK = f"SELECT q.tenant_id, q.quote_id, q.prices, q.outcome {_BY_KEY} {{locked}}"
_REPORT = f"UPDATE quotes AS q SET outcome = v.column3 FROM ({{rows}}) AS v WHERE {_MATCH}"


def decode(rows: Sequence[Sequence[Any]], readings: Mapping[str, int]) -> list[Quote]:
    """From rows of COLUMNS. It goes column by column, which is several times as fast."""
    if not rows:
        return []
    *plain, covariates, products, prices, warnings, outcomes = zip(*rows, strict=True)
    decoded = _each(covariates), map(_products, products), _each(prices), _each(each or "[]" for each in warnings)
    found = (readings.get(quote_id, 0) for quote_id in plain[COLUMNS.index("quote_id")])
    return list(map(Quote._make, zip(*plain, *decoded, outcomes, found, strict=True)))


def with_readings(read: Sequence[Quote], readings: Sequence[int]) -> list[Quote]:
    return [Quote._make((*quote[:-1], reading)) for quote, reading in zip(read, readings, strict=True)]


def insert(connection: bulk.AnyConnection, new: Sequence[Quote]) -> int:
    """How many were new. Of quotes with one id, the first is kept."""
    in_lock_order = sorted(map(Quote.encoded, new), key=itemgetter(0, 1))
    return sum(result.rowcount for result in bulk.execute(connection, _INSERT, _NEW_TYPES, in_lock_order))


def find(connection: bulk.AnyConnection, keys: Sequence[QuoteKey]) -> dict[QuoteKey, Quote]:
    results = bulk.execute(connection, _FIND, ("int", "text"), keys)
    return {quote.key: quote for result in results for quote in decode(result.fetchall(), {})}


def lock(connection: bulk.AnyConnection, keys: Sequence[QuoteKey]) -> dict[QuoteKey, Standing]:
    """No one else changes these quotes until this transaction ends."""
    return {
        (tenant_id, quote_id): Standing(orjson.loads(prices), outcome)
        for result in bulk.execute(connection, _LOCK, ("int", "text"), keys)
        for tenant_id, quote_id, prices, outcome in result.fetchall()
    }


def set_outcomes(connection: bulk.AnyConnection, outcomes: dict[QuoteKey, int]) -> None:
    """For quotes that are locked."""
    rows = [(*key, outcome) for key, outcome in outcomes.items()]
    list(bulk.execute(connection, _REPORT, ("int", "text", "int"), rows))


def delete_some(connection: Connection, offer: OfferKey, *, before: int | None = None) -> int:
    """Deletes as many quotes as one transaction should, and says how many."""
    chosen = sa.select(quotes.c.quote_id).where(offer.owns(quotes)).limit(2000)
    if before is not None:
        chosen = chosen.where(quotes.c.created_at < before)
    keys = [(offer.tenant_id, quote_id) for quote_id in connection.scalars(chosen)]
    lock(connection, keys)
    ids = [quote_id for _, quote_id in keys]
    connection.execute(quotes.delete().where(quotes.c.tenant_id == offer.tenant_id, quotes.c.quote_id.in_(ids)))
    return len(keys)


def _each(texts: Iterable[str]) -> Any:
    return orjson.loads(f"[{','.join(texts)}]")


def _json(value: object) -> str:
    return orjson.dumps(value).decode()
