"""Hashes of customers and requests. They are stored with quotes, so they must never change."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import orjson

from bundlewise.deciding.situation import short_hash
from bundlewise.quotes.schemas import Item, Override, QuoteRequest

_AS_USUAL = ("available", True), ("quantity", 1), ("discount", 0)


def of_customer(secret: bytes, customer: str | None) -> int | None:
    # BLAKE2 cannot be length-extended, so a secret put in front of the content keys it.
    return None if customer is None else short_hash(secret + customer.encode())


def of_request(offer_id: int, customer: int | None, covariates: Mapping[str, Any], terms: bytes) -> int:
    """It is equal for requests that ask the same. The covariates are as they were read, and `terms` is `of_terms`."""
    return short_hash(
        b"%d %r %b%b" % (offer_id, customer, orjson.dumps(covariates, option=orjson.OPT_SORT_KEYS), terms)
    )


def of_terms(request: QuoteRequest, *, with_nulls: bool = False) -> bytes:
    """A request's overrides and items in a canonical form. Before format 0006 it kept the null fields of items."""
    asked = _canonical(request.products) if request.products else b""
    if not request.items:
        return asked + b" after " + request.after.encode() if request.after else asked
    items = {
        name: {field: value for field, value in item.items() if (with_nulls or value is not None) and field != "stock"}
        for name, item in request.items.items()
    }
    # A float tells any two amounts within the limits for money apart.
    return asked + orjson.dumps(items, default=float, option=orjson.OPT_SORT_KEYS)


def of_stock(request: QuoteRequest) -> bytes:
    """Which stocks a request draws on. What is left of them is no part of it, since a retry may know better."""
    if not request.products and not request.items:
        return b""
    both: tuple[Mapping[str, Item], ...] = request.products or {}, request.items or {}
    drawn = [
        (is_item, name, stock_id, stock.get("units") or 0)
        for is_item, lines in enumerate(both)
        for name, line in lines.items()
        for stock_id, stock in (line.get("stock") or {}).items()
    ]
    return orjson.dumps(sorted(drawn)) if drawn else b""


def _canonical(overrides: dict[str, Override]) -> bytes:
    """The same for 212, "212" and "212.00", and empty for overrides that change nothing."""
    given = sorted(
        (name, field, value.as_integer_ratio() if isinstance(value, Decimal) else value)
        for name, override in overrides.items()
        for field, value in override.items()
        if value is not None and field != "stock" and (field, value) not in _AS_USUAL
    )
    return repr(given).encode() if given else b""
