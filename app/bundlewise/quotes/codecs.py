"""How quotes and imported rows are stored. Changing anything here takes a new format.

These columns of a quote hold JSON:

- `products` is `{name: line}`, with the focal product first. A line has the values of `_LINE`, in that order. Those at
  its end are left out as far as they are the usual ones.
- `conditions` is `[tax rate, {name: quantity above 1}, groups]`, or null if there are none. The rate is the focal
  product's. If another differs or there is a sale, `{name: [tax rate, discount]}` follows. An object follows that if
  there are `levies` (`{name: amount for one}`) or `packages` (`{name: parts}`), or if it `is_later`,
  with what was `already_held`.
- `units` is `{key: units bought}`, for the add-ons of which that is fewer than were quoted.
- `prices` is `{key: price}`, in the order shown. A page's lead has the price of its cheapest item.
- `page` is `[ids, items, prices]`. An item is its list price if all else follows from that, or else a line.
  One that was sold out has a price of null.
- `before_discount` is `[prices, the items' prices]`.
- `stock` is `[[the fields of each Use], page price, page record]`.
"""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

import orjson

from bundlewise.calendar.stock import Use
from bundlewise.deciding.situation import Decision
from bundlewise.offers.terms import Line, Terms, once_for_terms
from bundlewise.pricing.data import Role
from bundlewise.quotes.outcomes import LATER, NO_PURCHASE, UNREPORTED, Outcome, Purchase
from bundlewise.quotes.quote import Quote

_LINE = (
    "reference",
    "low",
    "high",
    "cost",
    "list_price",
    "step",
    "ending",
    "role",
    "is_stated",
    "is_pinned",
    "quantity",
)
LONGEST_PAGE_KEPT = 300  # characters
_values_of_line = attrgetter(*_LINE)


class QuoteRow(NamedTuple):
    """The columns of the table `quotes`. Feedback fills in those from `outcome` on."""

    tenant_id: int
    quote_id: str
    offer_id: int
    created_at: int
    expires_at: int
    request_hash: int
    customer: int | None
    source: str
    holdout: float
    model_version: int
    revision: int | None
    draw: int | None
    ramp: float | None
    holds_until: int | None
    held_out_by: str | None
    forecast: int | None
    covariates: str
    prices: str
    warnings: str | None
    page: str | None
    products: str
    conditions: str | None
    before_discount: str | None
    stock: str | None
    after_quote: str | None
    outcome: int | None = None
    item: str | None = None
    refunded: int | None = None
    cancelled_at: int | None = None
    profit: int | None = None
    extras_profit: int | None = None
    units: str | None = None
    later_profit: int | None = None


def encode_quote(quote: Quote) -> QuoteRow:
    terms, decision, before = quote.terms, quote.decision, quote.decision.before_discount
    products, conditions = _encode_terms(terms)
    return QuoteRow(
        tenant_id=quote.tenant_id,
        quote_id=quote.quote_id,
        offer_id=quote.offer_id,
        created_at=quote.created_at,
        expires_at=quote.expires_at,
        request_hash=quote.fingerprint,
        customer=quote.customer,
        source=quote.source,
        holdout=quote.holdout,
        model_version=quote.model_version,
        revision=quote.revision,
        draw=quote.draw,
        ramp=quote.ramp,
        holds_until=quote.holds_until,
        held_out_by=quote.held_out_by,
        forecast=decision.forecast,
        covariates=_json(quote.covariates),
        prices=_json(decision.prices),
        warnings=_json(quote.warnings) if quote.warnings else None,
        page=_encode_page(terms, decision) if terms.items else None,
        products=products,
        conditions=conditions,
        before_discount=_json((before.prices, _item_prices(terms, before))) if before else None,
        stock=_json((quote.stock, decision.page_price, decision.page_record)) if quote.stock else None,
        after_quote=quote.after,
    )


def decode_quote(row: QuoteRow, reading: int = 0, purchase_read: Purchase = NO_PURCHASE) -> Quote:
    terms, decision = decode_offered(row.products, row.conditions, orjson.loads(row.prices), row.page)
    uses, page_price, page_record = orjson.loads(row.stock) if row.stock else ((), None, None)
    if row.forecast is not None or row.before_discount or row.stock:
        before = Decision.of(terms, *orjson.loads(row.before_discount)) if row.before_discount else None
        decision = decision._replace(
            forecast=row.forecast, page_price=page_price, before_discount=before, page_record=page_record
        )
    return Quote(
        quote_id=row.quote_id,
        created_at=row.created_at,
        covariates=orjson.loads(row.covariates),
        terms=terms,
        decision=decision,
        outcome=decode_outcome(row),
        reading=reading,
        purchase_read=purchase_read,
        tenant_id=row.tenant_id,
        offer_id=row.offer_id,
        expires_at=row.expires_at,
        fingerprint=row.request_hash,
        customer=row.customer,
        source=row.source,
        holdout=row.holdout,
        model_version=row.model_version,
        revision=row.revision,
        draw=row.draw,
        ramp=row.ramp,
        warnings=orjson.loads(row.warnings) if row.warnings else (),
        holds_until=row.holds_until,
        held_out_by=row.held_out_by,
        stock=[Use(*each) for each in uses],
        after=row.after_quote,
    )


def decode_outcome(row: QuoteRow) -> Outcome:
    if not (row.outcome or row.refunded or row.after_quote):
        return UNREPORTED
    return Outcome(
        bits=(row.outcome or 0) | LATER * bool(row.after_quote),
        item=row.item,
        refunded=row.refunded,
        cancelled_at=row.cancelled_at,
        profit=row.profit,
        extras_profit=row.extras_profit,
        units=orjson.loads(row.units) if row.units else None,
        later_profit=row.later_profit,
    )


def decode_offered(
    products: str, conditions: str | None, prices: dict[str, int], page: str | None
) -> tuple[Terms, Decision]:
    terms = _decode_terms(products, conditions)
    if not page:
        return terms, Decision.of(terms, prices)
    names, items, item_prices = orjson.loads(page)
    if len(page) > LONGEST_PAGE_KEPT:
        terms = _with_items(terms, names, items)
    else:
        terms = _kept_with_items(terms, tuple(names), tuple([a if type(a) is int else tuple(a) for a in items]))
    return terms, Decision.of(terms, prices, item_prices)


def pack_imported(quotes: Sequence[Quote]) -> bytes:
    """A chunk of an import is compressed JSON: the distinct terms, and an array for each row.

    What few rows have is under "more", by their numbers: the stock, the page price, a refund and a cancellation.
    The units bought and the booking of a later sale are under "extras".
    """
    numbers, rows, more = dict[Terms, int](), list[tuple[object, ...]](), []
    for quote in quotes:
        terms, decision, outcome = quote.terms, quote.decision, quote.outcome
        if quote.stock or outcome.refunded or outcome.cancelled_at or decision.page_price:
            more.append((len(rows), quote.stock, decision.page_price, outcome.refunded, outcome.cancelled_at))
        rows.append(
            (
                quote.quote_id,
                quote.created_at,
                quote.covariates,
                numbers.setdefault(terms, len(numbers)),
                decision.prices,
                _encode_page(terms, decision) if terms.items else None,
                quote.reading,
                outcome.item,
                quote.after_shift,
                quote.labels,
            )
        )
    extras = [(n, a.outcome.units, a.after) for n, a in enumerate(quotes) if a.outcome.units or a.after]
    content = {"terms": list(map(_encode_terms, numbers)), "rows": rows, "more": more, "extras": extras}
    return zlib.compress(orjson.dumps(content, default=tuple), 1)


def unpack_imported(chunk: bytes) -> list[Quote]:
    content, quotes = orjson.loads(zlib.decompress(chunk)), []
    for quote_id, time, covariates, number, prices, page, reading, item, after_shift, labels in content["rows"]:
        products, conditions = content["terms"][number]
        terms, decision = decode_offered(products, conditions, prices, page)
        quotes.append(
            Quote(
                quote_id=quote_id,
                created_at=time,
                covariates=covariates,
                terms=terms,
                decision=decision,
                outcome=Outcome(reading, item),
                reading=reading,
                after_shift=after_shift,
                labels=labels,
            )
        )
    for number, uses, page_price, refunded, cancelled_at in content["more"]:
        quote = quotes[number]
        quotes[number] = quote._replace(
            decision=quote.decision._replace(page_price=page_price),
            outcome=quote.outcome._replace(refunded=refunded, cancelled_at=cancelled_at),
            stock=[Use(*each) for each in uses],
        )
    for number, units, after in content.get("extras", ()):
        quotes[number] = quotes[number]._replace(outcome=quotes[number].outcome._replace(units=units), after=after)
    return quotes


@once_for_terms
def _encode_terms(terms: Terms) -> tuple[str, str | None]:
    conditions: list[Any] = [terms.focal.tax_rate, terms.quantities, terms.groups]
    shares = {name: (line.tax_rate, line.discount) for name, line in terms.products.items()}
    own = {name: each for name, each in shares.items() if each != (terms.focal.tax_rate, 0)}
    rare = {
        "levies": {name: line.levy // line.quantity for name, line in terms.products.items() if line.levy},
        "packages": {name: line.parts for name, line in terms.packages.items()},
        "is_later": terms.is_later,
        "already_held": terms.already_held,
    }
    conditions += [own, rare] if any(rare.values()) else [own] if own else []
    products = {name: _encode_line(line, line.quantity) for name, line in terms.products.items()}
    return _json(products), _json(conditions) if any(conditions) else None


@lru_cache(maxsize=4096)
def _decode_terms(products: str, conditions: str | None) -> Terms:
    tax_rate, quantities, groups, *more = orjson.loads(conditions or "[0.0, {}, []]")
    own, rare = more[0] if more else {}, more[1] if more[1:] else {}
    levies, packages, lines = rare.get("levies", {}), rare.get("packages", {}), []
    for name, values in orjson.loads(products).items():
        shares = own.get(name, (tax_rate, 0.0))
        line = _decode_line(name, values, quantities.get(name, 1), shares[0], shares[1], levies.get(name, 0))
        lines.append(line._replace(parts=tuple(packages[name])) if name in packages else line)
    return Terms(lines[0], lines[1:], (), groups, rare.get("is_later", False), rare.get("already_held", ()))


def _encode_page(terms: Terms, decision: Decision) -> str:
    focal = terms.focal
    items = [
        item.list_price if item == focal.listed_at(item.name, item.list_price) else _encode_line(item, focal.quantity)
        for item in terms.items
    ]
    return _json(([item.name for item in terms.items], items, _item_prices(terms, decision)))


def _with_items(terms: Terms, names: Sequence[str], stored: Sequence[Any]) -> Terms:
    focal = terms.focal
    items = [
        focal.listed_at(name, item)
        if type(item) is int
        else _decode_line(name, item, focal.quantity, focal.tax_rate, focal.discount, focal.levy // focal.quantity)
        for name, item in zip(names, stored, strict=True)
    ]
    return replace(terms, items=items)


# The learner reads a quote several times, and much is worked out once for its terms.
_kept_with_items = lru_cache(maxsize=4096)(_with_items)


def _item_prices(terms: Terms, decision: Decision) -> list[int | None]:
    return [decision.alternatives.get(item.name) for item in terms.items]


def _usual_values(reference: int, quantity: int) -> tuple[Any, ...]:
    """In the order of `_LINE`. The first three are always stored."""
    return None, None, None, 0, reference, 1, 0, Role.EITHER.value, False, False, quantity


def _encode_line(line: Line, usual_quantity: int) -> list[Any]:
    values, usual = list(_values_of_line(line)), _usual_values(line.reference, usual_quantity)
    while values[-1] == usual[len(values) - 1]:
        values.pop()
    return values


def _decode_line(
    name: str, values: Sequence[Any], usual_quantity: int, tax_rate: float, discount: float, levy: int
) -> Line:
    fields = dict(zip(_LINE, (*values, *_usual_values(values[0], usual_quantity)[len(values) :]), strict=True))
    return Line(name=name, tax_rate=tax_rate, discount=discount, levy=levy * fields["quantity"], **fields)


def _json(value: object) -> str:
    return orjson.dumps(value, default=tuple).decode()
