"""The money of extras: sales and costs inside a bundle, levies, coins, and months that stay closed."""

from datetime import timedelta

import pytest

from tests.support.hotel import BREAKFAST, ROOM
from tests.support.packages import FARES, buy
from tests.support.shop import OFFER, ok, refused


def fixed(name, price, **more):
    return {"name": name, "list_price": price, "min_price": price, "max_price": price, **more}


def a_bundle(shop, **products):
    return next(quote for quote in shop.quotes(200, products=products) if quote["bundled"])


def money(shop, *fields):
    return [shop.report()[field] for field in fields]


def test_a_free_breakfast_in_a_bundle_earns_nothing(sqlite_shop):
    shop, breakfast = sqlite_shop, BREAKFAST | {"tax_rate": 0.19}
    shop.put(focal=ROOM, ancillaries=[breakfast], tax_rate=0.07)
    buy(shop, a_bundle(shop, breakfast={"discount": 1}), bundle={"paid": "95.11"})
    assert (shop.report()["products"]["breakfast"]["revenue"], shop.report()["tax"]) == ("0.00", "6.22")


def test_a_shorter_stay_still_pays_for_its_transfer(sqlite_shop):
    shop = sqlite_shop
    shop.put(
        focal=ROOM | {"cost": 30},
        ancillaries=[{"name": "transfer", "list_price": 120, "min_price": 50, "max_price": 300, "cost": 45}],
    )
    quote = a_bundle(shop, room={"quantity": 3})
    buy(shop, quote, "bundle")
    buy(shop, quote, version=2, bundle={"quantity": 1, "paid": 170})
    assert money(shop, "revenue", "profit") == ["170.00", "95.00"]


def test_a_levy_is_left_alone_by_sales_and_tax_rates(shop):
    room = {"name": "room", "list_price": 112, "min_price": 60, "max_price": 200, "levy": 5}
    shop.put(focal=room, ancillaries=[], tax_rate=0.07, paused=True)
    quote = shop.quote(products={"room": {"discount": 0.2, "quantity": 2}})
    assert quote["prices"] == {"room": "181.20"}
    buy(shop, quote, "room")
    assert money(shop, "revenue", "tax") == ["160.00", "21.20"]
    buy(shop, quote, version=2, room={"quantity": 1})
    assert money(shop, "revenue", "tax") == ["80.00", "10.60"]
    refused(shop.http.put("/offers/flights", json=OFFER | {"focal": room | {"levy": 61}}), 422, "levy", "min_price")


def test_a_levy_is_not_marked_up(sqlite_shop):
    """A seller earns as little from it as from a cost."""
    fare = OFFER["focal"]
    sqlite_shop.put(focal=fare | {"levy": 40}, ancillaries=[])
    sqlite_shop.trade(500)
    with_a_levy = sqlite_shop.preview()
    with_a_cost = sqlite_shop.preview(products={"fare": {"levy": 0, "cost": 40}})
    assert (with_a_levy["prices"], with_a_levy["expected_profit"]) == (
        with_a_cost["prices"],
        with_a_cost["expected_profit"],
    )


@pytest.mark.parametrize(
    ("step", "quantity", "price"),
    [("0.05", 1, "40.40"), ("0.05", 3, "121.20"), ("0.50", 1, "40.50"), ("9.50", 1, "40.40")],
)
def test_a_sale_price_can_be_paid_in_coins_and_no_step_eats_it(sqlite_shop, step, quantity, price):
    sqlite_shop.put(currency="CHF", focal=fixed("ticket", "47.50", price_step=step), ancillaries=[])
    assert sqlite_shop.quote(products={"ticket": {"discount": 0.15, "quantity": quantity}})["prices"] == {
        "ticket": price
    }


def test_a_month_stays_closed(timed_shop):
    shop = timed_shop
    shop.put(**FARES, paused=True)
    cancelled, voided, extended, replaced = shop.quotes(4)
    for quote in (cancelled, voided, extended):
        buy(shop, quote, "fare", "plus")
    shop.report_on(replaced, fare=True, bag=True)
    shop.wait(days=1)
    month = {"basis": "changes", "to": shop.now().isoformat()}
    fields = ("revenue", "profit", "refunded", "products", "packages", "channels")
    closed = {field: shop.report(**month)[field] for field in fields}
    shop.move_to(shop.now() + timedelta(days=31))
    buy(shop, cancelled, version=2)
    shop.report_on(voided, void=True)
    buy(shop, extended, "fare", "flex", version=2)
    buy(shop, replaced, "fare")
    buy(shop, ok(shop.http.post("/quote", json={"after": replaced["quote_id"]})), "seat")
    assert {field: shop.report(**month)[field] for field in fields} == closed
    assert (closed["revenue"], closed["packages"]["plus"]["units"]) == ("504.00", 3)
    assert shop.report(basis="changes")["revenue"] == shop.report()["revenue"] == "250.00"
