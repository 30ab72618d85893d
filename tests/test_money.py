from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter, ValidationError

from bundlewise.money import Money, currency

MONEY = TypeAdapter(Money)


@pytest.mark.parametrize(
    ("code", "given_as", "text"),
    [
        ("EUR", 141.2, "141.20"),
        ("JPY", "9000.0", "9000"),
        ("KWD", "12.5", "12.500"),
        ("USD", "-0", "0.00"),
        ("EUR", 1e12, "1000000000000.00"),
    ],
)
def test_money_leaves_with_the_currencys_digits(code, given_as, text):
    assert currency(code).text(currency(code).to_minor(MONEY.validate_python(given_as))) == text


@given(minor=st.integers(0, 10**12), code=st.sampled_from(["EUR", "JPY", "KWD", "CLF"]))
def test_money_is_exact_as_text_and_as_a_number(minor, code):
    money = currency(code)
    for form in (money.text(minor), float(money.text(minor))):
        assert money.to_minor(MONEY.validate_python(form)) == minor


@pytest.mark.parametrize(
    "bad", [True, None, "", "NaN", "1e999", "1,5", "1_000", "١٢", -1, 10**12 + 1, [1], float("inf")]
)
def test_what_is_not_money_is_refused(bad):
    with pytest.raises(ValidationError):
        MONEY.validate_python(bad)


def test_money_is_never_rounded_silently():
    with pytest.raises(ValueError, match="more decimals"):
        currency("EUR").to_minor(Decimal("1.005"))
