"""Hashes of customers and requests. They are stored with quotes, so they must never change."""

from collections.abc import Mapping
from decimal import Decimal
from hashlib import blake2b
from typing import Any

import orjson

from bundlewise.schemas.quotes import Override, QuoteRequest

# Hashes are whole numbers below this, which fits a signed 64-bit column.
HASHES = 2**63


def short_hash(content: bytes) -> int:
    return int.from_bytes(blake2b(content, digest_size=8).digest()) >> 1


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
    asked, items = _canonical(request.products) if request.products else b"", request.items
    if not items:
        return asked
    # A float tells any two amounts within the limits for money apart.
    as_json = orjson.dumps(items, default=float, option=orjson.OPT_SORT_KEYS)
    if b":null" in as_json and not with_nulls:
        given = {name: {field: v for field, v in item.items() if v is not None} for name, item in items.items()}
        as_json = orjson.dumps(given, default=float, option=orjson.OPT_SORT_KEYS)
    return asked + as_json


def _canonical(overrides: dict[str, Override]) -> bytes:
    """The same for 212, "212" and "212.00", and empty for overrides that change nothing."""
    given = sorted(
        (name, field, value.as_integer_ratio() if isinstance(value, Decimal) else value)
        for name, override in overrides.items()
        for field, value in override.items()
        if value is not None and (field, value) not in (("available", True), ("quantity", 1))
    )
    return repr(given).encode() if given else b""
