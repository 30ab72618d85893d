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


def customer_hash(secret: bytes, customer: str | None) -> int | None:
    # BLAKE2 cannot be length-extended, so a secret put in front of the content keys it.
    return None if customer is None else short_hash(secret + customer.encode())


def fingerprint(offer_id: int, customer: int | None, covariates: Mapping[str, Any], request: QuoteRequest) -> int:
    """Equal for requests that ask the same. The covariates are as they were read."""
    asked = orjson.dumps(covariates, option=orjson.OPT_SORT_KEYS)
    if request.products:
        asked += _canonical(request.products)
    if request.items:
        # A float tells any two amounts within the limits for money apart.
        asked += orjson.dumps(request.items, default=float, option=orjson.OPT_SORT_KEYS)
    return short_hash(b"%d %r %b" % (offer_id, customer, asked))


def _canonical(overrides: dict[str, Override]) -> bytes:
    """The same for 212, "212" and "212.00", and empty for overrides that change nothing."""
    given = sorted(
        (name, field, value.as_integer_ratio() if isinstance(value, Decimal) else value)
        for name, override in overrides.items()
        for field, value in override.items()
        if value is not None and (field, value) not in (("available", True), ("quantity", 1))
    )
    return repr(given).encode() if given else b""
