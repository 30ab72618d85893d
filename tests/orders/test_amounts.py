"""Quantities, tax and refunds."""

from contextlib import closing
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.bookings import PAGE, TIERS, exported, party, total, trade
from tests.support.shop import CONFIDENCE, OFFER, ok, refused

MONEY = ("revenue", "profit", "tax", "refunded", "cancellations")


def refund(shop, amount, quote_id="q1"):
    return shop.http.post("/feedback", json={"quote_id": quote_id, "refunded": amount})


def money(shop):
    shop.refit()
    return [shop.report()[field] for field in MONEY]


@pytest.mark.parametrize("learner", [{"type": "adaptive"}, CONFIDENCE], ids=["adaptive", "confidence"])
def test_a_total_is_that_many_times_an_allowed_price(sqlite_shop, learner):
    focal = OFFER["focal"] | {"price_step": 1, "price_ending": 0.99}
    sqlite_shop.put(focal=focal, mechanism="unbundled", learner=learner)
    for quote in sqlite_shop.quotes(40, products={"fare": {"quantity": 3}, "bag": {"quantity": 7}}):
        fare, bag = Decimal(quote["prices"]["fare"]) / 3, Decimal(quote["prices"]["bag"]) / 7
        assert (fare % 1, bag % Decimal("0.01")) == (Decimal("0.99"), 0)
        assert 60 <= fare <= 320
        assert 5 <= bag <= 90


def test_six_breakfasts_cost_six_times_one(shop):
    shop.patch(paused=True)
    quote = shop.quote(products={"fare": {"quantity": 2, "price": "99.50", "cost": 10}, "bag": {"quantity": 6}})
    assert quote["prices"] == {"fare": "199.00", "bag": "180.00"}
    shop.report_on(quote, bag=True)
    assert money(shop)[:2] == ["379.00", "335.00"]


@pytest.mark.parametrize(
    "override", [{"quantity": n} for n in (0, 1001, 1.5, True, "two")] + [{"quantity": 1000, "price": 10**10}]
)
def test_a_senseless_quantity_is_refused(sqlite_shop, override):
    refused(sqlite_shop.http.post("/quote", json={"products": {"fare": override}}), 422, "products.fare")


def test_tax_is_priced_as_a_higher_cost_and_profit_is_net(sqlite_shop):
    def preview(tax_rate, cost):
        sqlite_shop.put(focal=OFFER["focal"] | {"cost": cost}, ancillaries=[], tax_rate=tax_rate)
        return sqlite_shop.preview()

    taxed, dearer = preview(0.25, 80), preview(0, 100)
    assert taxed["prices"] == dearer["prices"]
    assert float(taxed["expected_profit"]) == pytest.approx(float(dearer["expected_profit"]) / 1.25, abs=0.01)
    refused(sqlite_shop.http.patch("/offers/flights", json={"tax_rate": 20}), 422, "tax_rate")


def test_each_quote_keeps_the_tax_rate_of_its_day(shop):
    shop.patch(paused=True, tax_rate=0.2)
    earlier = shop.quote()
    shop.patch(tax_rate=0.07)
    for quote in (earlier, shop.quote()):
        shop.report_on(quote, bag=True)
    shop.patch(tax_rate=0)
    assert money(shop) == ["318.22", "310.22", "41.78", "0.00", 0]  # 150.00 and 168.22


def test_the_largest_refund_stands_and_a_cancellation_takes_back_the_cost_too(shop):
    shop.patch(paused=True, tax_rate=0.2)
    shop.report_on(shop.quote(), bag=True)
    assert money(shop) == ["150.00", "146.00", "30.00", "0.00", 0]
    chance = shop.chance()
    assert [ok(refund(shop, amount))["refunded"] for amount in (12, "60.00", 30)] == ["12.00", "60.00", "60.00"]
    assert money(shop) == ["100.00", "96.00", "20.00", "60.00", 0]
    ok(refund(shop, 180))
    assert money(shop) == ["0.00", "-4.00", "0.00", "180.00", 0]
    assert [ok(refund(shop, amount))["refunded"] for amount in (True, 10, False)] == [True] * 3
    assert money(shop) == ["0.00", "0.00", "0.00", "180.00", 1]
    assert (shop.report()["conversion"], shop.chance()) == (1, pytest.approx(chance))


def test_a_refund_keeps_within_what_was_quoted_and_paid(shop):
    shop.patch(paused=True)
    quote = shop.quote()
    assert refused(refund(shop, "180.01"), 422, "180.00") == "refund_too_large"
    for wrong in (-1, "1.001", "all"):
        refused(refund(shop, wrong), 422, "refunded")
    assert "no purchase" in ok(refund(shop, 170))["warnings"][0]
    shop.report_on(quote, fare=True, bag=False)
    assert money(shop) == ["0.00", "0.00", "0.00", "150.00", 0]


def test_a_decline_after_a_purchase_points_to_refunds(sqlite_shop):
    sqlite_shop.patch(paused=True)
    quote = sqlite_shop.quote()
    assert "warnings" not in sqlite_shop.report_on(quote, fare=True)
    late = sqlite_shop.report_on(quote, fare=False)
    assert late["outcomes"]["fare"] is True
    assert "send refunded" in late["warnings"][0]


@pytest.mark.parametrize("amount", [True, 150])
def test_booking_again_after_a_refund_is_a_new_sale(shop, amount):
    shop.patch(paused=True)
    shop.report_on(shop.quote(customer="ann"), fare=True, bag=False)
    shop.refit()
    ok(refund(shop, amount))
    shop.report_on(shop.quote(customer="ann"), fare=True, bag=False)
    assert money(shop) == ["150.00", "150.00", "0.00", "150.00", amount is True]


def test_the_lift_is_net_of_refunds(sqlite_shop):
    shop = sqlite_shop
    shop.put(ancillaries=[], holdout=0.5)
    quotes = shop.quotes(280, products={"fare": {"price": 100}})  # a longer run of buyers would be left out
    shop.send([{"quote_id": quote["quote_id"], "outcomes": {"fare": True}} for quote in quotes])
    shop.refit()
    shop.send([{"quote_id": quote["quote_id"], "refunded": 25} for quote in quotes if quote["source"] == "learner"])
    shop.refit()
    assert shop.report()["lift"]["estimate"] == pytest.approx(-0.25)


MESSAGES = [
    {"quote_id": "q1", "item": "LH100", "outcomes": {"fare": True}},
    {"quote_id": "q1", "item": "LH100", "outcomes": {"plus": True, "bag": False}},
    {"quote_id": "q1", "item": "LH100", "outcomes": {"flex": True}},
    {"quote_id": "q1", "outcomes": {"fare": False}},
    {"quote_id": "q1", "refunded": "50.01"},
    {"quote_id": "q1", "refunded": 20},
    {"quote_id": "q2", "item": "LH104", "outcomes": {"flex": True, "bag": True}},
    {"quote_id": "q2", "refunded": True},
    {"quote_id": "q2", "refunded": 5},
    {"quote_id": "q3", "outcomes": {"fare": False}},
    {"quote_id": "q3", "refunded": 5},
]


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from([*MESSAGES, "refit"]), max_size=12).flatmap(lambda more: st.permutations(MESSAGES + more))
)
def test_feedback_and_refunds_in_any_order_and_with_repeats_end_in_the_same_reports(service, steps):
    with closing((shop := service.new_shop()).http):
        shop.put(**TIERS, paused=True, tax_rate=0.19)
        shop.quotes(3, items=PAGE, products=party(2))
        for step in steps:
            shop.refit() if step == "refit" else shop.send([step])
        # The first paid 544.00 and got 50.01 back. The second paid 478.00 and cancelled.
        assert money(shop) == ["415.12", "397.12", "78.87", "528.01", 1]
        assert (shop.report()["quotes"], shop.report()["attach_rate"]) == (3, 1)


@pytest.mark.parametrize(("currency", "tax_rate"), [("EUR", 0.19), ("KWD", 0.077), ("EUR", 0)])
def test_the_reports_revenue_is_the_sum_over_the_export(shop, currency, tax_rate):
    shop.put(**TIERS, currency=currency, tax_rate=tax_rate, holdout=0.2)
    messages = trade(shop, 300)
    shop.refit()
    shop.send([{"quote_id": each["quote_id"], "void": True} for each in messages[::17]])
    shop.send([{"quote_id": each["quote_id"], "refunded": "41.07"} for each in messages[::5]])
    shop.refit()
    report, rows = shop.report(), exported(shop)
    assert Decimal(report["revenue"]) == total(rows, "revenue") > 0
    assert Decimal(report["refunded"]) == total(rows, "refunded") > 0
    # The same from the prices alone: on a page they are those of the item that was bought.
    counted, names = [row for row in rows if not row["excluded"]], ("fare", "bundle", "plus", "flex", "bag")
    paid = sum(Decimal(row[f"{name}_price"]) for row in counted for name in names if row[f"{name}_bought"] == "yes")
    assert paid == sum(Decimal(report[field]) for field in ("revenue", "tax", "refunded"))
