"""The calendar, rates and orders from any channel, while the service is up and while it is down."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

import httpx
import pytest

from bundlewise.accounts import create_key
from bundlewise.client import Client, InvalidRequestError, ListPrices, Quote, UnavailableError, outbox
from tests.support.bookings import party
from tests.support.packages import FARE, FARES

HOTEL = {
    "currency": "EUR",
    "sells_out": True,
    "public_prices": True,
    "price_hold": 86_400,
    "paused": True,
    "focal": {"name": "room", "list_price": 100, "min_price": 50, "max_price": 300},
    "ancillaries": [{"name": "breakfast", "list_price": 14, "min_price": 8, "max_price": 25}],
}
FALLBACK = {"stays": ListPrices("EUR", {"room": 77, "breakfast": 7})}  # unlike the rates
DAYS = [datetime.now(UTC).date() + timedelta(days=30 + each) for each in range(6)]
RULES = {3: {"closed": True}, 4: {"min_stay": 2}, 5: {"left": 1}}
CALENDAR = {
    f"n{night}": {"date": day, "capacity": 5, "list_price": Decimal(100 + 10 * night), **RULES.get(night, {})}
    for night, day in enumerate(DAYS)
}


def nights(*numbers, **each):
    return {"stock": {f"n{number}": each for number in numbers}}


STAY = {"room": nights(1, 0), "breakfast": {"quantity": 2}}
REQUESTS = [
    {"products": STAY},
    {"products": {"room": nights(0, 1, units=2) | {"list_price": 60, "discount": 0.125}}},
    {"products": {"room": nights(0, 1) | {"price": 90}, "breakfast": {"list_price": 20}}},
    {"products": {"room": nights(0) | {"quantity": 3}, "breakfast": {"price": 5}}},
    {"items": {"closed": nights(2, 3), "short": nights(4), "long": nights(5, 4), "full": nights(5, units=2)}},
    {"products": {"room": nights(2, left=0)}},
]


class Line(httpx.HTTPTransport):
    """It can be cut, and gets its rates in small pages."""

    is_down = False

    def handle_request(self, request):
        if self.is_down:
            raise httpx.ConnectError("down")
        if request.url.path.endswith("/rates"):
            request.url = request.url.copy_set_param("limit", 4)
        return super().handle_request(request)


@pytest.fixture
def admin(sqlite_shop):
    with Client(sqlite_shop.url, sqlite_shop.key, timeout=60) as pricing:
        pricing.put_offer("stays", HOTEL)
        assert pricing.patch_stock("stays", CALENDAR)["changed"] == 6
        yield pricing


@pytest.fixture
def line():
    return Line()


@pytest.fixture
def storefront(sqlite_service, sqlite_shop, admin, line):
    """Makes clients that share nothing but their line, as processes would."""
    key = create_key(sqlite_service.database, sqlite_shop.name, "storefront")
    return lambda: Client(sqlite_shop.url, key, timeout=60, retries=0, fallback=FALLBACK, transport=line)


@pytest.fixture
def cut_off(storefront, line):
    """A client that read the rates before the outage. Closing it delivers its outbox."""
    with storefront() as pricing:
        pricing.rates("stays")
        line.is_down = True
        yield pricing


def books(admin):
    return admin.report("stays")["revenue"], [row["left"] for row in admin.stock("stays", end=DAYS[1])["stock"]]


@pytest.mark.parametrize("connect", ["sync", "async"], indirect=True)
def test_rates_and_orders_of_a_channel_and_of_a_quote(sqlite_shop, admin, connect):
    pricing = connect(sqlite_shop.url, sqlite_shop.key, timeout=60)
    placed_at = datetime.now(UTC).replace(microsecond=0) - timedelta(days=2)
    rates = pricing.rates("stays", DAYS[1], DAYS[2])
    assert [(a.id, a.date, a.price) for a in rates.rates] == [("n1", DAYS[1], 110), ("n2", DAYS[2], 120)]
    assert rates.add_ons == {"breakfast": Decimal("14.00")}
    lines = {"room": {"stock": {"n0": 1}, "paid": Decimal("95.50")}}
    order = {"offer": "stays", "order_id": 4417, "version": 1, "channel": "agent", "placed_at": placed_at}
    good, bad = pricing.orders([order | {"lines": lines}, order | {"lines": {"room": {}}}])
    assert (good.placed_at, good.sale.revenue, type(bad)) == (placed_at, Decimal("95.50"), InvalidRequestError)
    quote = pricing.quote("stays", products=STAY)
    pricing.order(quote, 1, ["room"], order_id="w1", channel="app", commission=Decimal(9), plan="flex", customer="ann")
    found = pricing.get_order("stays", "w1")
    assert (found.quote_id, found.commission, found.lines["room"].stock) == (quote.quote_id, 9, {"n0": 1, "n1": 1})
    assert [a["order_id"] for a in pricing.search_orders("stays", channel="agent", stock="n0")["orders"]] == ["4417"]
    assert pricing.report("stays", basis="changes")["basis"] == "changes"
    assert books(admin) == ("305.50", [3, 4])


def test_the_fallback_prices_by_id_as_the_service_does(admin, cut_off):
    requests = [each | {"offer": "stays"} for each in REQUESTS]
    fields = {"prices", "items", "add_ons", "sold_out", "before_discount", "items_before_discount"}
    stand_ins, real = cut_off.quote_batch(requests), admin.quote_batch(requests)
    assert [each.model_dump(include=fields) for each in stand_ins] == [each.model_dump(include=fields) for each in real]
    assert (stand_ins[0].is_fallback, stand_ins[0].prices) == (True, {"room": 210, "breakfast": 28})
    assert stand_ins[4].sold_out == ["closed", "short", "full"]


def test_the_fallback_does_not_guess_a_rate(admin, storefront, line):
    with storefront() as pricing:
        pricing.rates("stays", end=DAYS[1])
        admin.patch_stock("stays", {"n1": None})
        pricing.rates("stays", DAYS[1], DAYS[2])
        line.is_down = True
        assert pricing.quote(products={"room": nights(0, 2)}).prices["room"] == 220
        for unknown in (1, 5):
            with pytest.raises(UnavailableError):
                pricing.quote(products={"room": nights(0, unknown) | {"list_price": 100}})


def test_sales_in_an_outage_reach_the_books_and_the_calendar(admin, cut_off, line):
    began = datetime.now(UTC)
    refunded, cancelled, voided, shortened, renamed, declined = (
        cut_off.quote(products=STAY, customer=name) for name in "abcdef"
    )
    for quote in (refunded, cancelled, voided, renamed):
        assert cut_off.feedback(quote.quote_id, {"room": True}) is None
    cut_off.feedback(refunded, {"breakfast": True})
    for total in (38, 38, 10):
        cut_off.refund(refunded, total)
    cut_off.cancel(cancelled)
    cut_off.feedback(cancelled, {"room": True})
    cut_off.void(voided)
    for _ in "12":
        cut_off.order(shortened, 1, {"room": {"paid": 180}})
    cut_off.order(shortened, 2, {"room": {"quantity": 1}})
    cut_off.refund(renamed, 1)
    cut_off.order(renamed, 1, ["room"], order_id="w7")
    assert cut_off.feedback_batch([{"quote_id": declined.quote_id, "outcomes": {"room": False}}]) == [None]
    agent = {"order_id": "9", "offer": "stays", "version": 1, "lines": {"room": {"paid": 50, "stock": {"n1": 1}}}}
    assert cut_off.orders([agent]) == [None]
    ended, line.is_down = datetime.now(UTC), False
    cut_off.close()
    assert books(admin) == ("550.00", [2, 2])
    (order,) = admin.search_orders("stays", customer="d")["orders"]
    assert (order["order_id"], order["channel"]) == (shortened.quote_id, "direct")
    assert began.replace(microsecond=0) <= datetime.fromisoformat(order["placed_at"]) <= ended
    assert admin.search_orders("stays", customer="f")["orders"] == []


def test_another_process_reports_on_a_fallback_quote(admin, storefront, cut_off, line, caplog):
    kept, cancelled, lost = (cut_off.quote(products=STAY) for _ in "123")
    cut_off.feedback(cancelled, {"room": True})
    with storefront() as other:
        other.cancel(cancelled.quote_id)
        other.feedback(Quote.model_validate_json(kept.model_dump_json()), {"room": True})
        other.feedback(lost.quote_id, {"room": True})
        line.is_down = False
    assert [lost.quote_id in each.message for each in caplog.records if each.levelname == "ERROR"] == [True]
    with storefront() as third:
        third.feedback(kept, {"room": True})
        third.refund(kept.quote_id, 10)
    cut_off.refund(kept.quote_id, 30)
    cut_off.close()
    assert books(admin) == ("180.00", [4, 4])
    assert "refused" not in caplog.text


def test_a_full_outbox_drops_no_sale(admin, cut_off, line, monkeypatch):
    monkeypatch.setattr(outbox, "MOST_PENDING", 2)
    cut_off.order(cut_off.quote(products=STAY), 1, ["room"])
    cut_off.quote_batch([{"products": STAY}] * 5)
    line.is_down = False
    cut_off.close()
    assert books(admin) == ("210.00", [4, 4])


def test_the_fallback_sells_packages_as_the_service_does(admin, sqlite_shop, line):
    fare = FARE | {"levy": 12, "price_step": "0.05"}
    admin.put_offer("fares", FARES | {"currency": "CHF", "sells_out": False, "focal": fare, "paused": True})
    listed = ListPrices(
        "CHF",
        {each["name"]: each["list_price"] for each in (fare, *FARES["ancillaries"], *FARES["packages"])},
        packages={each["name"]: each["includes"] for each in FARES["packages"]},
        levies={"fare": 12},
        steps={"fare": "0.05"},
    )
    changes = (
        {},
        {"fare": {"discount": 0.13, "quantity": 3}},
        {"change": {"available": False}},
        party(2, listed.packages["flex"]),
    )
    requests = [{"offer": "fares", "products": products} for products in changes]
    with Client(sqlite_shop.url, sqlite_shop.key, retries=0, fallback={"fares": listed}, transport=line) as pricing:
        line.is_down = True
        stand_ins, fields = pricing.quote_batch(requests), {"prices", "packages", "add_ons", "strategy"}
        real = admin.quote_batch(requests)
        assert [each.model_dump(include=fields) for each in stand_ins] == [
            each.model_dump(include=fields) for each in real
        ]
        with pytest.raises(UnavailableError):  # it cannot know what that booking holds
            pricing.quote("fares", after=real[0])
        pricing.order(stand_ins[3], 1, {"fare": {}, "plus": {"quantity": 1}})
        line.is_down = False
    report = admin.report("fares")
    assert (report["revenue"], report["packages"]["plus"]["units"], report["products"]["bag"]["units"]) == (
        "116.00",
        1,
        1,
    )
