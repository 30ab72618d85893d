import threading
import time

import pytest

from bundlewise import accounts
from bundlewise.db import tables
from bundlewise.db.database import real_time
from bundlewise.learning import fitting, jobs, state_table, steps
from bundlewise.learning.fitting import REST_FOR_EACH_SECOND
from bundlewise.learning.lease import Lease, LeaseLostError
from bundlewise.learning.reading import Reader
from bundlewise.learning.state import Learning
from bundlewise.times import SECOND
from tests.conftest import service_in_a_thread
from tests.support.processes import eventually
from tests.support.shop import refused
from tests.support.working import working


@pytest.fixture
def service(kind):
    """One for each test, so that a worker finds no other test's offers."""
    with service_in_a_thread(kind) as running:
        yield running


def test_it_learns_unasked_and_takes_in_late_news(service, shop):
    with working(service):
        quotes = shop.quotes(200)
        shop.send(shop.decide(quotes))
        eventually(lambda: shop.status()["learned"] == 200)
        eventually(lambda: shop.preview()["model_version"] > 0)
        shop.report_on(quotes[0], void=True)
        eventually(lambda: shop.status()["learned"] == 199)


def decline(shop, quote):
    return shop.report_on(quote, **{next(iter(quote["prices"])): False})


def settle(service):
    """Takes a worker's turns until no offer is left to look at."""
    for _ in range(5):
        for offer in state_table.with_work(service.database):
            steps.step(service.database, offer)
    assert state_table.with_work(service.database) == []


def test_an_offer_is_left_alone_until_it_is_written_to_or_a_quote_expires(service, shop, skip_ahead):
    settle(service)
    answered, _ = shop.quotes(2)
    assert state_table.with_work(service.database) == [service.offer_key(shop)]
    settle(service)
    decline(shop, answered)
    settle(service)
    assert shop.status()["learned"] == 1
    shop.quote()
    settle(service)
    skip_ahead(1700)
    assert state_table.with_work(service.database) == []
    skip_ahead(101)
    settle(service)
    assert shop.status()["waiting"] == 0


def test_a_report_that_comes_during_a_look_is_not_slept_through(service, shop, monkeypatch):
    for looks_before in (0, 1):
        quote, key, learned = shop.quote(), service.offer_key(shop), shop.status()["learned"]
        for _ in range(looks_before):
            steps.step(service.database, key)
        with monkeypatch.context() as patch:
            patch.setattr(steps, "_has_work", lambda _, quote=quote: not decline(shop, quote))
            assert steps.step(service.database, key) is steps.Step.NOTHING_TO_DO
        settle(service)
        assert shop.status()["learned"] == learned + 1


def test_an_offer_without_feedback_keeps_no_notes_of_writes_and_is_not_called_neglected(service, shop, skip_ahead):
    for _ in range(3):
        shop.quotes(2)
    settle(service)
    with service.database.read() as connection:
        assert connection.execute(tables.log_writes.select()).all() == []
    skip_ahead()
    settle(service)
    skip_ahead(600)
    assert [alert["code"] for alert in shop.status()["alerts"]] == ["no_worker"]
    with working(service):
        eventually(lambda: not shop.status()["alerts"])


def test_quotes_that_keep_being_refused_raise_an_alert_that_clears_by_itself(service, shop, skip_ahead):
    def alerts():
        settle(service)
        return {alert["code"]: alert["detail"] for alert in shop.status()["alerts"]}

    for recover in (lambda: shop.quotes(50), lambda: skip_ahead(3601)):
        for _ in range(9):
            refused(shop.http.post("/quote", json={"covariates": {"business": "a secret"}}), 422)
        assert "quotes_refused" not in shop.alerts()
        shop.http.post("/quote/batch", json={"quotes": [{"covariates": {"business": "a secret"}}, {}]})
        eventually(lambda: steps.step(service.database, service.offer_key(shop)) and shop.status()["alerts"])
        assert "because of covariates.business, so" in alerts()["quotes_refused"]
        tenant_id, offer_id = service.offer_key(shop)
        labels = f'code="quotes_refused",offer_id="{offer_id}",tenant_id="{tenant_id}"'
        assert f"bundlewise_offer_alert{{{labels}}} 1.0" in shop.http.get("/metrics").text
        recover()
        assert "quotes_refused" not in alerts()


def test_a_holder_whose_lease_was_taken_publishes_nothing_and_nothing_is_lost(service, shop):
    shop.trade(2100)
    shop.send(shop.decide(shop.quotes(100)))
    key = service.offer_key(shop)
    stalled = Lease.take(service.database, key)
    assert Lease.take(service.database, key) is None
    learning = Learning(service.database, key, stalled)
    Reader(learning).read()
    with service.database.write() as connection:
        connection.execute(tables.learning.update().values(lease_until=0))
    assert shop.refit()["learned"] == shop.report()["quotes"] == 2200
    with pytest.raises(LeaseLostError), learning.saving():
        pass


def test_a_wait_during_a_full_fit_does_not_put_off_the_next_one(service, shop, monkeypatch):
    shop.trade(50)
    key, learn = service.offer_key(shop), fitting.learn_safely
    monkeypatch.setattr(fitting, "learn_safely", lambda *arguments: time.sleep(1) or learn(*arguments))
    started = real_time()
    steps.refit(service.database, key, in_full=True)
    at_work = real_time() - started - SECOND
    next_fit_at = Learning(service.database, key).progress.next_full_fit_at
    assert started + SECOND < next_fit_at <= real_time() + REST_FOR_EACH_SECOND * at_work


def test_a_wait_during_a_look_at_an_offer_does_not_put_off_the_next_one(service, shop, monkeypatch):
    costs = []
    monkeypatch.setattr(steps, "step", lambda *_: time.sleep(0.5))
    monkeypatch.setattr("bundlewise.worker._rest_after", lambda _step, seconds: costs.append(seconds) or 60)
    shop.quote()
    with working(service):
        eventually(lambda: costs)
    assert costs[0] < 0.5


def test_a_busy_or_failing_tenant_does_not_starve_the_rest(service, shop, monkeypatch):
    busy, failing = service.new_shop(), service.new_shop()
    for number in range(5):
        busy.put(f"offer{number}")
        busy.send(busy.decide(busy.quotes(5, offer=f"offer{number}")))
    for each in (busy, failing):
        each.put()
    for each in (failing, shop):
        each.send(each.decide(each.quotes(5)))
    busy_id, failing_id = (service.offer_key(each).tenant_id for each in (busy, failing))
    release, step = threading.Event(), steps.step

    def troubled(database, offer):
        if offer.tenant_id == failing_id:
            raise RuntimeError
        return step(database, offer) if offer.tenant_id != busy_id or release.wait() else None

    monkeypatch.setattr(steps, "step", troubled)
    with working(service):
        try:
            eventually(lambda: shop.status()["learned"] == 5)
        finally:
            release.set()


def test_old_quotes_and_models_go_and_a_deleted_tenant_leaves_nothing(service, shop, skip_ahead):
    def rows(table):
        with service.database.read() as connection:
            return len(connection.execute(table.select()).all())

    shop.trade(25, rounds=12)
    skip_ahead(3 * 86_400)
    shop.trade(20)
    with working(service, retention_days=2):
        eventually(lambda: rows(tables.quotes) == 20)
    assert shop.refit(full=True)["learned"] == 320

    shop.upload("fare_price,fare_bought\n1,no\n")
    accounts.delete_tenant(service.database, shop.name)
    assert {name: rows(table) for name, table in tables.metadata.tables.items() if rows(table)} == {}
    eventually(lambda: shop.http.post("/quote", json={}).status_code == 401)


def test_a_quote_for_an_offer_deleted_elsewhere_fails_alone(service, shop, monkeypatch):
    shop.put("rooms")
    monkeypatch.setattr(service.app.api.state.services.catalog, "load", lambda: None)
    jobs.delete_offer(service.database, service.offer_key(shop).tenant_id, "rooms")
    results = shop.http.post("/quote/batch", json={"quotes": [{"offer": "flights"}, {"offer": "rooms"}] * 60}).json()[
        "results"
    ]
    assert [each.get("error", {}).get("status") for each in results] == [None, 404] * 60
    assert shop.status()["quotes"] == 60
    refused(shop.http.post("/quote", json={"offer": "rooms"}), 404)
