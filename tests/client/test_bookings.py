from decimal import Decimal

import pytest

from bundlewise.client import ConflictError, InvalidRequestError, ListPrices
from tests.support.bookings import PAGE, TIERS, party

FALLBACK = {"flights": ListPrices("EUR", {"fare": "150.00", "plus": "25.00", "flex": "60.00", "bag": "30.00"})}
REQUESTS = [
    {"items": PAGE, "products": party(3)},
    {"items": {"a": {"price": Decimal("99.99")}, "b": {"price": 80}}, "products": {"flex": {"available": False}}},
    {
        "items": PAGE | {"c": {"list_price": 90, "max_price": 80}},
        "products": {"fare": {"max_price": 200, "quantity": 2}},
    },
]


@pytest.fixture
def shop(sqlite_shop):
    sqlite_shop.put(**TIERS, paused=True)
    return sqlite_shop


def test_from_a_page_to_a_cancellation(shop, connect):
    pricing = connect(shop.url, shop.key)
    assert pricing.preview("flights", items=PAGE)["at_list_prices"]["items"]["LH100"] == "212.00"
    quote = pricing.quote("flights", items=PAGE, products=party(2))
    assert quote.items == {"LH100": 424, "LH104": 298}
    assert pricing.feedback(quote, {"plus": True}, item="LH100").item == "LH100"
    with pytest.raises(ConflictError):
        pricing.feedback(quote, {"fare": True}, item="LH104")
    assert "refunded" in pricing.feedback(quote, {"fare": False}).warnings[0]
    refunded = pricing.refund(quote, Decimal("1.00")).refunded
    assert (type(refunded), refunded) == (Decimal, 1)
    assert pricing.cancel(quote.quote_id).refunded is True


def test_the_fallback_answers_as_a_paused_offer_would(shop, connect, nowhere):
    down, paused = connect(nowhere, "key", retries=0, fallback=FALLBACK), connect(shop.url, shop.key)
    stand_ins = down.quote_batch(REQUESTS)
    assert [(each.items, each.prices) for each in stand_ins] == [
        (each.items, each.prices) for each in paused.quote_batch(REQUESTS)
    ]
    quote = down.quote(**REQUESTS[0])
    assert (quote.is_fallback, quote.items["LH104"]) == (True, 447)
    assert [down.feedback(quote, {"fare": True}, item="LH104"), down.refund(quote, 5), down.cancel(quote)] == [None] * 3
    with pytest.raises(InvalidRequestError, match=r"items\.a"):
        down.quote(items={"a": {}})
