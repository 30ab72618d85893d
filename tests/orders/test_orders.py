"""Orders, sales and tax, against the figures that a seller's books would have."""

from datetime import datetime, timedelta, timezone
from decimal import Decimal

import pytest

from bundlewise.learning import purging
from bundlewise.times import DAY
from tests.support.bookings import PAGE, TIERS
from tests.support.shop import ok, refused

ROOM = {"name": "room", "list_price": 200, "min_price": 50, "max_price": 400, "cost": 80}
PARKING = {"name": "parking", "list_price": "23.80", "min_price": 5, "max_price": 40, "tax_rate": 0.19}


def sell(shop, *orders, room=(), request=(), **settings):
    """Reports the versions of one order at list prices, last first, and returns the report."""
    shop.put(**{"focal": ROOM | dict(room), "ancillaries": [], "paused": True} | settings)
    about = {"quote_id": shop.quote(**dict(request))["quote_id"]}
    for version, order in reversed(list(enumerate(orders, start=1))):
        shop.send([about | {"order": {"version": version, **order}}])
        unread = shop.report()
        shop.refit()
        assert figures(unread)[:5] == figures(shop.report())[:5] or version < len(orders)
    sale = ok(shop.http.get(f"/quotes/{about['quote_id']}"))["sale"]
    assert sale.items() <= shop.report().items()
    return shop.report()


def figures(report):
    return [float(report[name]) for name in ("revenue", "profit", "tax", "discounts", "refunded", "cancellations")]


def test_a_cancellation_fee_is_revenue_without_a_cost(shop):
    assert figures(sell(shop, {"lines": {"room": {}}}, {"lines": {}, "fee": 20})) == [20, 20, 0, 0, 180, 1]


def test_one_of_four_tickets_is_returned(shop):
    versions = {"lines": {"room": {}}}, {"lines": {"room": {"quantity": 3}}}
    report = sell(shop, *versions, room={"list_price": 50, "cost": 30}, request={"products": {"room": {"quantity": 4}}})
    assert figures(report) == [150, 60, 0, 0, 50, 0]


def test_a_tier_and_an_item_are_changed_and_the_order_is_reinstated(shop):
    flex, plus = (
        {"item": item, "lines": {"room": {}, tier: {}}} for item, tier in (("LH100", "flex"), ("LH104", "plus"))
    )
    report = sell(shop, flex, {"lines": {}}, plus, request={"items": PAGE}, **TIERS)
    assert figures(report) == [174, 141, 0, 0, 98, 0]
    assert {name: each["revenue"] for name, each in report["products"].items()} == {
        "room": "149.00",
        "plus": "25.00",
        "flex": "0.00",
        "bag": "0.00",
    }


def test_each_product_has_its_own_rate_of_tax(shop):
    report = sell(
        shop, {"lines": {"room": {}, "parking": {}}}, room={"list_price": 107}, ancillaries=[PARKING], tax_rate=0.07
    )
    assert figures(report)[:3] == [120, 40, 10.8]
    assert [each["tax"] for each in report["products"].values()] == ["7.00", "3.80"]


def test_a_code_is_a_discount_and_no_refund(shop):
    report = sell(shop, {"lines": {"room": {"paid": 90}}}, room={"list_price": 120, "cost": 0}, tax_rate=0.2)
    assert figures(report) == [75, 75, 15, 30, 0, 0]


def test_a_second_order_in_one_visit_is_revenue_but_not_learned_from(shop):
    shop.put(focal=ROOM | {"list_price": 50}, ancillaries=[], paused=True)
    for _ in range(2):
        shop.report_on(shop.quote(customer="one"), room=True)
    assert (shop.refit()["learned"], shop.report()["revenue"], shop.report()["quotes"]) == (1, "100.00", 1)


def test_a_sale_is_in_the_report_while_the_learner_still_waits(shop):
    shop.put(paused=True)
    *_, last = shop.quotes(20)
    shop.report_on(last, fare=True)
    assert shop.refit()["learned"] == 0
    report = shop.report()
    assert (report["revenue"], report["periods"][0]["revenue"], report["waiting"]) == ("150.00", "150.00", 20)


def test_what_the_older_fields_cannot_say_gets_a_warning(sqlite_shop):
    shop = sqlite_shop
    shop.put(**TIERS, paused=True)

    def warning(quote, *messages):
        *earlier, last = shop.send([{"quote_id": quote["quote_id"], **each} for each in messages])
        assert not any("warnings" in each for each in earlier)
        return last["warnings"][0]

    bought, order = {"outcomes": {"flex": True}}, {"order": {"version": 2, "lines": {"fare": {}}}}
    assert "dearer tier" in warning(shop.quote(), bought, {"outcomes": {"plus": True}})
    assert "reinstate" in warning(shop.quote(), bought, {"refunded": True}, bought)
    assert "running total" in warning(shop.quote(), bought, {"refunded": 20}, {"refunded": 10})
    assert "outranks" in warning(shop.quote(), order, {"refunded": True})
    assert "changes nothing" in warning(shop.quote(), order, order)
    assert "higher" in warning(shop.quote(), order, {"order": {"version": 1, "lines": {}}})
    assert "above" in warning(shop.quote(), {"order": {"version": 1, "lines": {"fare": {"paid": 151}}}})


@pytest.mark.parametrize(
    ("order", "status", "words"),
    [
        ({"lines": {"seat": {}}}, 422, ["'seat' was not priced"]),
        ({"lines": {"fare": {"quantity": 3}}}, 422, ["order.lines.fare.quantity", "more than the 2"]),
        ({"lines": {"fare": {"paid": -1}}}, 422, ["order.lines.fare.paid"]),
        ({"lines": {"fare": {"paid": "1.234"}}}, 422, ["decimals"]),
        ({"lines": {"fare": {"paid": 29_800}}}, 422, ["unit"]),
        ({"lines": {"bag": {}}}, 422, ["without 'fare'"]),
        ({"lines": {"fare": {}, "plus": {}, "flex": {}}}, 422, ["exclude each other"]),
        ({"item": None}, 422, ["order.item"]),
        ({"item": "LH999"}, 422, ["LH999"]),
        ({"version": 1, "fee": 5}, 409, ["version 1", "other contents"]),
    ],
)
def test_an_order_that_makes_no_sense_is_refused_and_changes_nothing(sqlite_shop, order, status, words):
    shop, placed = sqlite_shop, {"version": 1, "item": "LH104", "lines": {"fare": {}}}
    shop.put(**TIERS, paused=True)
    about = {"quote_id": shop.quote(items=PAGE, products={"fare": {"quantity": 2}})["quote_id"]}
    shop.send([about | {"order": placed}])
    refused(shop.http.post("/feedback", json=about | {"order": placed | {"version": 2} | order}), status, *words)
    assert shop.report()["revenue"] == "298.00"


def test_a_sale_comes_off_the_price_that_would_have_been_charged(shop):
    shop.trade(300)
    sale = {"fare": {"discount": 0.25, "min_price": 140}}
    for bundled in ([], ["bag"]):
        usual, cut = (shop.preview(products=each, bundled=bundled) for each in ({"fare": {"min_price": 140}}, sale))
        (lead, price), share = next(iter(usual["prices"].items())), Decimal(150) / (180 if bundled else 150)
        assert cut["before_discount"] == usual["prices"]
        assert Decimal(cut["prices"][lead]) == pytest.approx(Decimal(price) * (1 - share / 4), abs=Decimal("0.01"))
    shop.patch(paused=True)
    quote = shop.quote(quote_id="sale", items=PAGE, products=sale)
    assert (quote["items"], quote["prices"]["bag"]) == ({"LH100": "159.00", "LH104": "111.75"}, "30.00")
    assert shop.quote(quote_id="sale", items=PAGE, products=sale) == quote
    refused(shop.http.post("/quote", json={"products": {"fare": {"discount": 25}}}), 422, "0.2")


def test_a_taxed_ancillary_counts_for_less_in_the_lead_price(sqlite_shop):
    sqlite_shop.trade(300)
    fares = [sqlite_shop.preview(products={"bag": {"tax_rate": rate, "cost": 0}}, bundled=[]) for rate in (0, 1)]
    assert float(fares[1]["prices"]["fare"]) > float(fares[0]["prices"]["fare"])
    assert float(fares[1]["expected_profit"]) < float(fares[0]["expected_profit"])


def test_times_without_an_offset_are_read_in_the_time_zone(shop):
    shop.trade(5)
    now = datetime.now(timezone(timedelta(hours=9))).replace(tzinfo=None)
    span = {"from": (now - timedelta(hours=1)).isoformat(), "to": (now + timedelta(hours=1)).isoformat()}
    assert [shop.report(**span, timezone=zone)["quotes"] for zone in ("Asia/Tokyo", "UTC")] == [5, 0]
    shop.patch(timezone="Asia/Tokyo")
    assert shop.report(**span)["quotes"] == 5
    assert shop.report(**{"from": span["from"] + "Z"})["quotes"] == 0
    assert len(ok(shop.http.post("/offers/flights/quotes/search", json=span))["quotes"]) == 5
    assert ok(shop.http.post("/offers/flights/void", json=span))["voided"] == 5


def test_a_refund_that_meets_a_purge_counts_before_during_and_after_it(service, shop, skip_ahead, monkeypatch):
    shop.put(paused=True)
    quotes, answers, fold_in = shop.quotes(4), [], purging._fold_in
    shop.send([{"quote_id": each["quote_id"], "outcomes": {"fare": True, "bag": False}} for each in quotes])
    skip_ahead(3 * 86_400)

    def refund():
        answers.append(shop.http.post("/feedback", json={"quote_id": quotes[len(answers)]["quote_id"], "refunded": 10}))

    monkeypatch.setattr(purging, "_fold_in", lambda *arguments: (refund(), fold_in(*arguments), refund()))
    refund()
    purging.purge(service.database, service.offer_key(shop), service.database.now() - DAY)
    refund()
    assert ([each.status_code for each in answers], shop.report()["refunded"]) == ([200] * 4, "40.00")


def test_prices_after_a_sale_are_those_of_a_run_with_no_sale(sqlite_shop):
    def fare_after(name, **overrides):
        shop.put(name, mechanism="unbundled", covariates={})
        for products in [None] * 4 + [overrides or None] * 4:
            shop.send(shop.decide(shop.quotes(500, offer=name, covariates={}, products=products)))
            shop.refit(name)
        return float(shop.preview(offer=name, covariates={})["prices"]["fare"])

    shop = sqlite_shop
    assert fare_after("sale", fare={"discount": 0.25}) == pytest.approx(fare_after("steady"), rel=0.05)


def test_an_order_that_would_falsify_the_books_gets_a_warning(sqlite_shop):
    shop = sqlite_shop
    shop.put(paused=True)

    def warnings(*versions):
        about = {"quote_id": shop.quote()["quote_id"]}
        answers = shop.send([about | {"order": {"version": n, "lines": lines}} for n, lines in enumerate(versions)])
        return answers[-1].get("warnings", [])

    with_a_code = {"fare": {"paid": 120}, "bag": {}}
    assert ["no version says what was bought" in each for each in warnings({})] == [True]
    assert warnings(with_a_code, {"fare": {}}) == warnings(with_a_code, {}) == []


def test_a_version_that_omits_paid_keeps_the_price_for_each_unit_in_any_order(shop):
    shop.put(paused=True, ancillaries=[])
    versions = [{"version": 1, "lines": {"fare": {"paid": 360}}}, {"version": 2, "lines": {"fare": {"quantity": 2}}}]
    for orders in versions, versions[::-1]:
        quote = shop.quote(products={"fare": {"quantity": 3}})
        for order in orders * 2:
            (answer,) = shop.send([{"quote_id": quote["quote_id"], "order": order}])
            shop.refit()
        assert answer["order"]["lines"] == {"fare": {"quantity": 2, "paid": "240.00"}}
    assert [shop.report()[key] for key in ("revenue", "discounts", "refunded")] == ["480.00", "180.00", "240.00"]
