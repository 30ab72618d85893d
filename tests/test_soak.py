import numpy as np
import pytest

from loadtest.memory import keeps_rising

TIME = np.linspace(0, 1, 600)


@pytest.mark.parametrize(
    ("megabytes", "expected"),
    [
        (100 + 10 * TIME, True),
        (100 + 4 * np.floor(6 * TIME), True),
        (130 - 30 * np.exp(-20 * TIME) + 10 * TIME, True),
        (100 + 40 * TIME**3, True),
        (100 + 0 * TIME, False),
        (130 - 30 * np.exp(-4 * TIME), False),
        (100 + 20 * (TIME > 0.7), False),
        (100 + 80 * TIME * (np.arange(600) % 10 == 9), False),
    ],
    ids=["a leak", "in steps", "after a warm-up", "ever faster", "flat", "levelling off", "one step", "brief peaks"],
)
def test_a_leak_is_told_from_memory_that_levels_off(megabytes, expected):
    assert keeps_rising(megabytes + np.random.default_rng(0).normal(0, 0.3, 600)) == expected
