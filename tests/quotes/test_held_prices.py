"""Prices that stay put, and prices that are the same for everyone."""

from datetime import datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundlewise.times import SECOND, from_micros, period_at, to_micros
from tests.support.bookings import PAGE, TIERS
from tests.support.processes import Process, new_key
from tests.support.shop import CUSTOMER, OFFER, Shop, ok, refused
from tests.support.stock import rush, stock

DAILY, PUBLIC = {"price_hold": 86_400}, {"price_hold": 86_400, "public_prices": True}


def shown(quote):
    return [quote.get(field) for field in ("prices", "items", "bundled", "add_ons", "source", "holds_until")]


def next_morning(shop):
    shop.move_to((shop.now() + timedelta(days=1)).replace(hour=6))
    shop.refit()


def test_a_price_holds_across_learning_replicas_and_a_restart(database_url):
    key, options = new_key(database_url), ("serve", "--test-clock", "--no-worker")
    with Process(database_url, *options) as one, Process(database_url, *options) as other:
        shop, replica = Shop(one.url, key), Shop(other.url, key)
        shop.put(**DAILY, ramp=0.1, mechanism="one_switch")
        next_morning(shop)
        first = shown(shop.quote(customer="guest-17"))
        assert shop.trade(150, rounds=10, fare=260, bag=90)["model_version"] >= 10
        one.kill()
        one.start()
        one.ready()
        assert [shown(each.quote(quote_id=None, customer="guest-17")) for each in (replica, shop)] == [first, first]
        next_morning(shop)
        later = [shown(each.quote(quote_id=None, customer="guest-17")) for each in (replica, shop)]
        assert later[0] == later[1]
        assert later[0][0] != first[0]


def test_what_is_left_waits_for_the_next_period_but_selling_out_and_edits_do_not(timed_shop):
    shop = timed_shop
    shop.put(**DAILY, mechanism="unbundled")
    stocks = {name: stock(shop, 40, name=name)[name] for name in PAGE}

    def page(**left):
        return {a: item | {"stock": {a: stocks[a] | {"left": left.get(a, 40)}}} for a, item in PAGE.items()}

    rush(shop, items=page())
    next_morning(shop)
    first = shop.quote(customer="one", items=page())
    shop.quotes(200, items=page(LH104=2))
    shop.refit()
    assert shown(shop.quote(customer="one", items=page(LH104=2))) == shown(first)
    assert shop.quote(customer="one", items=page(LH104=0))["items"] == {"LH100": first["items"]["LH100"]}
    shop.patch(paused=True)
    assert shop.quote(customer="one", items=page())["items"] == {"LH100": "212.00", "LH104": "149.00"}
    shop.patch(paused=False)
    assert shown(shop.quote(customer="one", items=page())) == shown(first)
    shop.put(**DAILY, mechanism="unbundled", focal=OFFER["focal"] | {"max_price": 150})
    assert shop.quote(customer="one", items=page())["items"]["LH104"] == "149.00" != first["items"]["LH104"]


@pytest.mark.parametrize(
    ("time", "seconds", "start", "end"),
    [
        ("2027-03-28T12:00Z", 86_400, "2027-03-27T23:00Z", "2027-03-28T22:00Z"),
        ("2027-10-31T22:30Z", 86_400, "2027-10-30T22:00Z", "2027-10-31T23:00Z"),
        ("2027-10-31T01:30Z", 3600, "2027-10-31T01:00Z", "2027-10-31T02:00Z"),
        ("2027-01-04T22:30Z", 18_000, "2027-01-04T19:00Z", "2027-01-04T23:00Z"),
        ("2027-03-28T12:00Z", 604_800, "2027-03-21T23:00Z", "2027-03-28T22:00Z"),
    ],
)
def test_periods_are_counted_from_local_midnight(time, seconds, start, end):
    period = period_at(to_micros(datetime.fromisoformat(time)), seconds, ZoneInfo("Europe/Berlin"))
    assert list(map(from_micros, period[1:])) == list(map(datetime.fromisoformat, (start, end)))


@given(
    st.sampled_from(["Europe/Berlin", "America/Santiago", "America/Havana", "Australia/Lord_Howe", "Asia/Kathmandu"]),
    st.sampled_from([3600, 7000, 86_400, 95_400, 604_800]) | st.integers(3600, 604_800),
    st.sampled_from(["03-12", "03-26", "04-02", "09-03", "10-01", "10-29", "11-05"]),
)
def test_periods_neither_overlap_nor_leave_gaps(zone, seconds, day):
    start = to_micros(datetime.fromisoformat(f"2027-{day}T00:00Z"))
    periods = {
        time: period_at(time, seconds, ZoneInfo(zone))
        for time in range(start, start + 4 * 86_400 * SECOND, 900 * SECOND)
    }
    assert all(period.start <= time < period.end for time, period in periods.items())
    assert all(one.end <= other.start for one, other in pairwise(sorted(set(periods.values()), key=lambda a: a.start)))


@pytest.mark.parametrize("settings", [{}, TIERS, {"holdout": 0.5}], ids=["plain", "tiers", "holdout"])
def test_everyone_sees_one_price_wherever_they_look(timed_shop, settings):
    shop = timed_shop
    shop.put(**PUBLIC, **settings, timezone="Europe/Berlin")
    items = {name: item | {"stock": stock(shop, 30, name=name)} for name, item in PAGE.items()}
    if settings is not TIERS:
        rush(shop, days=2, items=items)
    next_morning(shop)
    request, before = {"offer": "flights", "covariates": CUSTOMER, "items": items}, shop.status()["quotes"]
    (listed,) = ok(shop.http.post("/prices", json={"quotes": [request]}))["results"]
    assert ("quote_id" in listed, shop.status()["quotes"]) == (False, before)
    assert datetime.fromisoformat(listed["holds_until"]).astimezone(ZoneInfo("Europe/Berlin")).hour == 0
    quotes = [shop.quote(items=items, customer=customer) for customer in ("one", "other", None)]
    assert [shown(each) for each in (*quotes, shop.preview(items=items))] == [shown(listed)] * 4
    for name, item in items.items():
        alone = shop.quote(items={name: item, "far": {"list_price": 900}})
        assert (alone["items"][name], alone["bundled"]) == (listed["items"][name], listed["bundled"])
        assert [alone["prices"][each] for each in alone["add_ons"]] == [listed["prices"][a] for a in listed["add_ons"]]


def test_whole_periods_are_held_out(timed_shop):
    shop, prices = timed_shop, set()
    shop.put(price_hold=3600, public_prices=True, holdout=0.5, ancillaries=[])
    for _ in range(16):
        shop.move_to((shop.now() + timedelta(hours=1)).replace(minute=5))
        quotes = shop.quotes(40, covariates=CUSTOMER)
        (seen,) = {(quote["source"], quote["prices"]["fare"]) for quote in quotes}
        prices.add(seen)
        shop.send(shop.decide(quotes))
    assert len([source for source, _ in prices if source == "learner"]) > 1
    assert shop.alerts() == []
    report = shop.report()
    assert (report["lift"]["unit"], 280 <= report["holdout_quotes"] <= 360) == ("period", True)


def test_the_settings_are_checked(sqlite_shop):
    shop = sqlite_shop
    assert refused(shop.http.post("/prices", json={"quotes": [{}]}), 409, "public_prices") == "prices_not_public"
    for settings, word in (
        ({"public_prices": True}, "price_hold"),
        ({"price_hold": 59}, "60"),
        ({"timezone": "CEST"}, "IANA"),
    ):
        refused(shop.http.patch("/offers/flights", json=settings), 422, word)
    covariates = {name: {"type": "boolean"} for name in ("weekend", "is_member", "country")}
    warnings = shop.put(**PUBLIC, covariates=covariates)["warnings"]
    assert [each.split()[0] for each in warnings if "personal" in each] == [
        "covariates.is_member",
        "covariates.country",
    ]
    assert "covariates.country suggests a protected trait" in warnings[0]
    refused(shop.http.patch("/offers/flights", json={"price_hold": None}), 422, "price_hold")
