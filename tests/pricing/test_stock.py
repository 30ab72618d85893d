"""The forecast, the cancellations and the bid prices, against known truths."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, softmax

from bundlewise.deciding.limits import as_array
from bundlewise.pricing.adaptive.model import Model
from bundlewise.pricing.adaptive.policy import ThompsonPolicy
from bundlewise.pricing.lift import lift_of_units
from bundlewise.pricing.stock.bids import NO_BID_PRICES
from bundlewise.pricing.stock.cancellations import Cancellations
from bundlewise.pricing.stock.choice import fit_choice
from bundlewise.pricing.stock.forecast import forecast
from bundlewise.pricing.stock.shoppers import StandIns
from bundlewise.pricing.stock.traffic import CLASSES, class_of
from tests.support.arrays import usual_parameters
from tests.support.visits import OFFER, requests, solved, traffic_of, visits


def test_each_dates_level_and_the_booking_curve_are_learned():
    random = np.random.default_rng(0)
    time, date = requests(random, 300 * random.lognormal(0, 0.4, 90))
    traffic = traffic_of(time, date, now=70)
    to_come, dates = forecast(traffic).to_come.sum(axis=1), np.array(traffic.ids, int)
    came, is_near = np.bincount(date[time > 70], minlength=90)[dates], (dates > 45) & (dates < 60)
    assert to_come[is_near].sum() == pytest.approx(came[is_near].sum(), rel=0.08)
    assert np.abs(to_come / np.maximum(came, 1) - 1)[is_near].mean() < 0.15
    assert not to_come[dates < 40].any()


def test_an_early_rush_that_never_lasts_is_not_projected():
    random = np.random.default_rng(0)
    time, date = requests(random, np.full(120, 200))
    early_date = np.arange(120).repeat(random.poisson(40 * random.exponential(size=120)))
    time, date = np.r_[time, early_date + random.uniform(0, 3, len(early_date))], np.r_[date, early_date]
    traffic = traffic_of(time, date, now=100)
    dates = np.array(traffic.ids, int)
    is_young = (dates > 90) & (dates < 97)
    truth = 200 * stats.beta.cdf((dates[is_young] + 30 - 100) / 30, 0.9, 1.5)
    assert forecast(traffic).to_come.sum(axis=1)[is_young] == pytest.approx(truth, rel=0.2)


def test_a_group_that_sends_a_request_for_each_member_is_forecast_like_one_party():
    time, date = requests(np.random.default_rng(0), np.full(90, 20))
    alone = forecast(traffic_of(time, date, now=70))
    in_groups = forecast(traffic_of(time.repeat(10), date.repeat(10), now=70))
    assert in_groups.to_come.sum(axis=1) == pytest.approx(10 * alone.to_come.sum(axis=1), rel=0.05)
    assert in_groups.deviation == pytest.approx(alone.deviation, rel=0.05)


def test_the_latest_group_does_not_stand_in_for_all_who_are_to_come():
    asked, linear = visits(np.linspace(0, 10, 100), np.zeros(100, int)), usual_parameters(OFFER)
    asked.use_units[-12:] = 2
    policy = ThompsonPolicy(Model.plain(linear), linear[None])
    stand_ins = StandIns(asked, policy, fit_choice(asked), np.array([0]), np.ones((1, CLASSES)), tax=1.0)
    assert stand_ins.units.tolist() == [[2] * 4 + [1] * 8]


def test_cancellations_are_expected_by_the_age_of_a_booking():
    random = np.random.default_rng(0)
    time, date = requests(random, np.full(90, 300))
    cancelled_at = np.where(random.random(len(time)) < 0.4, time + random.exponential(1, len(time)), np.nan)
    cancellations = Cancellations(traffic_of(time, date, now=80, bought=True, cancelled_at=cancelled_at))
    assert cancellations.staying[class_of(np.array([20.0]))] == pytest.approx(0.6, abs=0.07)
    old_bookings = np.eye(len(cancellations.staying))[class_of(np.array([28.0]))]
    assert cancellations.returning(old_bookings, np.array([10.0])) < 0.06


@pytest.mark.parametrize("left", [5, 20, 60])
def test_bid_prices_are_near_those_of_the_exact_dynamic_programme(left):
    time, date = requests(np.random.default_rng(0), np.full(200, 400))
    traffic, linear = traffic_of(time, date, now=190.9), usual_parameters(OFFER)
    policy = ThompsonPolicy(Model.plain(linear), linear[None])
    prices = solved(traffic, policy).bid_prices
    visitors = round(forecast(traffic).to_come[traffic.ids.index(b"175")].sum())

    fares, terms = np.linspace(6000, 32_000, 400)[:, None], as_array(OFFER.usual_terms, OFFER)
    chances = policy.demand(np.ones((400, 1)), np.full((400, 1), terms[0, 0])).probabilities(np.zeros(400, int), fares)
    values = np.zeros(left + 1)
    for _ in range(visitors):
        values[1:] += (chances * (fares - np.diff(values))).max(axis=0).clip(0)
    assert prices.bid(prices.rows["175"], left) == pytest.approx(values[-1] - values[-2], rel=0.12)
    assert (np.diff(prices.curves) <= 0).all()


@pytest.mark.parametrize("nights", [2, 4, 7])
def test_the_bid_prices_of_long_stays_settle_and_stay_still(nights):
    time, date = requests(np.random.default_rng(0), np.full(120, 600 // nights))
    linear, prices, found = usual_parameters(OFFER), NO_BID_PRICES, []
    policy = ThompsonPolicy(Model.plain(linear), linear[None])
    for _ in range(4):
        traffic = traffic_of(time, date, now=100.9, nights=nights)
        prices = solved(traffic, policy, prices).bid_prices
        found.append(np.mean([prices.bid(prices.rows[str(night)], 50) for night in range(88, 96)]))
    assert found[0] > 1000
    assert found[1:] == pytest.approx([found[0]] * 3, rel=0.05)


def test_the_choice_between_items_is_recovered():
    random, count = np.random.default_rng(0), 4000
    prices = 15_000 * random.uniform(0.8, 1.2, (count, 2))
    chosen = 1 * (random.random(count) < softmax([0, 1] - 8 * prices / 15_000, axis=1)[:, 1])
    choice = fit_choice(visits(np.zeros(count), np.zeros(count, int), items=2, prices=prices, chosen=chosen))
    assert choice.elasticity == pytest.approx(8, rel=0.1)
    assert choice.effects[2.0] - choice.effects[1.0] == pytest.approx(1, abs=0.15)


def test_the_lift_of_dates_covers_the_truth_where_they_differ_widely():
    random, covered = np.random.default_rng(0), 0
    for _ in range(200):
        busy, held_out = 300 * random.lognormal(0, 0.5, 100), random.random(100) < 0.3
        at_list = np.minimum(random.poisson(busy * 0.3), 100)
        learned = at_list * (1 + 0.4 * expit(busy / 100 - 3))
        lift = lift_of_units([np.c_[held_out, busy, np.where(held_out, at_list, learned), busy]])
        covered += lift.low < learned.sum() / at_list.sum() - 1 < lift.high
    assert covered >= 190


@pytest.mark.parametrize("first_day", [0, 5, 10, 15])
def test_one_day_without_requests_does_not_end_the_demand_of_a_new_offer(first_day):
    time = first_day + np.random.default_rng(0).uniform(0, 3, 300)

    def requests_a_day(now):
        traffic = traffic_of(time, np.zeros(300, int), now=now)
        traffic.spans[False] = [(first_day, now)]
        return forecast(traffic).to_come.sum() / (30 - now)

    assert requests_a_day(first_day + 4) > 0.4 * requests_a_day(first_day + 3)
