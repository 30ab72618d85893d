"""Orders, stock and sales, while the service is up and while it is down."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

import httpx
import pytest

from bundlewise.client import Client, ConflictError, InvalidRequestError, ListPrices
from tests.support.bookings import PAGE, TIERS, party
from tests.support.processes import eventually

# Written without decimals, which must not change how a sale is rounded.
FALLBACK = {"flights": ListPrices("EUR", {"fare": 150, "plus": 25, "flex": 60, "bag": 30})}
CLOSES_AT = datetime.now(UTC) + timedelta(days=30)


def stock(**left):
    return {"stock": {name: {"left": units, "closes_at": CLOSES_AT} for name, units in left.items()}}


REQUESTS = [
    {"items": {"LH100": PAGE["LH100"] | stock(a=1), "LH104": PAGE["LH104"] | stock(b=2)}, "products": party(2)},
    {"items": {"LH100": PAGE["LH100"] | stock(a=0), "LH104": PAGE["LH104"] | stock(b=-1)}},
    {"items": PAGE, "products": {"fare": stock(cabin=0) | {"discount": 0.1}}},
    {"products": {"fare": stock(seats=0)}},
    {"products": {"fare": stock(seats=5), "bag": stock(hold=0)}},
    {"products": {"fare": stock(seats=2), "plus": stock(seats=2), "bag": stock(seats=2)}},
    {"products": {"fare": {"discount": 0.25}, "bag": {"discount": Decimal("0.333"), "quantity": 3}}},
    {"items": {"a": {"list_price": 99} | stock(a=1), "b": {"list_price": 80} | stock(b=0)}}
    | {"products": {"fare": {"discount": 0.125}}},
]


@pytest.fixture
def shop(sqlite_shop):
    sqlite_shop.put(**TIERS, paused=True)
    return sqlite_shop


def test_an_order_from_its_first_version_to_its_cancellation(shop, connect):
    pricing = connect(shop.url, shop.key)
    quote = pricing.quote("flights", items=PAGE, products=party(2))
    placed = pricing.order(quote, 1, ["fare", "flex"], item="LH100").order
    assert {key: (line.quantity, line.paid) for key, line in placed.lines.items()} == {
        "fare": (2, 424),
        "flex": (2, 120),
    }
    changed = pricing.order(quote.quote_id, 2, {"fare": {"quantity": 1, "paid": Decimal("200.50")}}, item="LH100")
    assert changed.order.lines["fare"].paid == Decimal("200.50")
    with pytest.raises(ConflictError):
        pricing.order(quote, 2, [])
    with pytest.raises(InvalidRequestError, match="more than the 2"):
        pricing.order(quote, 3, {"fare": {"quantity": 3}}, item="LH100")
    cancelled = pricing.order(quote, 3, [], fee=Decimal(20))
    assert (cancelled.refunded, cancelled.order.fee, pricing.report("flights")["revenue"]) == (True, 20, "20.00")
    assert pricing.explain(quote)["explanation"]["LH100"] == [{"cause": "list_price", "amount": "424.00"}]


def test_orders_wait_in_the_outbox_until_the_service_is_back(shop):
    class Line(httpx.HTTPTransport):
        is_down = False

        def handle_request(self, request):
            if self.is_down:
                raise httpx.ConnectError("down")
            return super().handle_request(request)

    with Client(shop.url, shop.key, retries=0, fallback=FALLBACK, transport=(line := Line())) as pricing:
        quote, lines = pricing.quote("flights"), {"fare": {"paid": Decimal("140.00")}, "bag": {}}
        line.is_down = True
        assert pricing.order(quote, 1, lines) is None
        del lines["bag"]
        assert pricing.order(quote, 2, lines) is None
        assert pricing.order(pricing.quote("flights"), 1, ["fare"]) is None
        line.is_down = False
        eventually(lambda: pricing.get_quote(quote.quote_id).get("order", {}).get("version") == 2)
    report = shop.report()  # with 150 for the fare of the fallback quote
    assert (report["revenue"], report["discounts"], report["refunded"]) == ("290.00", "10.00", "30.00")


def test_the_fallback_sells_out_and_discounts_as_a_paused_offer_would(shop, connect, nowhere):
    down, paused = connect(nowhere, "key", retries=0, fallback=FALLBACK), connect(shop.url, shop.key)
    fields = {"prices", "items", "add_ons", "sold_out", "before_discount", "items_before_discount"}
    stand_ins, real = down.quote_batch(REQUESTS), paused.quote_batch(REQUESTS)
    assert [each.model_dump(include=fields) for each in stand_ins] == [each.model_dump(include=fields) for each in real]
    assert [each.lead for each in real[:2]] == ["fare", ""]
    assert [each.sold_out for each in real[:2]] == [["LH100"], ["LH100", "LH104"]]
    assert stand_ins[6].prices["fare"] == Decimal("112.50")


@pytest.mark.parametrize(("currency", "price"), [("JPY", "113"), ("kwd", "112.500"), ("DEM", "112.50")])
def test_the_fallback_rounds_a_sale_to_the_minor_unit(nowhere, currency, price):
    with Client(nowhere, "key", retries=0, fallback={"flights": ListPrices(currency, {"fare": 150})}) as pricing:
        assert str(pricing.quote(products={"fare": {"discount": 0.25}}).prices["fare"]) == price
