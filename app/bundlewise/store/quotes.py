"""The quote log, as storefronts write to it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import repeat
from operator import itemgetter
from typing import Any, NamedTuple

import orjson
import sqlalchemy as sa

from bundlewise.store.engine import bulk
from bundlewise.store.engine.database import Connection
from bundlewise.store.tables import OfferKey, quotes

QuoteKey = tuple[int, str]
# The reference price, bounds and cost of each product on offer, the focal one first.
Products = Mapping[str, Sequence[int]]


class Conditions(NamedTuple):
    """Stored as a JSON array, unless they are the plain ones."""

    tax_rate: float
    quantities: Mapping[str, int]  # those above 1
    groups: Sequence[Sequence[str]]  # of the add-ons that were shown


PLAIN = Conditions(0.0, {}, [])


# In place of the hash of a customer who was known to stand for many people.
SHARED = -1


class ShownItems(NamedTuple):
    """A page, column by column, stored as a JSON array of arrays. Amounts are totals."""

    ids: list[str]
    references: list[int]
    costs: list[int]
    prices: list[int]  # the lead's

    @classmethod
    def of(cls, page: str) -> "ShownItems":
        return cls(*orjson.loads(page))

    def encoded(self) -> str:
        return _json(tuple(self))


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
    conditions: Conditions = PLAIN
    page: str | None = None  # ShownItems, left encoded since few readers need them
    forecast: int | None = None
    outcome: int = 0
    item: str | None = None
    refunded: int | None = None
    # These two are from its chunk: what the learner made of the outcome (see service/outcomes.py), and the refund then.
    reading: int = 0
    refund_read: int = 0

    @property
    def key(self) -> QuoteKey:
        return self.tenant_id, self.quote_id

    @property
    def is_anonymous(self) -> bool:
        return self.customer is None or self.customer == SHARED

    @property
    def bundled(self) -> list[str]:
        return [name for name in list(self.products)[1:] if name not in self.prices]

    def encoded(self) -> tuple[Any, ...]:
        """A row of the columns that a new quote has."""
        warnings, conditions = self.warnings, self.conditions
        return (
            *self[:_UNENCODED],
            _json(self.covariates),
            _json(self.products),
            _json(self.prices),
            _json(warnings) if warnings else None,
            None if conditions == PLAIN else _json(tuple(conditions)),
            self.page,
            self.forecast,
        )


class Reported(NamedTuple):
    """All that has been reported of a quote."""

    outcome: int
    item: str | None
    refunded: int | None


class Standing(NamedTuple):
    """All that a report is checked against and merged with."""

    offer_id: int
    prices: dict[str, int]
    conditions: Conditions
    page: str | None
    reported: Reported


# Most quotes of an offer have the same products.
_products: Callable[[str], Products] = lru_cache(maxsize=4096)(orjson.loads)

COLUMNS = Quote._fields[:-2]
_UNENCODED = COLUMNS.index("covariates")
_NEW_TYPES = ("int", "text", *["bigint"] * 5, "text", "float8", "int", *["text"] * 6, "bigint")
_NEW_COLUMNS = ", ".join(COLUMNS[: len(_NEW_TYPES)])
_INSERT = f"INSERT INTO quotes ({_NEW_COLUMNS}) {{rows}} {{without_waiting}} ON CONFLICT DO NOTHING"
_MATCH = "q.tenant_id = v.column1 AND q.quote_id = v.column2"
_BY_KEY = f"FROM ({{rows}}) AS v CROSS JOIN quotes AS q WHERE {_MATCH}"
_FIND = f"SELECT {', '.join(f'q.{column}' for column in COLUMNS)} {_BY_KEY}"
_STANDING = ("tenant_id", "quote_id", *Standing._fields[:-1], *Reported._fields)
_LOCK = f"SELECT {', '.join(f'q.{column}' for column in _STANDING)} {_BY_KEY} {{locked}}"
_REPORT = f"""
    UPDATE quotes AS q SET outcome = v.column3, item = v.column4, refunded = v.column5
    FROM ({{rows}}) AS v WHERE {_MATCH}
"""


def decode(rows: Sequence[Sequence[Any]], readings: Mapping[str, int], refunds: Mapping[str, int]) -> list[Quote]:
    """From rows of COLUMNS. It goes column by column, which is several times as fast."""
    if not rows:
        return []
    columns: dict[str, Iterable[Any]] = dict(zip(COLUMNS, zip(*rows, strict=True), strict=True))
    columns |= {
        "covariates": _each(columns["covariates"]),
        "products": map(_products, columns["products"]),
        "prices": _each(columns["prices"]),
        "warnings": _each(each or "[]" for each in columns["warnings"]),
        "conditions": map(_conditions, columns["conditions"]),
        "reading": map(readings.get, columns["quote_id"], repeat(0)),
        "refund_read": map(refunds.get, columns["quote_id"], repeat(0)),
    }
    return list(map(Quote._make, zip(*columns.values(), strict=True)))


def with_readings(read: Sequence[Quote], readings: Sequence[int]) -> list[Quote]:
    """Their refunds are read as they stand."""
    pairs = zip(read, readings, strict=True)
    return [Quote._make((*quote[:-2], reading, quote.refunded or 0)) for quote, reading in pairs]


def insert(connection: bulk.AnyConnection, new: Sequence[Quote]) -> int:
    """How many were new. Of quotes with one id, the first is kept."""
    in_lock_order = sorted(map(Quote.encoded, new), key=itemgetter(0, 1))
    return sum(result.rowcount for result in bulk.execute(connection, _INSERT, _NEW_TYPES, in_lock_order))


def find(connection: bulk.AnyConnection, keys: Sequence[QuoteKey]) -> dict[QuoteKey, Quote]:
    results = bulk.execute(connection, _FIND, ("int", "text"), keys)
    return {quote.key: quote for result in results for quote in decode(result.fetchall(), {}, {})}


def lock(connection: bulk.AnyConnection, keys: Sequence[QuoteKey]) -> dict[QuoteKey, Standing]:
    """No one else changes these quotes until this transaction ends."""
    return {
        (tenant_id, quote_id): Standing(offer_id, orjson.loads(prices), _conditions(given), page, Reported(*reported))
        for result in bulk.execute(connection, _LOCK, ("int", "text"), keys)
        for tenant_id, quote_id, offer_id, prices, given, page, *reported in result.fetchall()
    }


def set_reported(connection: bulk.AnyConnection, changed: Mapping[QuoteKey, Reported]) -> None:
    """For quotes that are locked."""
    rows = [(*key, *reported) for key, reported in changed.items()]
    list(bulk.execute(connection, _REPORT, ("int", "text", "int", "text", "bigint"), rows))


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


@lru_cache(maxsize=4096)
def _conditions(text: str | None) -> Conditions:
    return Conditions(*orjson.loads(text)) if text else PLAIN


def _each(texts: Iterable[str]) -> Any:
    return orjson.loads(f"[{','.join(texts)}]")


def _json(value: object) -> str:
    return orjson.dumps(value).decode()
