"""The ramp, the pause on a loss, and the alerts that watch a live offer."""

from contextlib import closing
from decimal import Decimal

import pytest

from bundlewise.learning import steps
from tests.support.bookings import PAGE, TIERS, party
from tests.support.processes import Process
from tests.support.shop import CUSTOMER, OFFER, Shop, lose_money, ok, refused

DAY = 86_400
EAGER = "fare_price,fare_bought\n" + "200,yes\n300,yes\n400,yes\n500,no\n" * 200


def highest_fare(shop, **fields):
    return max(Decimal(quote["prices"]["fare"]) for quote in shop.quotes(20, covariates={}, **fields))


def gauge(shop, code):
    lines = shop.http.get("/metrics").text.splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith(f'bundlewise_alerts{{code="{code}"}}'))


def sell(shop, count, **chances):
    quotes = shop.quotes(count, products={"fare": {"price": 100}})
    bought = [bool(shop.random.random() < chances[quote["source"]]) for quote in quotes]
    shop.send([{"quote_id": q["quote_id"], "outcomes": {"fare": yes}} for q, yes in zip(quotes, bought, strict=True)])


def test_the_ramp_widens_with_each_live_day_up_to_the_bounds(shop, skip_ahead):
    shop.put(ancillaries=[], ramp=0.05, paused=True)
    ok(shop.upload(EAGER, trust=True))
    skip_ahead(5 * DAY)
    shop.patch(paused=False)
    assert (highest_fare(shop), shop.status()["ramp_limit"]) == (Decimal("157.50"), 0.05)
    assert highest_fare(shop, products={"fare": {"list_price": 200, "quantity": 2}}) == 420
    assert (shop.preview()["prices"], "within 5% of list" in shop.preview()["warnings"][0]) == (
        {"fare": "157.50"},
        True,
    )
    skip_ahead(1.5 * DAY)
    shop.patch(paused=True)
    skip_ahead(9 * DAY)
    shop.put(ancillaries=[], ramp=0.05, paused=False)
    assert highest_fare(shop) == 165
    skip_ahead(0.6 * DAY)
    assert highest_fare(shop) == Decimal("172.50")
    skip_ahead(30 * DAY)
    assert highest_fare(shop) == 320
    shop.patch(ramp=None)
    shop.patch(ramp=0.1)
    assert highest_fare(shop) == 165


def test_a_new_rate_of_the_ramp_goes_on_from_todays_limit(sqlite_shop, skip_ahead):
    def limit_after(days, **settings):
        sqlite_shop.patch(**settings)
        skip_ahead(days * DAY)
        return sqlite_shop.status()["ramp_limit"]

    assert [limit_after(0, ramp=0.5), limit_after(14, ramp=0.05)] == [0.5, 0.75]  # the first was a slip
    assert [limit_after(0, ramp=0.02), limit_after(1), limit_after(0, ramp=0.1), limit_after(2)] == [
        0.75,
        0.77,
        0.77,
        0.97,
    ]


def test_the_ramp_holds_for_bundles_pages_and_tiers_and_is_no_bound_to_alert_on(sqlite_shop):
    shop = sqlite_shop
    shop.put(**TIERS, ramp=0.02, focal=OFFER["focal"] | {"price_step": 10})
    ok(shop.upload(EAGER, trust=True))
    lists = {"LH100": 212, "LH104": 149, "odd": 105, "plus": 25, "flex": 60, "bag": 30}
    for quote in shop.quotes(40, items=PAGE | {"odd": {"list_price": 105}}, products=party(2)):
        for name, price in (quote["items"] | {name: quote["prices"][name] for name in quote["add_ons"]}).items():
            listed = 2 * (lists[name] + 30 * len(quote["bundled"]) * (name in quote["items"]))
            assert abs(Decimal(price) - listed) <= listed * Decimal("0.02")
        assert quote["bundled"] or quote["items"] == {"LH100": "420.00", "LH104": "300.00", "odd": "210.00"}
    shop.put(ancillaries=[], ramp=0.02)
    shop.send([{"quote_id": f"q{number}", "void": True} for number in range(1, 41)])
    assert shop.trade(200, fare=250)["alerts"] == []


def test_another_process_has_the_same_ramp(service, shop):
    shop.put(ancillaries=[], ramp=0.05)
    ok(shop.upload(EAGER, trust=True))
    with (
        Process(service.database_url, "serve", "--no-worker") as server,
        closing((other := Shop(server.url, shop.key)).http),
    ):
        assert highest_fare(other) == Decimal("157.50")


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"ramp": 5}, "Write 20% as 0.2"), ({"ramp": 0}, "ramp"), ({"pause_on_loss": True}, "needs a holdout")],
)
def test_senseless_settings_are_refused(sqlite_shop, settings, words):
    refused(sqlite_shop.http.put("/offers/flights", json=OFFER | settings), 422, words)
    refused(sqlite_shop.http.patch("/offers/flights", json=settings), 422, words)


def test_a_proven_loss_pauses_the_offer_and_resuming_starts_afresh(service, shop):
    shop.put(ancillaries=[], holdout=0.5)
    sell(shop, 2000, holdout=0.5, learner=0.3)
    others = gauge(shop, "losing")
    assert (shop.alerts(), gauge(shop, "losing"), shop.quote()["source"] != "paused") == (["losing"], others + 1, True)
    assert shop.report()["lift"]["high"] < 0
    shop.patch(pause_on_loss=True)
    refused(shop.http.patch("/offers/flights", json={"holdout": 0}), 422, "needs a holdout")
    assert (shop.alerts(), shop.quote()["source"]) == (["losing"], "paused")
    latest = ok(shop.http.get("/offers/flights/changes"))["changes"][0]
    assert (latest["kind"], latest["key_id"], "less than list" in latest["detail"]) == ("paused", None, True)

    shop.patch(paused=False)
    assert shop.status()["alerts"] == []
    sell(shop, 500, holdout=0.5, learner=0.5)
    assert (shop.alerts(), shop.report()["lift"]["high"] < 0) == ([], True)
    sell(shop, 2000, holdout=0.5, learner=0.2)
    while steps.step(service.database, service.offer_key(shop)) is not steps.Step.NOTHING_TO_DO:
        pass
    assert ok(shop.http.get("/offers/flights"))["paused"]


def test_a_total_collapse_pauses_the_offer_though_the_holdout_is_small(sqlite_shop):
    sqlite_shop.put(ancillaries=[], holdout=0.05, pause_on_loss=True)
    sell(sqlite_shop, 1500, holdout=0.15, learner=0)
    assert (sqlite_shop.alerts(), sqlite_shop.quote()["source"]) == (["losing"], "paused")
    assert sqlite_shop.report()["lift"]["estimate"] == -1


def test_a_holdout_that_is_not_counted_like_the_rest_raises_an_alert(shop):
    shop.put(ancillaries=[], holdout=0.3)
    quotes = shop.quotes(1500)
    shop.send(shop.decide(quotes))
    assert shop.alerts() == []
    held_out = [quote for quote in quotes if quote["source"] == "holdout"]
    shop.send([{"quote_id": quote["quote_id"], "void": True} for quote in held_out[::2]])
    assert shop.alerts() == ["sample_ratio"]
    assert "not 30.0%" in shop.status()["alerts"][0]["detail"]


@pytest.mark.parametrize(
    "customer", ["0", 0, 0.0, "Guest", " NULL ", "undefined", "None", "NaN", "anonymous", "unknown"]
)
def test_a_placeholder_is_no_customer(sqlite_shop, customer):
    sqlite_shop.put(ancillaries=[], holdout=0.5)
    quotes = sqlite_shop.quotes(40, customer=customer, covariates=CUSTOMER)
    assert {quote["source"] for quote in quotes} == {"holdout", "learner"}
    assert "placeholder" in quotes[0]["warnings"][0]
    sqlite_shop.send(sqlite_shop.decide(quotes))
    assert (sqlite_shop.refit()["learned"], sqlite_shop.alerts()) == (40, [])


def test_a_shared_customer_counts_as_anonymous_from_its_first_quote(shop, monkeypatch):
    monkeypatch.setattr("bundlewise.learning.reading.QUOTES_A_CHUNK", 100)
    shop.put(ancillaries=[], holdout=0.5)
    shared = {"customer": "web-shop", "covariates": CUSTOMER}
    first = shop.quotes(30, **shared)
    shop.send(shop.decide(first))
    assert (shop.trade(170)["learned"], shop.alerts()) == (171, [])
    lift = shop.report()["lift"]
    shop.send(shop.decide(shop.quotes(200, **shared)))
    assert (shop.refit()["learned"], shop.report()["quotes"], shop.alerts()) == (400, 400, ["shared_customer"])
    assert (shop.report()["lift"] or {}).get("estimate", 0) == pytest.approx((lift or {}).get("estimate", 0), abs=0.05)

    later = shop.quotes(60, **shared)
    assert ({quote["source"] for quote in later}, "many people" in later[0]["warnings"][0]) == (
        {"holdout", "learner"},
        True,
    )
    assert shop.quote(quote_id="q1", **shared) == first[0]
    shop.send(shop.decide(later))
    assert shop.refit()["learned"] == 460
    assert shop.trade(400, rounds=5)["alerts"] == []


def test_a_small_shops_shared_customer_is_noticed_within_days(sqlite_shop, skip_ahead):
    shop = sqlite_shop
    shop.put(ancillaries=[])
    for _ in range(3):
        assert shop.alerts() == []
        shop.send(shop.decide(shop.quotes(45, customer="web-shop")))
        skip_ahead(DAY)
    assert (shop.alerts(), shop.status()["learned"]) == (["shared_customer"], 135)


def test_a_robot_or_a_keen_shopper_is_one_customer(sqlite_shop):
    for customer, quotes, fare in ("robot", 300, -999), ("keen", 20, 999):
        sqlite_shop.send(
            sqlite_shop.decide(sqlite_shop.quotes(quotes, customer=customer, covariates=CUSTOMER), fare=fare)
        )
    assert (sqlite_shop.refit()["learned"], sqlite_shop.alerts()) == (2, [])


def test_quotes_that_nothing_reads_raise_an_alert(service, shop, skip_ahead):
    def alerts():
        return [alert["code"] for alert in shop.status()["alerts"]]

    quote = shop.quote()
    skip_ahead(100)
    assert alerts() == []  # it is still open
    steps.step(service.database, service.offer_key(shop))
    shop.send(shop.decide([quote]))
    assert alerts() == []
    skip_ahead(61)
    others = gauge(shop, "no_worker") - 1
    assert alerts() == ["no_worker"]
    steps.step(service.database, service.offer_key(shop))
    assert (alerts(), gauge(shop, "no_worker")) == ([], others)


def test_buyers_alone_move_no_price(sqlite_shop):
    shop = sqlite_shop
    shop.put(ancillaries=[])
    status = shop.trade(150, rounds=10, fare=10_000)
    assert [alert["code"] for alert in status["alerts"]] == ["no_declines"]
    assert highest_fare(shop) <= 159


def test_a_storefront_that_begins_to_quote_only_buyers_moves_prices_little(sqlite_shop):
    shop = sqlite_shop
    shop.put(ancillaries=[])
    shop.trade(1000, rounds=3)
    before = float(shop.preview()["prices"]["fare"])
    status = shop.trade(100, rounds=8, fare=10_000)
    assert ([alert["code"] for alert in status["alerts"]], status["shifts"]) == (["no_declines"], [])
    assert float(shop.preview()["prices"]["fare"]) == pytest.approx(before, rel=0.1)


def test_an_offer_that_nobody_buys_raises_an_alert(sqlite_shop):
    assert "no_sales" not in [alert["code"] for alert in sqlite_shop.trade(300, fare=-10_000)["alerts"]]
    sqlite_shop.trade(180, fare=-10_000)
    assert "no_sales" in sqlite_shop.alerts()
    sqlite_shop.trade(20)
    assert "no_sales" not in sqlite_shop.alerts()


def test_a_proven_loss_outlasts_a_stray_quote_with_stock_and_a_change_of_unit(sqlite_shop):
    shop = sqlite_shop
    shop.put(holdout=0.5)
    lose_money(shop)
    shop.refit()
    lift = shop.report()["lift"]
    assert (lift["high"] < 0, lift["unit"]) == (True, "customer")
    seats = {"fare": {"stock": {"seats": {"left": 10**9, "closes_at": "2099-03-13T18:00:00Z"}}}}
    for settings in {}, {"public_prices": True, "price_hold": 3600}, {"sells_out": True}:
        shop.patch(**settings)
        shop.quote(products=seats)
        assert (shop.alerts(), shop.report()["lift"]) == (["losing"], lift)
