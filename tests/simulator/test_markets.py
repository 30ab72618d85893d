import json

import numpy as np
import pytest

from bundlewise.errors import BundlewiseError
from bundlewise.research import built_in_markets, confidence_learner, load_market, run_trial, with_offer
from bundlewise.simulator.crowd import draw_crowd
from bundlewise.simulator.market import BUILT_IN
from bundlewise.simulator.scoring import expected_profit, score

AIRLINE = json.loads((BUILT_IN / "airline.json").read_text())


@pytest.mark.parametrize(
    ("name", "clairvoyant", "list_share"),
    [
        ("airline", 113.3, 80.8),
        ("hotel", 16.12, 66.7),
        ("textbook", 0.869, 81.6),
        ("skewed", 107.2, 76.7),
        ("shock", 110.4, 78.3),
        ("three_extras", 123.0, 78.3),
        ("bundle_wins", 142.2, 73.2),
        ("unbundle_wins", 34.58, 90.0),
    ],
)
def test_the_clairvoyant_earns_the_reference_profit(name, clairvoyant, list_share):
    crowd = draw_crowd(load_market(name), 20_000, seed=0)
    scored = score(crowd, np.zeros(20_000, dtype=int), crowd.amounts("list_price"))
    assert scored.clairvoyant_profit.mean() == pytest.approx(clairvoyant, rel=0.01)
    assert 100 * scored.list_share == pytest.approx(list_share, abs=0.5)


@pytest.mark.parametrize("name", ["hotel", "skewed", "mixed_items", "intent", "curved", "routes", "attentive"])
@pytest.mark.parametrize("subset", [0, 1])
def test_customers_buy_as_the_score_expects(name, subset):
    crowd = draw_crowd(load_market(name), 100_000, seed=1)
    prices, costs, plan = crowd.amounts("list_price"), crowd.amounts("cost"), np.full(len(crowd), subset)
    if subset:
        prices[:, 1], costs[:, 0] = np.nan, costs.sum(axis=1)
    earned = np.nansum(crowd.decisions(np.arange(len(crowd)), plan, prices) * (prices - costs), axis=1)
    assert earned.mean() == pytest.approx(expected_profit(crowd, plan, prices).mean(), abs=4 * earned.std() / 316)


def test_every_built_in_market_loads():
    assert all(load_market(name).about for name in built_in_markets())


@pytest.mark.parametrize(("name", "least"), [("airline", 0.97), ("three_extras", 0.965), ("mixed_items", 0.97)])
def test_the_adaptive_learner_nears_the_clairvoyant_and_sees_no_shift(name, least):
    trial = run_trial(load_market(name), customers=6000)
    assert trial.share > least
    assert trial.shifts == []


@pytest.mark.parametrize("name", ["browsers", "intent", "well_priced"])
def test_the_start_does_no_harm_where_few_buy(name):
    trial = run_trial(load_market(name), customers=2000, refit_every=250)
    assert trial.profit.sum() > 0.97 * trial.list_profit.sum()


def test_a_list_price_that_is_far_too_low_is_soon_left_behind():
    market = load_market("airline")
    cheap = with_offer(market, focal=market.offer.focal.model_dump() | {"list_price": 70})
    trial = run_trial(cheap, customers=2000)
    assert trial.list_share < 0.7
    assert trial.profit[1000:].sum() > 0.95 * trial.clairvoyant_profit[1000:].sum()


@pytest.mark.parametrize(("name", "within"), [("shock", 200), ("bag_shock", 1500)])
def test_a_shock_is_found_where_it_happened(name, within):
    assert run_trial(load_market(name), customers=14_000).shifts == [pytest.approx(10_000, abs=within)]


def test_slow_drift_is_followed_although_some_plausible_model_would_excuse_each_step_of_it():
    """Single seeds differ by three points."""
    trials = [run_trial(load_market("drift"), seed=seed, refit_every=200) for seed in (1, 2, 3)]
    assert np.mean([len(trial.shifts) for trial in trials]) >= 3
    assert np.mean([trial.share for trial in trials]) > 0.97


@pytest.mark.parametrize("paper", [False, True], ids=["adaptive", "confidence"])
@pytest.mark.parametrize("name", ["bundle_wins", "unbundle_wins"])
def test_one_switch_happens_only_where_it_pays(name, paper):
    market = load_market(name)
    trial = run_trial(with_offer(market, learner=confidence_learner(market)) if paper else market, customers=4000)
    assert (trial.switched_at is not None) == (name == "bundle_wins")
    assert (trial.bundled == (np.arange(4000) >= (trial.switched_at or 4000))).all()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_population_market_is_read_however_it_was_saved(tmp_path, encoding):
    offer = AIRLINE["offer"] | {"covariates": {"city": {"type": "category", "values": ["Zürich", "Köln"]}}}
    market = json.dumps({"offer": offer, "population": "people.csv"}, ensure_ascii=False)
    (tmp_path / "market.json").write_text(market, encoding=encoding)
    (tmp_path / "people.csv").write_text("City;Fare Value;bag_value;bundle_value\nzürich;150,50;29,99;160\n", encoding)
    trial = run_trial(load_market(tmp_path / "market.json"), customers=10)
    assert trial.list_profit.tolist() == [150] * 10
    assert trial.share is None
    assert draw_crowd(load_market(tmp_path / "market.json"), 1, 0).covariates == [{"city": "Zürich"}]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"valuation": {}}, "Did you mean 'valuations'"),
        ({"customers": {}}, "add an entry for 'days_ahead'"),
        ({"shifts": [{"after": 1, "add": {"fair": 1}}]}, "Did you mean 'fare'"),
        ({"population": "people.csv"}, "in place of"),
        ({"shoppers": {"effects": {"business*weekned": 1}}}, "Did you mean 'weekend'"),
        ({"shoppers": {"curves": {"business": [[0, 1], [1, 2]]}}}, "shoppers.curves"),
        ({"customers": AIRLINE["customers"] | {"nights": {"ids": 5}}}, "only an id"),
    ],
)
def test_a_wrong_market_file_is_explained(tmp_path, change, words):
    (tmp_path / "market.json").write_text(json.dumps(AIRLINE | change))
    with pytest.raises(BundlewiseError, match=words):
        load_market(tmp_path / "market.json")


def test_a_list_price_that_is_far_too_high_is_soon_left_behind():
    trial = run_trial(load_market("overpriced"), customers=1000)
    assert trial.list_share < 0.3
    assert trial.profit[500:].sum() > 0.9 * trial.clairvoyant_profit[500:].sum()
