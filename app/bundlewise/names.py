"""When two names are the same: of an offer, a quote, a customer, a category's value or an id."""

import re
import unicodedata
from typing import NamedTuple

_EXACT_FLOATS = 2**53
_PLACEHOLDERS = frozenset(("0", "0.0", "null", "undefined", "none", "nan", "guest", "anonymous", "unknown"))
# What a file has in place of a value, without case.
BLANKS = frozenset(("", "na", "n/a", "#n/a", "null", "none", "nan", "-", "–", "—", "\\n"))


def as_digits(value: object) -> object:
    """A whole number is its digits, as long as a float can hold them all. Anything else stays as it is."""
    is_whole = type(value) is int or (type(value) is float and value.is_integer() and abs(value) < _EXACT_FLOATS)
    return str(int(value)) if is_whole else value  # type: ignore[call-overload]


def without_zero_decimals(text: str) -> str:
    """A data frame writes 2 as 2.0 once its column has a blank."""
    return re.sub(r"^(-?[0-9]+)\.0+$", r"\1", text) if text.endswith("0") else text


def comparable(text: str) -> str:
    """The form in which categories and ids are compared. Models store hashes of it, so it must never change."""
    return without_zero_decimals(unicodedata.normalize("NFC", unicodedata.normalize("NFC", text).strip().casefold()))


def is_placeholder(customer: str) -> bool:
    """Whether it is what a storefront sends for a visitor who has no id."""
    return customer.strip().casefold() in _PLACEHOLDERS


class OfferKey(NamedTuple):
    tenant_id: int
    offer_id: int
