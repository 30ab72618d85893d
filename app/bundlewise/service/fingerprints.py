"""Hashes of customers and requests. They are stored with quotes, so they must never change."""

from collections.abc import Mapping
from decimal import Decimal
from hashlib import blake2b
from typing import Any

import orjson

from bundlewise.schemas.quotes import Override

# Hashes are whole numbers below this, which fits a signed 64-bit column.
HASHES = 2**63


def short_hash(content: bytes) -> int:
    return int.from_bytes(blake2b(content, digest_size=8).digest()) >> 1


def customer_hash(secret: bytes, customer: str | None) -> int | None:
    # BLAKE2 cannot be length-extended, so a secret put in front of the content keys it.
    return None if customer is None else short_hash(secret + customer.encode())


def fingerprint(
    offer_id: int, customer: int | None, covariates: Mapping[str, Any], overrides: dict[str, Override] | None
) -> int:
    """Equal for requests that ask the same. The covariates are as they were read."""
    values = orjson.dumps(covariates, option=orjson.OPT_SORT_KEYS)
    return short_hash(b"%d %r %b%b" % (offer_id, customer, values, _canonical(overrides) if overrides else b""))


def _canonical(overrides: dict[str, Override]) -> bytes:
    """The same for 212, "212" and "212.00", and empty for overrides that change nothing."""
    given = sorted(
        (name, field, value.as_integer_ratio() if isinstance(value, Decimal) else value)
        for name, override in overrides.items()
        for field, value in vars(override).items()
        if value is not None and value is not True
    )
    return repr(given).encode() if given else b""
