"""Which quotes are learned from, as docs/reference/learning.md describes. The tests of one rule share a number."""

import csv
import io
from collections import Counter

import numpy as np
import pytest

from bundlewise.learning import fitting
from bundlewise.pricing.adaptive.learner import AdaptiveLearner
from tests.support.shop import CONFIDENCE, CUSTOMER, NORMAL, OFFER, ok, purchases_only

# An add-on's chance at its list price before any data. Through attention, decisions on the lead move it a little.
UNLEARNED = pytest.approx(0.5, abs=0.005)


@pytest.fixture
def shop(shop):
    shop.put(mechanism="unbundled")
    return shop


def counts(status):
    return tuple(status[field] for field in ("quotes", "answered", "learned", "waiting"))


def exclusions(shop):
    return Counter(row["excluded"] for row in csv.DictReader(io.StringIO(shop.export())))


@pytest.mark.one_database
def test_prices_get_better(shop):
    status = shop.trade(200, rounds=10, fare=260)
    assert counts(status) == (2000, 2000, 2000, 0)
    assert shop.quote()["model_version"] == status["model_version"] == 10
    assert float(shop.preview()["prices"]["fare"]) == pytest.approx(205, rel=0.1)


def test_1_purchases_wait_for_the_declines_around_them(shop, skip_ahead):
    messages = shop.decide(shop.quotes(400))
    bought = purchases_only(messages)
    shop.send(bought)
    assert shop.refit()["learned"] == 0
    skip_ahead()
    assert counts(shop.refit()) == (400, len(bought), 400, 0)
    assert shop.report()["conversion"] == len(bought) / 400


@pytest.mark.parametrize(
    ("total", "open_at", "learned"),
    [
        (100, range(5), 95),
        (100, range(10, 16), 10),
        (1000, range(0, 1000, 40), 195),
        (1000, range(30, 1000, 60), 983),
        (1000, range(600, 610), 990),
        (1000, range(600, 611), 600),
    ],
)
def test_1_reading_stops_where_too_many_are_open(shop, total, open_at, learned):
    messages = shop.decide(shop.quotes(total))
    shop.send([message for index, message in enumerate(messages) if index not in open_at])
    assert shop.refit()["learned"] == shop.refit()["learned"] == learned
    shop.send(messages)
    assert counts(shop.refit()) == (total, total, total, 0)


@pytest.mark.one_database
def test_1_declines_that_trail_their_purchases_do_not_look_like_a_boom(shop):
    shop.trade(6000, rounds=2)
    trailing = []
    for _ in range(15):
        messages = shop.decide(shop.quotes(100))
        trailing.append([message for message in messages if not message["outcomes"]["fare"]])
        shop.send([message for message in messages if message["outcomes"]["fare"]])
        shop.send(trailing.pop(0) if len(trailing) > 10 else [])
        status = shop.refit()
    assert (status["shifts"], 12_490 <= status["learned"] < 12_600) == ([], True)


def test_1_a_bought_lead_is_open_until_its_add_on_is_known(shop, skip_ahead):
    quote = shop.quote()
    shop.report_on(quote, fare=True)
    assert counts(shop.refit()) == (1, 1, 0, 1)
    skip_ahead()
    assert counts(shop.refit()) == (1, 1, 1, 0)
    assert shop.report()["attach_rate"] == 0


def test_1_under_ignore_a_stream_without_declines_is_held_back(shop, skip_ahead):
    shop.patch(unanswered="ignore")
    shop.send(purchases_only(shop.decide(shop.quotes(200))))
    skip_ahead()
    assert (shop.alerts(), shop.status()["learned"]) == (["no_declines"], 0)
    shop.patch(unanswered="no_purchase")
    assert (shop.alerts(), shop.status()["learned"]) == ([], 200)


def test_1_under_ignore_silence_is_left_out_and_so_are_purchases_once_declines_stop(shop, skip_ahead):
    shop.patch(unanswered="ignore")
    shop.send(shop.decide(shop.quotes(300))[::2])
    skip_ahead()
    assert (shop.alerts(), shop.status()["learned"]) == ([], 150)
    shop.send([{"quote_id": each["quote_id"], "outcomes": {"fare": True}} for each in shop.quotes(600)[::2]])
    skip_ahead()
    assert (shop.alerts(), shop.status()["learned"]) == (["no_declines"], 150 + 19)


def test_1_under_ignore_add_ons_that_are_never_declined_are_not_learned(shop, skip_ahead):
    shop.patch(unanswered="ignore")
    messages = shop.decide(shop.quotes(400))
    shop.send(
        [each | {"outcomes": {k: v for k, v in each["outcomes"].items() if v or k == "fare"}} for each in messages]
    )
    skip_ahead()
    assert shop.alerts() == ["no_declines"]
    assert shop.preview(prices={"fare": 150, "bag": 30})["purchase_probability"]["bag"] == UNLEARNED


def test_1_under_ignore_declines_that_come_late_bring_their_purchases_back(shop, skip_ahead):
    shop.patch(unanswered="ignore")
    shop.trade(300)
    messages = shop.decide(shop.quotes(1000))
    shop.send([message for message in messages if message["outcomes"]["fare"]])
    skip_ahead()
    assert shop.alerts() == ["no_declines"]
    shop.send([*messages, {"quote_id": "q1", "outcomes": {"bag": True}}])
    assert (shop.alerts(), shop.status()["learned"]) == ([], 1300)


def test_2_an_add_on_is_observed_only_with_its_lead(shop):
    shop.send([{"quote_id": each["quote_id"], "outcomes": {"fare": False, "bag": False}} for each in shop.quotes(200)])
    shop.refit()
    chances = shop.preview(prices={"fare": 150, "bag": 30})["purchase_probability"]
    assert (chances["fare"] < 0.05, chances["bag"]) == (True, UNLEARNED)


@pytest.mark.parametrize("learner", [{"type": "adaptive"}, CONFIDENCE], ids=["adaptive", "confidence"])
def test_3_late_purchases_and_voids_end_as_if_they_had_come_on_time(service, shop, skip_ahead, learner, monkeypatch):
    monkeypatch.setattr(fitting, "CELLS_A_BATCH", 10_000)  # so that checkpoints are made, and have to be dropped
    punctual = service.new_shop()
    for each in (shop, punctual):
        each.put(mechanism="unbundled", learner=learner)
        messages = each.decide(each.quotes(1000))
        each.send(messages[:300] + messages[600:])
        each.send([{"quote_id": message["quote_id"], "outcomes": {"fare": False}} for message in messages[300:600]])
    skip_ahead()
    assert shop.refit()["learned"] == 1000
    for each in (shop, punctual):
        each.send(messages[300:600] + [{"quote_id": f"q{number}", "void": True} for number in range(1, 51)])
        assert counts(each.refit()) == (1000, 1000, 950, 0)
    assert shop.chance() == pytest.approx(punctual.chance(), abs=1e-9)
    assert shop.report()["profit"] == punctual.report()["profit"]


@pytest.mark.parametrize("reported", [list, purchases_only], ids=["everything", "purchases only"])
def test_4_an_outage_is_left_out_and_raises_an_alert(shop, skip_ahead, reported):
    def round_of(count, *, lost=False):
        messages = reported(shop.decide(shop.quotes(count)))
        shop.send([] if lost else messages)
        skip_ahead()
        shop.refit()
        return messages

    for _ in range(4):
        round_of(300)
    before = shop.chance()
    backlog = [message for size in (10, 10, 2500) for message in round_of(size, lost=True)]
    assert shop.alerts() == ["feedback_silent"]
    assert shop.chance() == pytest.approx(before, abs=0.01)
    assert 1190 < shop.status()["learned"] <= 1200
    round_of(100)
    assert shop.alerts() == []
    assert 2520 <= exclusions(shop)["feedback_silent"] < 2540

    shop.send(backlog)
    assert shop.refit()["learned"] == shop.report()["quotes"] == 3820


def test_4_a_stray_report_does_not_bring_an_outage_back(shop, skip_ahead):
    shop.trade(300)
    lost = shop.quotes(500)
    skip_ahead()
    shop.refit()
    shop.report_on(lost[250], fare=False)
    assert (shop.alerts(), shop.status()["learned"]) == (["feedback_silent"], 301)


def test_4_silence_at_prices_that_nobody_would_pay_is_no_outage(shop, skip_ahead):
    for _ in range(4):
        shop.send(purchases_only(shop.decide(shop.quotes(300))))
        skip_ahead()
        shop.refit()
    shop.quotes(200, products={"fare": {"price": 900, "list_price": 150}})
    skip_ahead()
    assert (shop.alerts(), shop.status()["learned"]) == ([], 1400)


@pytest.mark.one_database
def test_4_quotes_passed_over_while_open_are_no_outage(shop, skip_ahead):
    messages = shop.decide(shop.quotes(3000))
    shop.send([message for index, message in enumerate(messages) if index % 100 != 50])
    assert shop.refit()["waiting"] == 30
    skip_ahead()
    assert (shop.alerts(), shop.status()["learned"], shop.status()["shifts"]) == ([], 3000, [])


@pytest.mark.one_database
def test_4_a_shop_that_goes_over_to_reporting_purchases_only_is_learned_from_again(shop, skip_ahead):
    shop.patch(paused=True)
    shop.trade(1000, fare=40)
    shop.send(purchases_only(shop.decide(shop.quotes(4000), fare=40)))
    skip_ahead()
    assert (shop.alerts(), shop.status()["learned"] > 4700) == ([], True)


def test_4_a_pipe_that_breaks_after_one_report_is_noticed(shop, skip_ahead):
    shop.trade(1)
    shop.quotes(300)
    skip_ahead()
    assert (shop.alerts(), shop.status()["learned"]) == (["feedback_silent"], 1)


@pytest.mark.one_database
def test_4_a_trickle_of_reports_does_not_hide_an_outage(shop, skip_ahead):
    shop.trade(500)
    for _ in range(8):
        shop.send(shop.decide(shop.quotes(200))[-1:])
        skip_ahead()
        assert shop.alerts() == ["feedback_silent"]
    assert shop.status()["learned"] == 508


@pytest.mark.one_database
def test_4_a_short_outage_in_a_busy_shop_is_left_out_too(shop, skip_ahead):
    shop.trade(3000)
    shop.quotes(55)
    shop.trade(300)
    skip_ahead()
    assert (shop.refit()["learned"], exclusions(shop)["feedback_silent"]) == (3300, 55)


def test_4_silence_before_the_first_report_teaches_nothing(shop, skip_ahead):
    cold = shop.chance()
    shop.quotes(100)
    skip_ahead()
    assert (shop.alerts(), shop.chance()) == (["feedback_silent"], cold)
    assert shop.trade(50)["learned"] == 50
    assert shop.alerts() == []


def test_5_the_price_shown_is_learned_from_when_pinned_or_paused(shop):
    shop.patch(paused=True)
    for price in (100, 200):
        shop.send(shop.decide(shop.quotes(1000, products={"fare": {"price": price, "list_price": 150}})))
    shop.refit()
    assert [shop.chance(price) for price in (100, 200)] == pytest.approx([0.88, 0.21], abs=0.07)


@pytest.mark.parametrize(
    "learner", [{"type": "adaptive"}, CONFIDENCE | {"noise": NORMAL}], ids=["adaptive", "confidence"]
)
def test_5_one_sale_at_a_mistyped_price_does_not_move_the_rest(shop, learner):
    shop.put(mechanism="unbundled", learner=learner)
    shop.trade(300, rounds=3)
    before = float(shop.preview()["prices"]["fare"])
    shop.report_on(shop.quote(products={"fare": {"price": 15_000, "list_price": 150}}), fare=True, bag=False)
    shop.refit()
    assert float(shop.preview()["prices"]["fare"]) == pytest.approx(before, rel=0.01)


def test_6_a_failed_fit_is_never_published(shop, monkeypatch):
    version, before = shop.trade(200)["model_version"], shop.preview()
    with monkeypatch.context() as patch:
        patch.setattr(AdaptiveLearner, "arrays", lambda _: {"mode": np.array([np.nan])})
        status = shop.trade(200)
    assert ([alert["code"] for alert in status["alerts"]], status["model_version"]) == (["fit_failed"], version)
    assert shop.preview() == before
    assert (shop.alerts(), shop.status()["learned"]) == ([], 400)


@pytest.mark.one_database
def test_6_prices_held_by_a_bound_raise_an_alert(shop):
    shop.put(mechanism="unbundled", focal=OFFER["focal"] | {"max_price": 160})
    (alert,) = shop.trade(200, rounds=5, fare=310)["alerts"]
    assert (alert["code"], "fare sits at max_price" in alert["detail"]) == ("at_bound", True)
    assert "a wider range for fare would earn more" in alert["detail"]
    shop.put(mechanism="unbundled", focal=OFFER["focal"] | {"max_price": 2000})
    assert shop.trade(200, rounds=5, fare=310)["alerts"] == []


def test_6_a_wider_range_is_not_advised_on_a_guess(shop):
    shop.put(mechanism="unbundled", focal=OFFER["focal"] | {"list_price": 150, "min_price": 149, "max_price": 151})
    (alert,) = shop.trade(200, rounds=2)["alerts"]
    assert (alert["code"], "leave it for now" in alert["detail"]) == ("at_bound", True)


def test_7_one_customer_is_one_decision(shop, skip_ahead):
    def search(customer, **outcomes):
        quote = shop.quote(customer=customer)
        shop.report_on(quote, **outcomes)
        return quote, shop.refit()["learned"]

    first, _ = search("a", fare=False)
    last, learned = search("a", fare=False)
    assert learned == 1
    shop.report_on(first, fare=True, bag=False)
    assert (shop.refit()["learned"], shop.report()["conversion"]) == (1, 1)
    shop.report_on(first, void=True)
    assert (shop.refit()["learned"], shop.report()["conversion"]) == (1, 0)
    assert search("b", fare=False)[1] == 2
    shop.report_on(shop.quote(customer="a", covariates=CUSTOMER | {"business": True}), fare=False)
    skip_ahead()
    assert search("a", fare=False)[1] == 4
    assert [search("c", fare=True, bag=False)[1] for _ in range(3)] == [5, 5, 5]
    assert ok(shop.http.get(f"/quotes/{last['quote_id']}"))["outcomes"]["fare"] is False


@pytest.mark.one_database
def test_7_repeated_searches_do_not_add_up_to_a_fall_in_demand(shop):
    shop.patch(paused=True)
    shop.trade(1500, fare=140)
    for turn in range(30):
        requests = [{"customer": f"c{turn}.{number}", "covariates": CUSTOMER} for number in range(100)]
        first = ok(shop.http.post("/quote/batch", json={"quotes": requests[:20]}))["results"]
        shop.send([{"quote_id": quote["quote_id"], "outcomes": {"fare": False}} for quote in first])
        shop.refit()
        shop.send(shop.decide(ok(shop.http.post("/quote/batch", json={"quotes": requests}))["results"], fare=140))
        status = shop.refit()
    assert (status["shifts"], status["learned"]) == ([], 4500)
