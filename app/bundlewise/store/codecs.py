"""How quotes and a learner's arrays are stored. Changing anything here takes a new format.

These columns of a quote hold JSON:

- `products` is `{name: [the fields of a Line, from reference to is_stated]}`, with the focal product first. The
  fields after the cost are left out if they are the plain ones, and then so is a cost of 0.
- `conditions` is `[tax rate, {name: quantity above 1}, groups]`, or null if there are none.
- `prices` is `{key: price}`, in the order shown. A page's lead has the price of its cheapest item.
- `page` is `[ids, items, prices]`. An item is its list price if all else follows from that, or else as in `products`.
"""

import io
import zlib
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import orjson

from bundlewise.domain.offer import Offer
from bundlewise.domain.outcomes import UNREPORTED, Outcome
from bundlewise.domain.quote import Decision, Quote
from bundlewise.domain.terms import Line, Terms, once_for_terms
from bundlewise.pricing.data import Observations, Role
from bundlewise.store import old_formats

# The columns of a new quote with their types, and then those that reports fill in.
NEW_COLUMNS = {
    "tenant_id": "int", "quote_id": "text", "offer_id": "bigint", "created_at": "bigint", "expires_at": "bigint",
    "fingerprint": "bigint", "customer": "bigint", "source": "text", "holdout": "float8", "model_version": "int",
    "revision": "int", "draw": "smallint", "ramp": "float8", "forecast": "bigint", "covariates": "text",
    "prices": "text", "warnings": "text", "page": "text", "products": "text", "conditions": "text",
}  # fmt: skip
COLUMNS = (*NEW_COLUMNS, "outcome", "item", "refunded")
_PLAIN_LINE = (1, 0, Role.EITHER, False)


def encode_quote(quote: Quote) -> tuple[Any, ...]:
    terms, decision = quote.terms, quote.decision
    return (
        quote.tenant_id,
        quote.quote_id,
        quote.offer_id,
        quote.created_at,
        *quote[10:19],
        decision.forecast,
        _json(quote.covariates),
        _json(decision.prices),
        _json(quote.warnings) if quote.warnings else None,
        _encode_page(terms, decision) if terms.items else None,
        *_encode_terms(terms),
    )


def decode_quotes(
    rows: Iterable[Sequence[Any]], readings: Mapping[str, int], refunds: Mapping[str, int]
) -> list[Quote]:
    """From rows of COLUMNS, and from what the learner has read of each."""
    quotes, loads = [], orjson.loads
    for row in map(tuple, rows):
        tenant_id, quote_id, offer_id, created_at = row[:4]
        forecast, covariates, prices, warnings, page, products, conditions, bits, item, refunded = row[13:]
        terms, decision = _decode_offered(products, conditions, loads(prices), page)
        if forecast is not None:
            decision = Decision(*decision[:-1], forecast)
        outcome = Outcome(bits, item, refunded) if bits or refunded else UNREPORTED
        head = quote_id, created_at, loads(covariates), terms, decision, outcome
        read = readings.get(quote_id, 0), refunds.get(quote_id, 0), tenant_id, offer_id
        quotes.append(Quote._make((*head, *read, *row[4:13], loads(warnings) if warnings else (), 0, None)))
    return quotes


def pack_imported(quotes: Sequence[Quote]) -> bytes:
    """A chunk of an import is compressed JSON: the distinct terms, and an array for each row."""
    numbers = {terms: number for number, terms in enumerate({quote.terms: None for quote in quotes})}
    rows = [
        (
            *quote[:3],
            numbers[quote.terms],
            quote.decision.prices,
            _encode_page(quote.terms, quote.decision) if quote.terms.items else None,
            quote.reading,
            quote.outcome.item,
            quote.after_shift,
            quote.labels,
        )
        for quote in quotes
    ]
    return zlib.compress(orjson.dumps({"terms": list(map(_encode_terms, numbers)), "rows": rows}), 1)


def unpack_imported(chunk: bytes, offer: Offer) -> list[Quote]:
    content, quotes = orjson.loads(zlib.decompress(chunk)), []
    if isinstance(content, list):
        return [old_formats.imported_row(offer, *row) for row in content]
    for quote_id, time, covariates, number, prices, page, reading, item, after_shift, labels in content["rows"]:
        products, conditions = content["terms"][number]
        terms, decision = _decode_offered(products, conditions, prices, page)
        head = quote_id, time, covariates, terms, decision, Outcome(reading, item), reading
        quotes.append(Quote(*head, after_shift=after_shift, labels=labels))
    return quotes


def pack_arrays(rows: Observations) -> bytes:
    """They go column by column, since like values then stand together and compress well."""
    np.savez(file := io.BytesIO(), **{name: np.asfortranarray(array) for name, array in vars(rows).items()})  # type: ignore[arg-type]
    return zlib.compress(file.getvalue(), 1)


def unpack_arrays(packed: bytes) -> Observations:
    arrays = np.load(io.BytesIO(zlib.decompress(packed)))
    return Observations(**{name: np.ascontiguousarray(array) for name, array in arrays.items()})


@once_for_terms
def _encode_terms(terms: Terms) -> tuple[str, str | None]:
    conditions = terms.tax_rate, terms.quantities, terms.groups
    products = {name: _encode_line(line) for name, line in terms.products.items()}
    return _json(products), _json(conditions) if any(conditions) else None


def _encode_line(line: Line) -> tuple[Any, ...]:
    if line[5:10] != (line.reference, *_PLAIN_LINE):
        return line[1:10]
    return line[1:5] if line.cost else line[1:4]


def _encode_page(terms: Terms, decision: Decision) -> str:
    listed_at = terms.focal.listed_at
    items = [a.list_price if a == listed_at(a.name, a.list_price) else _encode_line(a) for a in terms.items]
    return _json((list(decision.alternatives), items, list(decision.alternatives.values())))


def _decode_offered(
    products: str, conditions: str | None, prices: dict[str, int], page: str | None
) -> tuple[Terms, Decision]:
    terms = _decode_terms(products, conditions)
    if not page:
        return terms, Decision.of(terms, prices)
    focal, columns = terms.focal, orjson.loads(page)
    if len(columns) > 3:
        items = old_formats.items_of_a_page(focal, *columns)
    else:
        items = [
            focal.listed_at(name, item) if type(item) is int else _decode_line(name, item, focal.quantity)
            for name, item in zip(columns[0], columns[1], strict=True)
        ]
    terms = Terms(focal, terms.ancillaries, items, terms.groups, terms.tax_rate)
    return terms, Decision.of(terms, prices, columns[-1])


@lru_cache(maxsize=4096)
def _decode_terms(products: str, conditions: str | None) -> Terms:
    tax_rate, quantities, groups = orjson.loads(conditions) if conditions else (0.0, {}, [])
    lines = [_decode_line(name, each, quantities.get(name, 1)) for name, each in orjson.loads(products).items()]
    return Terms(lines[0], lines[1:], (), groups, tax_rate)


def _decode_line(name: str, fields: list[int], quantity: int) -> Line:
    return Line._make((name, *fields, *(0, fields[0], *_PLAIN_LINE)[len(fields) - 3 :], quantity))


def _json(value: object) -> str:
    return orjson.dumps(value).decode()
