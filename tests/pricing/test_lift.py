import numpy as np
import pytest

from bundlewise.pricing.lift import lift_interval


def test_arms_are_compared_within_strata():
    # Both arms earn the same in each stratum, but the holdout was large only while business was good.
    quotes = np.array([[900, 100], [500, 500]])[:, :, None] * np.ones(64)
    assert lift_interval(quotes, quotes * np.array([1, 10])[:, None, None]) == pytest.approx((0, 0, 0), abs=1e-6)


def test_the_interval_covers_the_truth_when_customers_come_back():
    random, covered = np.random.default_rng(0), 0
    for _ in range(400):
        visits, arm, group = random.integers(1, 9, 2000), random.random(2000) < 0.2, random.integers(64, size=2000)
        profit = visits * (random.random(2000) < 0.3) * np.where(arm, 100, 120)
        sums = np.zeros((2, 1, 2, 64))
        for total, each in zip(sums, (visits, profit), strict=True):
            np.add.at(total[0], (arm.astype(int), group), each)
        _, low, high = lift_interval(*sums)
        covered += low <= 0.2 <= high
    assert 0.92 <= covered / 400 <= 0.98


def test_there_is_no_lift_without_a_holdout_that_earns():
    quotes = np.ones((1, 2, 64))
    assert lift_interval(quotes, quotes * [[1], [0]]) is None
    assert lift_interval(quotes * [[1], [0]], quotes) is None
    assert lift_interval(quotes[:0], quotes[:0]) is None
