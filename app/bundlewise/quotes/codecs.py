"""How quotes and imported rows are stored. Changing anything here takes a new format.

These columns of a quote hold JSON:

- `products` is `{name: [the fields of a Line, from reference to is_stated]}`, with the focal product first. The
  fields after the cost are left out if they are the plain ones, and then so is a cost of 0.
- `conditions` is `[tax rate, {name: quantity above 1}, groups]`, or null if there are none. The rate is the focal
  product's. If another differs or there is a sale, `{name: [tax rate, discount]}` follows.
- `prices` is `{key: price}`, in the order shown. A page's lead has the price of its cheapest item.
- `page` is `[ids, items, prices]`. An item is its list price if all else follows from that, or else as in `products`.
  One that was sold out has a price of null.
- `before_discount` is `[prices, the items' prices]`.
- `stock` is `[[the fields of each Use], page price, page record]`. Before format 0009 it lacked the last.
- `orders` has the fields of each Order.
"""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import orjson

from bundlewise.calendar.stock import Use
from bundlewise.deciding.situation import Decision
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Line, Terms, once_for_terms
from bundlewise.pricing.data import Role
from bundlewise.quotes import old_formats
from bundlewise.quotes.outcomes import UNREPORTED, Order, Outcome
from bundlewise.quotes.quote import Quote

# The columns of a new quote with their types, and then those that reports fill in.
NEW_COLUMNS = {
    "tenant_id": "int", "quote_id": "text", "offer_id": "bigint", "created_at": "bigint", "expires_at": "bigint",
    "request_hash": "bigint", "customer": "bigint", "source": "text", "holdout": "float8", "model_version": "int",
    "revision": "int", "draw": "smallint", "ramp": "float8", "holds_until": "bigint", "held_out_by": "text",
    "forecast": "bigint", "covariates": "text", "prices": "text",
    "warnings": "text", "page": "text", "products": "text", "conditions": "text",
    "before_discount": "text", "stock": "text",
}  # fmt: skip
OUTCOME_COLUMNS = {"outcome": "int", "item": "text", "refunded": "bigint", "cancelled_at": "bigint", "orders": "text"}
COLUMNS = (*NEW_COLUMNS, *OUTCOME_COLUMNS)
_PLAIN_LINE = (1, 0, Role.EITHER, False)


def encode_quote(quote: Quote) -> tuple[Any, ...]:
    terms, decision = quote.terms, quote.decision
    return (
        quote.tenant_id,
        quote.quote_id,
        quote.offer_id,
        quote.created_at,
        *quote[10:19],
        quote.holds_until,
        quote.held_out_by,
        decision.forecast,
        _json(quote.covariates),
        _json(decision.prices),
        _json(quote.warnings) if quote.warnings else None,
        encode_page(terms, decision) if terms.items else None,
        *encode_terms(terms),
        _encode_before_discount(terms, decision.before_discount) if decision.before_discount else None,
        _json((quote.stock, decision.page_price, decision.page_record)) if quote.stock else None,
    )


def encode_outcome(outcome: Outcome) -> tuple[Any, ...]:
    return *outcome[:4], _json(outcome.orders) if outcome.orders else None


def decode_quotes(rows: Iterable[Sequence[Any]], readings: Mapping[str, int], money: Mapping[str, Any]) -> list[Quote]:
    """From rows of COLUMNS, and from what the learner has read of each."""
    quotes, loads = [], orjson.loads
    for row in map(tuple, rows):
        tenant_id, quote_id, offer_id, created_at = row[:4]
        forecast, covariates, prices, warnings, page, products, conditions, before, stock, *reported, orders = row[15:]
        terms, decision = decode_offered(products, conditions, loads(prices), page)
        if forecast is not None or before:
            decision = Decision(*decision[:4], forecast, None, before and Decision.of(terms, *loads(before)))
        uses, decision = _decode_stock(stock, decision) if stock else ((), decision)
        if orders:
            outcome = Outcome._make((*reported, [Order(*each) for each in loads(orders)]))
        else:
            outcome = Outcome._make((*reported, ())) if any(reported) else UNREPORTED
        head = quote_id, created_at, loads(covariates), terms, decision, outcome
        read = readings.get(quote_id, 0), money.get(quote_id, 0), tenant_id, offer_id
        tail = loads(warnings) if warnings else (), row[13], row[14], uses, 0, None
        quotes.append(Quote._make((*head, *read, *row[4:13], *tail)))
    return quotes


@once_for_terms
def encode_terms(terms: Terms) -> tuple[str, str | None]:
    conditions: list[Any] = [terms.focal.tax_rate, terms.quantities, terms.groups]
    if own := {name: a[11:] for name, a in terms.products.items() if a[11:] != (terms.focal.tax_rate, 0)}:
        conditions.append(own)
    products = {name: _encode_line(line) for name, line in terms.products.items()}
    return _json(products), _json(conditions) if any(conditions) else None


def _encode_line(line: Line) -> tuple[Any, ...]:
    if line[5:10] != (line.reference, *_PLAIN_LINE):
        return line[1:10]
    return line[1:5] if line.cost else line[1:4]


def encode_page(terms: Terms, decision: Decision) -> str:
    listed_at = terms.focal.listed_at
    items = [a.list_price if a == listed_at(a.name, a.list_price) else _encode_line(a) for a in terms.items]
    return _json(([item.name for item in terms.items], items, _item_prices(terms, decision)))


def _encode_before_discount(terms: Terms, before: Decision) -> str:
    return _json((before.prices, _item_prices(terms, before)))


def _item_prices(terms: Terms, decision: Decision) -> list[int | None]:
    return [decision.alternatives.get(item.name) for item in terms.items]


def _decode_stock(text: str, decision: Decision) -> tuple[list[Use], Decision]:
    uses, page_price, *more = orjson.loads(text)
    record = more[0] if more else None
    return list(map(Use._make, uses)), decision._replace(page_price=page_price, page_record=record)


def decode_offered(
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
            focal.listed_at(name, item) if type(item) is int else _decode_line(name, item, *focal[10:])
            for name, item in zip(columns[0], columns[1], strict=True)
        ]
    terms = Terms(focal, terms.ancillaries, items, terms.groups)
    return terms, Decision.of(terms, prices, columns[-1])


@lru_cache(maxsize=4096)
def _decode_terms(products: str, conditions: str | None) -> Terms:
    tax_rate, quantities, groups, *more = orjson.loads(conditions or "[0.0, {}, []]")
    own = more[0] if more else {}
    lines = [
        _decode_line(name, fields, quantities.get(name, 1), *own.get(name, (tax_rate, 0.0)))
        for name, fields in orjson.loads(products).items()
    ]
    return Terms(lines[0], lines[1:], (), groups)


def _decode_line(name: str, fields: list[int], *conditions: float) -> Line:
    return Line._make((name, *fields, *(0, fields[0], *_PLAIN_LINE)[len(fields) - 3 :], *conditions))


def _json(value: object) -> str:
    return orjson.dumps(value, default=tuple).decode()


def pack_imported(quotes: Sequence[Quote]) -> bytes:
    """A chunk of an import is compressed JSON: the distinct terms, and an array for each row.

    What few rows have is under "more", by their numbers: the stock, the page price, and the rest of the `Outcome`.
    """
    numbers, rows, more = dict[Terms, int](), list[tuple[object, ...]](), []
    for quote in quotes:
        terms, decision, outcome = quote.terms, quote.decision, quote.outcome
        if quote.stock or quote.money_read or outcome.cancelled_at or decision.page_price:
            more.append((len(rows), quote.stock, decision.page_price, *outcome[2:]))
        rows.append(
            (
                quote.quote_id,
                quote.created_at,
                quote.covariates,
                numbers.setdefault(terms, len(numbers)),
                decision.prices,
                encode_page(terms, decision) if terms.items else None,
                quote.reading,
                outcome.item,
                quote.after_shift,
                quote.labels,
            )
        )
    content = {"terms": list(map(encode_terms, numbers)), "rows": rows, "more": more}
    return zlib.compress(orjson.dumps(content, default=tuple), 1)


def unpack_imported(chunk: bytes, offer: Offer) -> list[Quote]:
    content, quotes = orjson.loads(zlib.decompress(chunk)), []
    if isinstance(content, list):
        return [old_formats.imported_row(offer, *row) for row in content]
    for quote_id, time, covariates, number, prices, page, reading, item, after_shift, labels in content["rows"]:
        products, conditions = content["terms"][number]
        terms, decision = decode_offered(products, conditions, prices, page)
        head = quote_id, time, covariates, terms, decision, Outcome(reading, item), reading
        quotes.append(Quote(*head, after_shift=after_shift, labels=labels))
    for number, stock, page_price, refunded, cancelled_at, orders in content.get("more", ()):
        quote = quotes[number]
        outcome = Outcome(quote.reading, quote.outcome.item, refunded, cancelled_at, [Order(*each) for each in orders])
        decision, uses = quote.decision._replace(page_price=page_price), list(map(Use._make, stock))
        quotes[number] = quote._replace(decision=decision, outcome=outcome, money_read=outcome.money, stock=uses)
    return quotes
