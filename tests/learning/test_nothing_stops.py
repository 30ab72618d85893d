"""Damaged rows, faults in the program, interrupted jobs and a clock that jumps."""

import pytest
import sqlalchemy as sa

from bundlewise.db import tables
from bundlewise.errors import UnavailableError
from bundlewise.learning import fitting, new_quotes, steps
from bundlewise.learning.purging import purge
from bundlewise.quotes import log, quote_table
from bundlewise.quotes.observations import observations, visits_of
from bundlewise.times import DAY
from tests.support.bookings import PAGE, exported, exported_quotes
from tests.support.processes import eventually
from tests.support.shop import lose_money, ok
from tests.support.stock import fare_with
from tests.support.working import working

SEATS = fare_with({"seats": {"left": 500, "closes_at": "2099-03-13T18:00:00Z"}})


def stored(service, shop, column):
    with service.database.read() as connection:
        return connection.scalars(sa.select(column).where(column.table.c.tenant_id == shop.tenant_id)).all()


def overwrite(service, shop, table, **values):
    quote_id = values.pop("quote_id", None)
    chosen = tables.of_offer(table, service.offer_key(shop)) & (table.c.quote_id == quote_id if quote_id else True)
    with service.database.write() as connection:
        connection.execute(table.update().where(chosen).values(values))


def alerts(shop):
    return {alert["code"]: alert["detail"] for alert in shop.status()["alerts"]}


@pytest.fixture
def shop(service, shop):
    shop.tenant_id = service.offer_key(shop).tenant_id
    return shop


def test_a_damaged_quote_is_set_aside_and_counts_once_when_it_is_mended(service, shop, skip_ahead):
    shop.put(paused=True)
    shop.trade(20, fare=400)
    shop.send(shop.decide(shop.quotes(20), fare=400))
    intact, before = stored(service, shop, tables.quotes.c.products)[0], shop.report()["revenue"]
    for quote_id in "q3", "q30":  # one that has been read, and one that has not
        overwrite(service, shop, tables.quotes, quote_id=quote_id, products='{"fare": [')
    status = shop.refit()
    assert (status["learned"], status["waiting"], len(exported_quotes(shop))) == (38, 0, 38)
    assert "q3 (it is damaged: JSONDecodeError" in alerts(shop)["unreadable_quotes"]
    assert "and 1 more" in alerts(shop)["unreadable_quotes"]

    for quote_id in "q3", "q30":
        overwrite(service, shop, tables.quotes, quote_id=quote_id, products=intact)
    assert (shop.refit(full=True)["learned"], alerts(shop), shop.report()["revenue"]) == (40, {}, before)


def test_a_quote_that_the_program_cannot_read_stops_no_safeguard(shop, skip_ahead, monkeypatch):
    def faulty(offer, some):
        return observations(offer, [quote for quote in some if not quote.terms.items or {}["oops"]])

    shop.put(holdout=0.5, pause_on_loss=True)
    shop.report_on(page := shop.quote(items=PAGE), **{next(iter(page["prices"])): False})
    lose_money(shop)
    with monkeypatch.context() as patch:
        for module in fitting, new_quotes:
            patch.setattr(module, "observations", faulty)
        assert shop.refit()["learned"] == 1500
    assert "q1 (KeyError in " in alerts(shop)["unreadable_quotes"]
    assert shop.quote()["source"] == "paused"
    skip_ahead(3601)
    assert "unreadable_quotes" not in shop.alerts()


def test_a_step_that_fails_says_why_and_the_holdout_is_still_watched(service, shop, monkeypatch):
    shop.put(holdout=0.5, pause_on_loss=True)
    lose_money(shop)
    with monkeypatch.context() as patch:
        patch.setattr(steps, "watch_odd_traffic", lambda learning, *_: visits_of(learning.offer, [None]))
        with pytest.raises(AttributeError):
            steps.step(service.database, service.offer_key(shop))
    assert "AttributeError in visits_of" in alerts(shop)["learning_failed"]
    assert ok(shop.http.get("/offers/flights"))["paused"]
    steps.step(service.database, service.offer_key(shop))
    assert (shop.status()["learned"], list(alerts(shop))) == (1500, ["losing"])


def test_a_pause_reads_no_quotes_and_needs_no_model(service, shop, monkeypatch):
    shop.trade(50)
    overwrite(service, shop, tables.models, arrays=b"damaged")
    monkeypatch.setattr(log.QuoteLog, "_fetch", None)
    shop.patch(paused=True)
    assert shop.quote()["source"] == "paused"


def test_a_damaged_model_is_fitted_anew(service, shop):
    shop.trade(50)
    overwrite(service, shop, tables.models, arrays=b"damaged")
    shop.send(shop.decide(shop.quotes(10, customer="guest-17", covariates={"channel": "app"})))
    assert ok(shop.http.post("/customers/erase", json={"customer": "guest-17"})) == {"erased": 10}
    assert b"damaged" not in stored(service, shop, tables.models.c.arrays)
    assert shop.refit()["learned"] >= 51
    assert alerts(shop) == {}


def test_an_erasure_goes_on_while_learning_fails(service, shop, monkeypatch):
    shop.send(shop.decide(shop.quotes(10, customer="guest-17")))
    monkeypatch.setattr(steps, "watch_odd_traffic", None)
    assert ok(shop.http.post("/customers/erase", json={"customer": "guest-17"})) == {"erased": 10}
    assert set(stored(service, shop, tables.quotes.c.covariates)) == {"{}"}
    assert "erase" not in stored(service, shop, tables.jobs.c.kind)
    assert "TypeError" in alerts(shop)["learning_failed"]


def test_a_sale_that_cannot_be_learned_from_is_still_revenue(service, shop, skip_ahead, monkeypatch):
    def faulty(offer, some):
        return observations(offer, [quote for quote in some if quote.quote_id != "q2" or {}["oops"]])

    for module in fitting, new_quotes:
        monkeypatch.setattr(module, "observations", faulty)
    shop.put(paused=True, ancillaries=[])
    shop.send([{"quote_id": a["quote_id"], "outcomes": {"fare": a["quote_id"] != "q1"}} for a in shop.quotes(4)])
    assert (shop.refit()["learned"], shop.report()["revenue"]) == (3, "450.00")
    skip_ahead(31 * 86_400)
    purge(service.database, service.offer_key(shop), service.database.now() - 30 * DAY)
    assert (stored(service, shop, tables.quotes.c.quote_id), shop.report()["revenue"]) == ([], "450.00")


@pytest.mark.parametrize("job", ["erase", "void", "delete"])
def test_a_job_that_is_cut_short_is_finished_by_a_worker(service, shop, monkeypatch, job):
    def dies(*_, **__):
        raise UnavailableError("As if the process had been killed.")

    shop.send(shop.decide(shop.quotes(10, customer="guest-17")))
    calls = {
        "erase": ("POST", "/customers/erase", {"customer": "guest-17"}),
        "void": ("POST", "/offers/flights/void", {"from": "2020-01-01T00:00:00Z", "to": "2100-01-01T00:00:00Z"}),
        "delete": ("DELETE", "/offers/flights", None),
    }
    column, done = {"erase": ("covariates", {"{}"}), "void": ("outcome", {1 << 16}), "delete": ("source", set())}[job]

    def is_done():
        return {a & 1 << 16 if job == "void" else a for a in stored(service, shop, tables.quotes.c[column])} == done

    with monkeypatch.context() as patch:
        patch.setattr(quote_table, job, dies) if job != "delete" else patch.setattr(
            "bundlewise.offers.offer_table.delete", dies
        )
        shop.http.request(*calls[job][:2], json=calls[job][2])
    assert not is_done()
    with working(service):
        eventually(lambda: not stored(service, shop, tables.jobs.c.kind))
    assert is_done()


def test_an_erasure_reaches_an_offer_that_is_half_deleted_and_imported_copies(service, shop, monkeypatch):
    shop.put("copy")
    shop.send(shop.decide([shop.quote(customer="guest-17", covariates={"days_ahead": 77}, products=SEATS)]))
    shop.trade(20, fare=400)
    ok(shop.upload(shop.export(), "copy", trust=True))
    before = exported(shop, "copy")
    with monkeypatch.context() as patch:
        patch.setattr("bundlewise.learning.jobs.finish", lambda *_: None)
        ok(shop.http.delete("/offers/flights"))
    ok(shop.http.post("/customers/erase", json={"customer": "guest-17"}))
    assert stored(service, shop, tables.quotes.c.quote_id) == []
    assert before[0]["days_ahead"] == "77"
    assert exported(shop, "copy") == [before[0] | {"days_ahead": ""}, *before[1:]]
    assert shop.refit("copy")["learned"] == 21


def test_a_report_has_every_sale_as_it_stands_without_a_worker(shop, monkeypatch):
    monkeypatch.setattr(log, "BYTES_A_BATCH", 2000)
    shop.put(paused=True, ancillaries=[])
    shop.send([{"quote_id": each["quote_id"], "outcomes": {"fare": True}} for each in shop.quotes(50)])
    shop.refit()
    shop.send(
        [{"quote_id": "q1", "refunded": True}, {"quote_id": "q2", "void": True}, {"quote_id": "q3", "refunded": 50}]
    )
    shop.send([{"quote_id": each["quote_id"], "outcomes": {"fare": True}} for each in shop.quotes(100)])
    report = shop.report()
    assert (report["revenue"], report["cancellations"]) == (f"{148 * 150 - 50}.00", 1)
    shop.refit()
    assert shop.report()["revenue"] == report["revenue"]


def test_a_purge_keeps_the_revenue_of_quotes_that_were_never_read(service, shop, skip_ahead):
    shop.put(paused=True, ancillaries=[], unanswered="ignore")
    shop.send(
        [{"quote_id": each["quote_id"], "order": {"version": 1, "lines": {"fare": {}}}} for each in shop.quotes(30)]
    )
    skip_ahead(31 * 86_400)
    purge(service.database, service.offer_key(shop), service.database.now() - 30 * DAY)
    assert stored(service, shop, tables.quotes.c.quote_id) == []
    assert (shop.report()["revenue"], shop.status()["quotes"]) == ("4500.00", 30)


def test_a_clock_that_jumps_ahead_for_a_moment_purges_and_postpones_nothing(service, shop, skip_ahead):
    def solved_at():
        return ok(shop.http.get("/offers/flights/stock"))["solved_at"]

    with service.database.write() as connection:  # other tests have moved this process's clock too
        connection.execute(tables.learning.update().values(looked_at=0))
    shop.send(shop.decide(shop.quotes(21, products=SEATS)))
    shop.refit()
    before = solved_at()
    skip_ahead(31 * 86_400)
    with working(service, retention_days=30):
        eventually(lambda: solved_at() > before)
        ahead = solved_at()
        skip_ahead(-31 * 86_400)
        shop.send(shop.decide(shop.quotes(20, products=SEATS)))
        eventually(lambda: solved_at() < ahead)
    assert len(stored(service, shop, tables.quotes.c.quote_id)) == 41
