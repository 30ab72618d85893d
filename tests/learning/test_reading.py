"""The learner ends with the same reading of the log, in whatever order and at whatever pace it is written."""

import csv
import io
from contextlib import suppress

import numpy as np
import pytest
import sqlalchemy as sa
from hypothesis import given, settings
from hypothesis import strategies as st

from bundlewise.db import tables
from bundlewise.db.tables import of_offer
from bundlewise.errors import UnavailableError
from bundlewise.learning import knowledge, reading, steps
from bundlewise.learning.lease import Lease
from bundlewise.learning.purging import purge
from bundlewise.quotes import quote_table
from bundlewise.quotes.codecs import encode_quote
from bundlewise.quotes.log import QuoteLog
from bundlewise.reports.lookup import find_quote
from bundlewise.times import DAY
from tests.support.bookings import exported_quotes
from tests.support.shop import CUSTOMER, ok, purchases_only


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(reading, "QUOTES_A_CHUNK", 100)


def step_until_stopped(service, shop, transactions):
    """A worker's step, which loses the database after so many of its transactions."""
    key, write, allowed = service.offer_key(shop), Lease.write, iter(range(transactions))

    def failing(lease):
        if next(allowed, None) is None:
            raise UnavailableError("Stopped.")
        return write(lease)

    with pytest.MonkeyPatch.context() as patch, suppress(UnavailableError):
        patch.setattr(Lease, "write", failing)
        steps.step(service.database, key)
    with service.database.write() as connection:
        connection.execute(tables.learning.update().where(of_offer(tables.learning, key)).values(lease_until=0))


def ending(shop):
    """All that can be seen of it, but for the times."""
    status, report = shop.refit(full=True), shop.report()
    rows = [row | {"time": None, "placed_at": None} for row in csv.DictReader(io.StringIO(shop.export()))]
    counts = [status[field] for field in ("quotes", "answered", "learned", "waiting", "alerts", "shifts")]
    return counts, report | {"periods": None, "period_seconds": None}, rows, shop.preview()["purchase_probability"]


def story(random, reports_declines):
    """Two windows of requests, each with its messages. Customers search again, and feedback fails for a while."""
    outage = random.integers(500) + np.arange(random.choice([0, 30, 150]))
    for number in range(600):
        customer, price = int(random.integers(400)), int(random.integers(100, 200))
        request = {"quote_id": f"q{number}", "covariates": CUSTOMER | {"days_ahead": customer % 100}}
        request |= {"customer": str(customer)} if customer % 4 else {"products": {"fare": {"price": price}}}
        bought, bag = (random.random(2) < 0.4).tolist()
        said = [{"fare": True}, {"bag": bag}] if bought else [{"fare": False}]
        said += [{"fare": False}] * (random.random() < 0.05)  # a decline beside a purchase changes nothing
        messages = [{"quote_id": f"q{number}", "outcomes": each} for each in said if number not in outage]
        messages = messages if reports_declines else purchases_only(messages)
        yield request, messages + [{"quote_id": f"q{number}", "void": True}] * (random.random() < 0.02)


@pytest.mark.usefixtures("small_chunks")
@settings(max_examples=4)
@given(st.integers(0, 10**6), st.sampled_from([("no_purchase", True), ("no_purchase", False), ("ignore", True)]))
def test_any_order_of_reports_and_any_stops_of_the_worker_end_the_same(service, skip_ahead, seed, habits):
    random, (unanswered, reports_declines) = np.random.default_rng(seed), habits
    requests, messages = zip(*story(random, reports_declines), strict=True)
    orderly, messy = service.new_shop(), service.new_shop()
    for shop in (orderly, messy):
        shop.put(paused=True, unanswered=unanswered)
    mail = [[] for _ in range(20)]
    for number, some in enumerate(messages):
        for message in some * int(random.integers(1, 3)):
            mail[min(number // 50 + random.geometric(random.choice([0.95, 0.3], p=[0.9, 0.1])) - 1, 19)].append(message)
    for turn, due in enumerate(mail):
        for shop in (orderly, messy) if turn < 12 else ():
            ok(shop.http.post("/quote/batch", json={"quotes": requests[50 * turn :][:50]}))
        messy.send(random.permutation(due).tolist())
        step_until_stopped(service, messy, random.integers(1, 12))
        assert messy.status()["quotes"] == min(50 * turn + 50, 600)
        if turn in (5, 14):
            skip_ahead(2000)
    orderly.send([message for some in messages for message in some])
    assert messy.status()["answered"] == orderly.status()["answered"]
    assert ending(messy) == ending(orderly)


def test_a_quote_that_commits_behind_the_learner_is_read(service, shop, skip_ahead):
    first = shop.quote()
    shop.trade(50)
    stored = find_quote(service.database, service.offer_key(shop).tenant_id, first["quote_id"])
    skip_ahead()
    assert shop.refit()["learned"] == 51
    with service.database.write() as connection:
        quote_table.insert(connection, [encode_quote(stored._replace(quote_id="late"))])
    assert (shop.status()["quotes"], shop.status()["waiting"]) == (52, 1)
    assert shop.refit()["learned"] == shop.report()["quotes"] == 52


def test_a_report_that_commits_while_its_quote_is_being_read_is_not_missed(service, shop, monkeypatch):
    shop.put(mechanism="unbundled")
    quote, read_quotes = shop.quote(), reading.read_quotes
    shop.report_on(quote, fare=False)

    def overtaken(*arguments, **options):
        shop.report_on(quote, bag=True)
        return read_quotes(*arguments, **options)

    monkeypatch.setattr(reading, "read_quotes", overtaken)
    shop.refit()
    shop.refit()
    assert shop.report()["conversion"] == 1


@pytest.mark.usefixtures("small_chunks")
def test_learning_goes_on_after_the_clock_has_gone_back(service, shop, skip_ahead):
    shop.trade(50)
    skip_ahead(365 * 86_400)
    shop.trade(10)
    skip_ahead(-365 * 86_400)
    messages = shop.decide(shop.quotes(900))
    shop.send(purchases_only(messages))
    assert shop.refit()["learned"] < 60 + len(purchases_only(messages)) / 4  # a few at the head of each chunk
    shop.send(messages)
    assert (shop.refit()["learned"], shop.report()["quotes"], shop.status()["waiting"]) == (960, 960, 0)
    with service.database.read() as connection:
        largest = sa.select(sa.func.max(tables.chunks.c.quotes)).where(of_offer(tables.chunks, service.offer_key(shop)))
        assert connection.scalar(largest) <= 200


def test_a_worker_that_stopped_before_publishing_is_made_up_for_without_a_rest(service, shop, monkeypatch):
    monkeypatch.setattr("bundlewise.learning.fitting.REST_FOR_EACH_SECOND", 10**6)
    shop.trade(2100)
    shop.send(shop.decide(shop.quotes(10)))
    step_until_stopped(service, shop, 2)
    assert (shop.status()["waiting"], shop.status()["learned"]) == (0, 2100)
    steps.step(service.database, service.offer_key(shop))
    assert shop.status()["learned"] == 2110


@pytest.mark.usefixtures("small_chunks")
def test_an_open_quote_at_the_end_of_a_chunk_does_not_end_a_refit(sqlite_shop):
    messages = sqlite_shop.decide(sqlite_shop.quotes(250))
    sqlite_shop.send(messages[:99] + messages[100:])
    assert sqlite_shop.refit()["learned"] == 249


def test_a_refit_ends_though_quotes_keep_coming(sqlite_shop, monkeypatch):
    shop, read_quotes = sqlite_shop, reading.read_quotes
    shop.put(mechanism="unbundled")

    def while_selling(*arguments, **options):
        shop.report_on(shop.quote(), fare=False)
        return read_quotes(*arguments, **options)

    monkeypatch.setattr(reading, "read_quotes", while_selling)
    assert (status := shop.trade(20))["learned"] == status["quotes"] - 1 == 20


def test_a_refit_ends_though_late_news_keep_coming(sqlite_shop, monkeypatch):
    shop, read_quotes, rounds = sqlite_shop, reading.read_quotes, iter(range(1, 20))
    monkeypatch.setattr(reading, "QUOTES_A_CHUNK", 100)
    monkeypatch.setattr(reading, "CHUNKS_A_STEP", 1)
    shop.trade(400)

    def void_one_in_each_chunk():
        number = next(rounds)
        shop.send([{"quote_id": f"q{first + number}", "void": True} for first in range(0, 400, 100)])

    monkeypatch.setattr(reading, "read_quotes", lambda *a, **k: void_one_in_each_chunk() or read_quotes(*a, **k))
    void_one_in_each_chunk()
    assert shop.refit()["learned"] == 400 - (1 + 2 + 3 + 4)


def test_the_test_for_shifts_sees_the_quotes_that_a_quiet_shop_passes_over(
    sqlite_service, sqlite_shop, skip_ahead, monkeypatch
):
    shop, update, tested = sqlite_shop, knowledge.update, []
    monkeypatch.setattr(knowledge, "update", lambda *a: tested.extend(a[-1].time.tolist()) or update(*a))
    for _ in range(40):
        shop.send(purchases_only(shop.decide(shop.quotes(2), fare=200, bag=100)))
        skip_ahead(200)
        steps.step(sqlite_service.database, sqlite_service.offer_key(shop))
    made = [
        quote.created_at
        for quote in QuoteLog(sqlite_service.database, sqlite_service.offer_key(shop)).between(0, 2**62)
    ]
    assert (len(tested) > 50, tested) == (True, made[: len(tested)])


def test_one_lost_report_does_not_hold_up_the_test_for_shifts(sqlite_shop):
    shop = sqlite_shop
    shop.trade(1000, rounds=2, fare=220)
    shop.quote()
    assert len(shop.trade(800, fare=110)["shifts"]) == 1


def test_a_repeat_stays_one_when_the_purchase_before_it_is_purged(service, shop, skip_ahead):
    shop.patch(paused=True)
    for _ in range(2):
        shop.report_on(second := shop.quote(customer="twice"), fare=True, bag=False)
        skip_ahead(600)
    shop.trade(5)
    skip_ahead(86_400 - 900)
    purge(service.database, service.offer_key(shop), service.database.now() - DAY)
    shop.report_on(second, bag=True)
    assert (shop.refit()["learned"], shop.report()["quotes"], len(exported_quotes(shop))) == (6, 6, 6)


def test_a_shift_is_noticed_within_the_window_where_customers_search_again(sqlite_shop):
    shop = sqlite_shop
    shop.put(mechanism="unbundled")
    for turn, fare in enumerate([220] * 4 + [110] * 2):
        requests = [{"customer": f"{turn}.{number // 2}", "covariates": CUSTOMER} for number in range(1000)]
        made = ok(shop.http.post("/quote/batch", json={"quotes": requests}))["results"]
        shop.send([{"quote_id": quote["quote_id"], "outcomes": {"fare": False}} for quote in made[::2]])
        shop.send(shop.decide(made[1::2], fare=fare))
        assert len(shop.refit()["shifts"]) == (fare == 110)


@pytest.mark.usefixtures("small_chunks")
def test_a_purge_in_the_middle_of_an_outage_leaves_the_rest_of_it_out(service, shop, skip_ahead):
    shop.trade(130)
    shop.quotes(120)
    skip_ahead(10 * 86_400)
    shop.quotes(10)
    shop.trade(5)
    skip_ahead()
    purge(service.database, service.offer_key(shop), service.database.now() - DAY)
    shop.send(shop.decide(shop.quotes(5)))
    status = shop.refit(full=True)
    assert (status["quotes"], status["learned"], shop.report()["quotes"]) == (270, 140, 140)
    assert [row["excluded"] for row in exported_quotes(shop)] == ["feedback_silent"] * 10 + [""] * 10
