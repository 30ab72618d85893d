"""Arithmetic on amounts, to a currency's minor unit."""

from collections.abc import Sequence
from decimal import ROUND_HALF_UP, Decimal

from bundlewise.money import currency, split


def rounded(amount: Decimal, code: str, step: Decimal | None = None, units: int = 1) -> Decimal:
    """So that each unit costs a multiple of the step, which is the minor unit unless it is given."""
    coin = (step or _minor_unit(code)) * units
    return ((amount / coin).to_integral_value(ROUND_HALF_UP) * coin).quantize(_minor_unit(code))


def spread(amount: Decimal, weights: Sequence[Decimal], code: str) -> list[Decimal]:
    """Parts in proportion that add up exactly."""
    unit = _minor_unit(code)
    return [part * unit for part in split(round(amount / unit), [round(each / unit) for each in weights])]


def _minor_unit(code: str) -> Decimal:
    try:
        return currency(code.strip().upper()).amount(1)
    except ValueError:  # an offer outlives its currency's place in ISO 4217, and most have had two decimals
        return Decimal("0.01")
