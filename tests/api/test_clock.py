"""The test clock, and what follows it."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from bundlewise.accounts import create_key
from tests.support.processes import Process, eventually, http_client, new_key, run_command
from tests.support.shop import Shop, ok, refused
from tests.support.threaded import service_in_a_thread


def test_without_the_flag_there_is_no_clock(sqlite_shop):
    refused(sqlite_shop.http.get("/clock"), 404, "--test-clock")
    refused(sqlite_shop.http.put("/clock", json={"now": "2090-01-01T00:00:00Z"}), 404, "--test-clock")


def test_only_an_admin_moves_it_and_only_forward(test_clock_service, timed_shop):
    shop, later = timed_shop, (timed_shop.now() + timedelta(days=2)).replace(microsecond=0)
    assert shop.move_to(later) == {"now": later.isoformat().replace("+00:00", "Z")}
    assert datetime.fromisoformat(shop.move_to(later - timedelta(days=1))["now"]) > later
    assert later < shop.now() < later + timedelta(minutes=5)
    refused(shop.http.put("/clock", json={"now": "2207-01-01T00:00:00Z"}), 422, "year")
    storefront = http_client(shop.url, create_key(test_clock_service.database, shop.name, "storefront"))
    ok(storefront.get("/clock"))
    refused(storefront.put("/clock", json={"now": later.isoformat()}), 403)


def test_quotes_expire_by_it(timed_shop):
    shop = timed_shop
    first, *_ = shop.quotes(10)
    shop.report_on(first, **dict.fromkeys(first["prices"], True))
    shop.wait(minutes=29)
    assert shop.refit()["learned"] <= 1
    shop.wait(minutes=2)
    status = shop.refit()
    assert (status["learned"], status["waiting"], status["alerts"]) == (10, 0, [])


def test_a_ramp_widens_each_live_day(timed_shop):
    shop = timed_shop
    shop.put(ramp=0.01, mechanism="unbundled")
    shop.trade(300, fare=300)
    for days, paused, limit in ((0.9, False, 0.01), (0.2, False, 0.02), (5, True, 0.02), (1, False, 0.03)):
        shop.patch(paused=paused)
        shop.wait(days=days)
        assert shop.status()["ramp_limit"] == limit
        assert float(shop.preview()["prices"]["fare"]) == pytest.approx(150 * (1 + limit))


def test_retention_follows_it(kind):
    with service_in_a_thread(kind, test_clock=True, retention_days=30) as service:
        shop = service.new_shop()
        shop.put()
        shop.trade(20)
        profit = shop.report()["profit"]
        for days, status in ((29, 200), (2, 404)):
            shop.wait(days=days)
            assert shop.refit()["learned"] == 20
            assert (shop.http.get("/quotes/q1").status_code, shop.report()["profit"]) == (status, profit)


def test_the_day_that_summer_time_begins_has_23_hours(timed_shop):
    shop, berlin = timed_shop, ZoneInfo("Europe/Berlin")
    end_of_march = datetime(shop.now().year + 1, 3, 31, tzinfo=berlin)
    sunday = end_of_march - timedelta(days=(end_of_march.weekday() + 1) % 7)
    start = sunday.astimezone(UTC)
    for hours in (-200, -0.5, 0.5, 22.5, 23.5):
        shop.move_to(start + timedelta(hours=hours))
        shop.trade(1)
    periods = shop.report(timezone="Europe/Berlin")["periods"][1:]
    found = [(datetime.fromisoformat(each["start"]) - start, each["quotes"]) for each in periods]
    assert found == [(timedelta(hours=-24), 1), (timedelta(0), 2), (timedelta(hours=23), 1)]


def test_a_database_is_for_one_kind_of_clock(database_url):
    key = new_key(database_url)
    with Process(database_url, "serve", "--test-clock") as one, Process(database_url, "serve", "--test-clock") as other:
        shop, replica = Shop(one.url, key), Shop(other.url, key)
        shop.put()
        first, *_ = shop.quotes(10)
        shop.report_on(first, **dict.fromkeys(first["prices"], True))
        shop.move_to(later := shop.now() + timedelta(days=400))
        assert replica.now() > later
        eventually(lambda: shop.status()["learned"] == 10)  # the worker follows it too
    refusal = run_command("serve", "--port", "0", database_url=database_url)
    assert (refusal.returncode, "Add --test-clock" in refusal.stderr) == (1, True)
    with Process(database_url, "serve", "--test-clock", "--no-worker") as again:
        assert Shop(again.url, key).now() > later


def test_the_flag_is_refused_where_there_are_real_quotes(service, shop):
    shop.quote()
    refusal = run_command("serve", "--port", "0", "--test-clock", database_url=service.database_url)
    assert (refusal.returncode, "has real quotes" in refusal.stderr) == (1, True)


def test_the_status_has_the_time_in_a_header_and_is_otherwise_the_same_later(timed_shop):
    before = timed_shop.status()
    timed_shop.move_to(later := timed_shop.now().replace(microsecond=0) + timedelta(days=3))
    answer = timed_shop.http.get("/offers/flights/status")
    assert later <= datetime.fromisoformat(answer.headers["Bundlewise-Time"]) <= timed_shop.now()
    assert answer.json() == before
