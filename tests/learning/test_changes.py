"""What is learned survives edits, shifts, voids and purges as it should."""

from datetime import UTC, datetime, timedelta

import pytest

from bundlewise.learning import fitting
from bundlewise.learning.purging import purge
from bundlewise.times import DAY
from tests.support.bookings import exported_quotes
from tests.support.shop import CONFIDENCE, CUSTOMER, OFFER, SEAT, ok, refused

WIDER = OFFER["covariates"] | {"channel": {"type": "category", "values": ["phone", "web", "app", "agent"]}}
EDITS = {
    "a covariate": {"covariates": {"member": {"type": "boolean"}} | OFFER["covariates"]},
    "a category value": {"covariates": WIDER},
    "an ancillary": {"ancillaries": [SEAT, *OFFER["ancillaries"]]},
    "no ancillary": {"ancillaries": []},
    "the learner": {"learner": CONFIDENCE},
    "the list price": {"focal": OFFER["focal"] | {"list_price": 300}},
}


def void(shop, start, end):
    return ok(shop.http.post("/offers/flights/void", json={"from": start.isoformat(), "to": end.isoformat()}))


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
@pytest.mark.one_database
def test_an_edit_keeps_what_was_learned_and_earlier_quotes_still_count(shop, edit):
    shop.put(mechanism="unbundled")
    shop.trade(500, rounds=3, fare=220)
    before, pending = shop.chance(180), shop.decide(shop.quotes(100), fare=220)
    shop.put(mechanism="unbundled", **edit)
    assert shop.chance(180) == pytest.approx(before, abs=0.03)
    shop.send(pending)
    assert shop.refit()["learned"] == 1600


def test_a_list_price_moves_learned_prices_only_before_there_are_data(shop):
    dearer = OFFER["focal"] | {"list_price": 200}
    at_list_price = shop.preview(prices={"fare": 150})["purchase_probability"]
    shop.put(focal=dearer)
    assert shop.preview(prices={"fare": 200})["purchase_probability"] == pytest.approx(at_list_price)
    shop.trade(100)
    learned = shop.preview()["prices"]
    shop.put()
    assert shop.preview()["prices"] == learned


@pytest.mark.one_database
def test_a_shift_is_listed_followed_and_withdrawn_with_its_span(shop):
    shop.put(mechanism="unbundled")
    shop.trade(500, rounds=4, fare=220)
    before, start = shop.chance(), datetime.now(UTC)
    (shift,) = shop.trade(200, rounds=4, fare=110)["shifts"]
    assert abs(datetime.fromisoformat(shift) - start) < timedelta(seconds=30)
    assert shop.chance(110) == pytest.approx(0.5, abs=0.12)

    shop.put("copy", mechanism="unbundled")
    ok(shop.upload(shop.export(), "copy"))
    shop.refit(full=True)
    assert shop.chance(offer="copy") == pytest.approx(shop.chance(), abs=1e-9)

    status = void(shop, start, datetime.now(UTC))
    assert (status["voided"], status["shifts"], status["learned"], shop.report()["quotes"]) == (800, [], 2000, 2000)
    assert shop.chance() == pytest.approx(before, abs=0.01)


@pytest.mark.one_database
def test_the_switch_stays_until_its_data_or_the_mechanism_go(shop):
    def strategies():
        return {quote["strategy"] for quote in shop.quotes(20)}

    start = datetime.now(UTC)
    shop.put(mechanism="one_switch")
    assert shop.trade(100, rounds=2, bag=80)["switched_at"] is None
    switched_at = shop.trade(200, rounds=4, bag=80)["switched_at"]
    assert switched_at
    shop.put(mechanism="one_switch", holdout=0)
    assert shop.trade(300, rounds=2, bag=-50)["switched_at"] == switched_at
    assert strategies() == {"bundled"}
    assert shop.quote(products={"bag": {"price": 20}})["strategy"] == "unbundled"
    shop.patch(mechanism="unbundled")
    assert (shop.status()["switched_at"], strategies()) == (None, {"unbundled"})

    assert void(shop, start, datetime.now(UTC))["learned"] == 0
    shop.patch(mechanism="one_switch")
    assert shop.trade(200, rounds=5, bag=80)["switched_at"]
    assert void(shop, start, datetime.now(UTC))["switched_at"] is None
    assert strategies() == {"unbundled"}


def test_a_span_must_run_forward(sqlite_shop):
    span = {"from": "2027-01-02T00:00:00Z", "to": "2027-01-01T00:00:00Z"}
    refused(sqlite_shop.http.post("/offers/flights/void", json=span), 422, "Swap")


@pytest.mark.parametrize("learner", [{"type": "adaptive"}, CONFIDENCE], ids=["adaptive", "confidence"])
def test_purged_quotes_live_on_as_the_prior(service, shop, skip_ahead, learner):
    shop.put(learner=learner)
    shop.trade(500, rounds=3, fare=220)
    skip_ahead(10 * 86_400)
    shop.trade(300, fare=220)
    before, profit = shop.chance(180), shop.report()["profit"]
    for _ in range(2):
        purge(service.database, service.offer_key(shop), service.database.now() - DAY)
    refused(shop.http.get("/quotes/q1"), 404)
    assert len(exported_quotes(shop)) == 300
    shop.put(learner=learner, covariates=WIDER)
    assert (shop.refit(full=True)["learned"], shop.report()["profit"]) == (1800, profit)
    assert shop.chance(180) == pytest.approx(before, abs=0.02)
    shop.put(learner={"type": "adaptive"})
    assert shop.status()["learned"] == 1800


def test_a_full_fit_from_a_checkpoint_equals_one_from_the_start(shop, monkeypatch):
    monkeypatch.setattr(fitting, "CELLS_A_BATCH", 20_000)
    ok(shop.upload("fare_price,fare_bought\n" + "100,yes\n200,no\n" * 1200))
    shop.trade(2500, rounds=2)
    assert shop.refit(full=True)["learned"] == 7400
    from_checkpoint = shop.chance()
    shop.put(covariates=dict(reversed(OFFER["covariates"].items())))
    assert shop.status()["learned"] == 7400
    assert shop.chance(covariates=CUSTOMER) == pytest.approx(from_checkpoint, abs=0.005)
