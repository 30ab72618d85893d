import numpy as np
import pytest

from bundlewise.pricing.lift import lift_interval, share_is_wrong


def sums_of(random, held, visits, profits, forecasts):
    """Customers come in order, and these are the sums after each hundredth of them."""
    cells = np.arange(len(held)) * 100 // len(held) * 128 + held * 64 + random.integers(64, size=len(held))
    sums = [np.bincount(cells, visits * each, 12_800) for each in (1, profits, forecasts)]
    return np.reshape(sums, (3, 100, 1, 2, 64)).cumsum(axis=1).swapaxes(0, 1)


def test_arms_are_compared_within_strata():
    # Both arms earn the same in each stratum, but the holdout was large only while business was good.
    quotes = np.array([[900, 100], [500, 500]])[:, :, None] * np.ones(64)
    lift = lift_interval(quotes, quotes * np.array([1, 10])[:, None, None], 0 * quotes)
    assert lift == pytest.approx((0, 0, 0, 0), abs=1e-6)


@pytest.mark.parametrize(
    ("conversion", "holdout", "customers"), [(0.03, 0.5, 20_000), (0.5, 0.1, 2000), (0.02, 0.98, 5000)]
)
def test_the_interval_holds_at_every_look_when_customers_come_back(conversion, holdout, customers):
    random, missed = np.random.default_rng(0), 0
    for _ in range(100):
        held, visits = random.random(customers) < holdout, random.integers(1, 9, customers)
        profits = (random.random(customers) < conversion) * np.where(held, 100, 120)
        lifts = [lift_interval(*each) for each in sums_of(random, held, visits, profits, 0)[::3]]
        missed += any(lift and not lift.low <= 0.2 <= lift.high for lift in lifts)
    assert missed <= 5


def test_forecasts_narrow_it_and_quotes_needed_says_when_it_reaches_5_percent():
    random, count = np.random.default_rng(0), 400_000
    held, chance = random.random(count) < 0.5, random.choice([0.01, 0.6], count, p=[0.9, 0.1])
    profits = 100 * (random.random(count) < chance)
    plain, adjusted = (
        sums_of(np.random.default_rng(1), held, np.ones(count), profits, each) for each in (0, 70 * chance)
    )
    wide, narrow = lift_interval(*plain[-1]), lift_interval(*adjusted[-1])
    assert (narrow.high - narrow.low) / (wide.high - wide.low) == pytest.approx(0.72, abs=0.1)
    assert narrow.quotes_needed == 0
    then = lift_interval(*adjusted[9 + round(lift_interval(*adjusted[9]).quotes_needed / 4000)])
    assert (then.high - then.low) / 2 == pytest.approx(0.05, abs=0.01)


def test_there_is_no_lift_without_a_holdout_that_earns():
    quotes = np.ones((1, 2, 64))
    assert lift_interval(quotes, quotes * [[1], [0]], 0 * quotes) is None
    assert lift_interval(quotes * [[1], [0]], quotes, 0 * quotes) is None
    assert lift_interval(quotes[:0], quotes[:0], quotes[:0]) is None


@pytest.mark.parametrize("left", [0, 0.05, -0.05], ids=["nothing", "little", "sales below cost"])
def test_a_collapse_is_proven_from_a_few_sales_of_the_holdout_and_stays_so(left):
    random, count = np.random.default_rng(0), 50_000
    held = random.random(count) < 0.05
    profits = (random.random(count) < 0.05 * np.where(held, 1, abs(left))) * np.where(held | (left > 0), 100, -100)
    for sums in sums_of(random, held, np.ones(count), profits, 0)[9:]:
        lift = lift_interval(*sums)
        assert lift.low <= left - 1 <= lift.high < 0


@pytest.mark.parametrize("holdout", [0.01, 0.1])
def test_a_small_holdouts_lucky_sales_are_no_collapse(holdout):
    random, count, alarms = np.random.default_rng(0), 3000, 0
    for _ in range(100):
        held, visits = random.random(count) < holdout, random.integers(1, 9, count)
        profits = (random.random(count) < 0.03) * random.lognormal(5, 1, count)
        lifts = [lift_interval(*each) for each in sums_of(random, held, visits, profits, 0)[::5]]
        alarms += any(lift and lift.high < 0 for lift in lifts)
    assert alarms == 0


def test_a_wrong_share_is_told_from_customers_who_ask_often():
    random = np.random.default_rng(0)
    for _ in range(50):
        held, visits = random.random(5000) < 0.1, random.zipf(2, 5000)
        assert not any(share_is_wrong(each[0, 0], 0.1) for each in sums_of(random, held, visits, 0, 0))
    assert share_is_wrong(sums_of(random, random.random(5000) < 0.07, np.ones(5000), 0, 0)[-1, 0, 0], 0.1)
