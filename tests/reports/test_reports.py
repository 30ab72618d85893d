from collections import Counter
from datetime import datetime, time, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.support.shop import ok, refused


def test_figures_by_hand(shop):
    assert (shop.report()["quotes"], shop.report()["conversion"], shop.report()["periods"]) == (0, None, [])
    shop.patch(paused=True)
    both, fare_only, declined, robot = shop.quotes(4)
    shop.report_on(both, bag=True)
    shop.report_on(fare_only, fare=True, bag=False)
    shop.report_on(declined, fare=False)
    shop.report_on(robot, void=True, bag=True)
    shop.patch(paused=False)
    fixed = {"fare": {"min_price": 100, "max_price": 100, "cost": 10}, "bag": {"min_price": 20, "max_price": 20}}
    bundles = [quote for quote in shop.quotes(30, products=fixed) if quote["bundled"]]
    shop.send([{"quote_id": f"q{n}", "void": True} for n in range(5, 35) if f"q{n}" != bundles[0]["quote_id"]])
    shop.report_on(bundles[0], bundle=True)
    shop.refit()
    expected = {
        "quotes": 4,
        "conversion": 0.75,
        "attach_rate": 0.5,
        "bundle_share": 0.25,
        "prices": {"fare": "150.00", "bag": "30.00", "bundle": "120.00"},
        "revenue": "450.00",
        "profit": "432.00",
        "lift": None,
    }
    assert {field: shop.report()[field] for field in expected} == expected


def test_any_span_is_added_up_exactly(shop, skip_ahead):
    made = []
    for seconds in (0, 3, 50, 700, 5000, 100_000, 7, 200_000):
        skip_ahead(seconds)
        shop.patch(paused=True)
        for quote in shop.quotes(3):
            shop.report_on(quote, fare=True, bag=False)
            made.append(datetime.fromisoformat(quote["expires_at"]) - timedelta(seconds=1800))
    shop.refit()
    for first, last in [(0, 23), (1, 22), (4, 4), (2, 16), (13, 19), (7, 11)]:
        report = shop.report(**{"from": made[first].isoformat(), "to": made[last].isoformat()})
        assert report["quotes"] == sum(period["quotes"] for period in report["periods"]) == last - first + 1
        assert Decimal(report["revenue"]) == 150 * (last - first + 1)
    assert (
        shop.report(to="0001-01-01T00:00:00Z")["quotes"]
        == shop.report(**{"from": "9999-01-01T00:00:00Z"})["quotes"]
        == 0
    )
    assert ok(shop.http.get("/offers/flights/report?from=2020-01-01T01:00:00+01:00"))["quotes"] == 24
    shop.quote()
    assert shop.report()["waiting"] == 1
    for wrong in ("soon", "20270104", "2027-01-04"):
        refused(shop.http.get("/offers/flights/report", params={"to": wrong}), 422, "to: ", "Write it like")
    refused(shop.http.get("/offers/flights/report?form=x"), 422, "Did you mean 'from'")


def test_the_lift_compares_with_the_holdout_and_leaves_out_other_spans(shop):
    shop.trade(500, rounds=4, fare=230)
    assert shop.report()["lift"] is None
    shop.patch(holdout=0.3)
    quotes = shop.quotes(3000)
    messages = shop.decide(quotes, fare=230)
    shop.send(messages)
    shop.patch(paused=True)
    shop.trade(300, fare=0)
    ok(shop.upload("fare_price,fare_bought\n1,no\n"))
    profits = {"learner": [], "holdout": []}
    for quote, message in zip(quotes, messages, strict=True):
        sold = [key for key, bought in message["outcomes"].items() if bought]
        profits[quote["source"]].append(sum(float(quote["prices"][key]) - 4 * (key != "fare") for key in sold))
    learner, holdout = (sum(each) / len(each) for each in profits.values())
    lift = shop.report()["lift"]
    assert lift["estimate"] == pytest.approx(learner / holdout - 1, abs=0.005)  # it is adjusted by the forecasts
    assert 0 < lift["low"] < lift["estimate"] < lift["high"]


def test_insights_give_effects_in_money(shop):
    shop.put(mechanism="unbundled")
    for _ in range(6):
        for business in (True, False):
            shop.send(shop.decide(shop.quotes(400, covariates={"business": business}), fare=150 + 50 * business))
        shop.refit()
    insights = ok(shop.http.get("/offers/flights/insights"))
    (effect,) = (each["willingness_to_pay"] for each in insights["effects"] if each["covariate"] == "business")
    assert effect["fare"]["estimate"] == pytest.approx(50, abs=10)
    assert effect["bag"]["low"] < 0 < effect["bag"]["high"]
    assert [curve["product"] for curve in insights["curves"]] == ["fare", "bag", "bundle"]
    bag = insights["curves"][1]
    at_20_30_and_40 = np.interp([20, 30, 40], bag["prices"], bag["purchase_probability"]["estimate"])
    assert at_20_30_and_40 == pytest.approx([0.73, 0.5, 0.27], abs=0.08)
    chances = insights["curves"][0]["purchase_probability"]
    assert chances["estimate"] == sorted(chances["estimate"], reverse=True)
    assert all(low < high for low, high in zip(chances["low"], chances["high"], strict=True))


def test_one_huge_booking_does_not_swamp_the_lift(sqlite_shop):
    shop = sqlite_shop
    shop.put(holdout=0.5, ancillaries=[])
    shop.trade(3000)
    before = shop.report()["lift"]
    shop.report_on(shop.quote(products={"fare": {"quantity": 1000}}), fare=True)
    shop.refit()
    assert Decimal(shop.report()["revenue"]) > 350_000
    assert [shop.report()["lift"][end] for end in ("low", "high")] == pytest.approx(
        [before["low"], before["high"]], abs=0.005
    )


@pytest.mark.parametrize("zone", ["Pacific/Auckland", "Asia/Kathmandu", "America/St_Johns"])
@pytest.mark.parametrize(("days", "seconds"), [(1.3, 86_400), (29.3, 604_800)], ids=["days", "weeks"])
def test_days_and_weeks_begin_at_a_zones_midnight(sqlite_shop, skip_ahead, zone, days, seconds):
    shop, expected = sqlite_shop, Counter()
    shop.patch(paused=True)
    for _ in range(12):
        shop.report_on(quote := shop.quote(), fare=False)
        day = (datetime.fromisoformat(quote["expires_at"]) - timedelta(seconds=1800)).astimezone(ZoneInfo(zone)).date()
        expected[datetime.combine(day - timedelta(day.weekday() % (seconds // 86_400)), time(), ZoneInfo(zone))] += 1
        skip_ahead(days * 86_400)
    shop.refit()
    report = shop.report(timezone=zone)
    assert report["period_seconds"] == seconds
    assert {datetime.fromisoformat(each["start"]): each["quotes"] for each in report["periods"]} == expected
    refused(shop.http.get("/offers/flights/report?timezone=../etc"), 422, "timezone", "Europe/Berlin")


def test_profit_per_quote_leaves_out_the_sales_of_quotes_that_are_waiting(sqlite_shop, skip_ahead):
    def sell_a_quarter():
        sqlite_shop.send(
            [{"quote_id": a["quote_id"], "outcomes": {"fare": True}} for a in sqlite_shop.quotes(200)[3::4]]
        )

    sqlite_shop.put(paused=True, ancillaries=[])
    sell_a_quarter()
    skip_ahead()
    sell_a_quarter()
    sqlite_shop.refit()
    report = sqlite_shop.report()
    assert (report["profit"], report["waiting"] > 150) == ("15000.00", True)
    assert float(report["profit_per_quote"]) == pytest.approx(37.5, rel=0.03)
    assert {each["profit_per_quote"] for each in report["periods"]} == {"37.50", None}
