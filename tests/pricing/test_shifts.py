"""The test for shifts in demand, on outcomes whose log-odds are off by a known amount."""

import numpy as np
import pytest
from scipy.special import expit

from bundlewise.pricing.data import Observations
from bundlewise.pricing.training import REST_AFTER_SHIFT, THRESHOLD, ShiftTest


def after(test, count, move):
    """Sales are spread evenly, so that chance has no say."""
    bought, time = np.diff(np.floor(np.arange(count + 1) * expit(move)))[:, None], np.arange(count)
    rows = Observations(bought, bought, time, bought, bought, time, time < 0)
    return test.after(rows, np.full((count, 1), 0.5))


@pytest.mark.parametrize(("first_move", "is_sooner"), [(0.25, True), (1.5, False)], ids=["a drift", "a shock"])
def test_the_next_step_of_a_drift_is_noticed_sooner_than_the_first(first_move, is_sooner):
    _, usual = after(ShiftTest(rest=REST_AFTER_SHIFT), 5000, 0.25)
    test, _ = after(ShiftTest(rest=0), 5000, first_move)
    _, second = after(test, 5000, 0.25)
    assert second.noticed < 0.6 * usual.noticed if is_sooner else second == usual


def test_a_drift_is_forgotten_as_the_calm_lasts():
    test, _ = after(ShiftTest(rest=0), 5000, 0.25)
    thresholds = [test.threshold]
    for _ in range(3):
        test, shift = after(test, 10_000, 0.0)
        thresholds.append(test.threshold)
        assert shift is None
    assert (np.diff(thresholds) > 0).all()
    assert ShiftTest(rows_since_drift=10**7).threshold == THRESHOLD
