"""Exact money: decimal strings outside, whole minor units inside."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cache, lru_cache
from typing import Annotated

import iso4217
from pydantic import JsonValue, PlainSerializer, PlainValidator, WithJsonSchema

from bundlewise.errors import quoted

MOST_MAJOR_UNITS = 10**12
# Sums of seven such amounts are still exact as floating-point numbers.
MOST_MINOR_UNITS = 10**15
_LEAST, _MOST, _SCALARS = Decimal(0), Decimal(MOST_MAJOR_UNITS), (str, int, float, Decimal)
# 110 * 1.1 is 121.00000000000001 in floating point, which is no extra decimal.
_DIGITS_OF_A_FLOAT, _NOISE = 15, Decimal("1e-15")
_DECIMAL = re.compile(r"\s*+[+-]?+(?:[0-9]{1,40}+(?:\.[0-9]{0,40})?+|\.[0-9]{1,40})(?:[eE][+-]?[0-9]{1,2})?+\s*+")


def _amount(value: object) -> Decimal:
    if not isinstance(value, _SCALARS) or not _DECIMAL.fullmatch(text := str(value)):
        raise ValueError(f'{quoted(value)} is not an amount. Write it like "141.20" or 141.2')
    if not _LEAST <= (amount := Decimal(text)) <= _MOST:
        raise ValueError(f"{quoted(value)} is outside the limits for money, 0 to 10^12")
    if len(text) > _DIGITS_OF_A_FLOAT and abs((rounded := round(amount, 4)) - amount) <= _NOISE * (amount + 10_000):
        amount = rounded
    return amount or amount.copy_abs()  # not -0


_WRITTEN: list[JsonValue] = [{"type": "string"}, {"type": "number", "minimum": 0, "maximum": MOST_MAJOR_UNITS}]
Money = Annotated[
    Decimal,
    PlainValidator(_amount),
    PlainSerializer(lambda amount: f"{amount:f}", return_type=str, when_used="json"),
    WithJsonSchema({"anyOf": _WRITTEN}, mode="validation"),
]
MoneyOrAll = Annotated[
    Decimal | bool,
    PlainValidator(lambda value: value if isinstance(value, bool) else _amount(value)),
    WithJsonSchema({"anyOf": [*_WRITTEN, {"type": "boolean"}]}),
]


def share_of(minor: int, part: int, whole: int) -> int:
    """To the nearest minor unit, with a half rounded up."""
    return (2 * minor * part + whole) // (2 * whole)


def without_tax(minor: int, tax_rate: float) -> int:
    gross, net = _one_plus(tax_rate)
    return share_of(minor, net, gross)


def one_less(share: float) -> Fraction:
    return Fraction(*_one_plus(-share))


def split(minor: int, weights: Sequence[int]) -> list[int]:
    """Parts in proportion that add up exactly. What is left over goes to the largest remainders, and then the first."""
    if len(weights) == 1 or not (total := sum(weights)):
        return [minor, *[0] * (len(weights) - 1)]
    parts = [minor * each // total for each in weights]
    for place in sorted(range(len(parts)), key=lambda n: -(minor * weights[n] % total))[: minor - sum(parts)]:
        parts[place] += 1
    return parts


@lru_cache(maxsize=256)
def _one_plus(share: float) -> tuple[int, int]:
    return (1 + Fraction(repr(share))).as_integer_ratio()  # as it was written: 0.2, not the float nearest to it


@dataclass(frozen=True)
class Currency:
    code: str
    digits: int
    unit: int  # minor units in a major one
    most: int  # the limit for one amount, in minor units

    @classmethod
    def of(cls, code: str, digits: int) -> "Currency":
        return cls(code, digits, 10**digits, min(MOST_MAJOR_UNITS * 10**digits, MOST_MINOR_UNITS))

    def to_minor(self, amount: Decimal) -> int:
        numerator, denominator = amount.as_integer_ratio()
        minor, rest = divmod(numerator * self.unit, denominator)
        if rest:
            raise ValueError(f"{amount:f} has more decimals than the {self.digits} of {self.code}. Round it")
        if minor > MOST_MINOR_UNITS:
            raise ValueError(f"{amount:f} is above the limit of {MOST_MINOR_UNITS // self.unit} {self.code}")
        return minor

    def text(self, minor: int) -> str:
        if minor < 0:
            return "-" + self.text(-minor)
        digits = str(minor).zfill(self.digits + 1)
        return f"{digits[: -self.digits]}.{digits[-self.digits :]}" if self.digits else digits

    def texts(self, amounts: Iterable[int]) -> list[str]:
        return list(map(self.text, amounts))

    def amount(self, minor: int) -> Decimal:
        return Decimal(self.text(minor))


@cache
def currency(code: str) -> Currency:
    try:
        digits = iso4217.Currency(code).exponent
    except ValueError:
        digits = None
    if digits is None:
        raise ValueError(f"{quoted(code)} is not a current ISO 4217 currency. Use a code such as EUR, USD or JPY")
    return Currency.of(code, digits)
