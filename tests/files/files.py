"""History files for tests, and what to expect of them."""

from pathlib import Path

import numpy as np
from scipy.special import expit

from tests.support.shop import ok

RANDOM = np.random.default_rng(0)
PRICES = RANDOM.integers(80, 240, 600)
BOUGHT = 1 * (RANDOM.random(600) < expit((160 - PRICES) / 30))
MOOD = RANDOM.integers(2, size=600)
IN_A_MOOD = 1 * (RANDOM.random(600) < 0.2 + 0.6 * MOOD)


def file(**columns):
    columns = {"fare_price": PRICES, "fare_bought": BOUGHT} | columns
    rows = zip(*(np.broadcast_to(each, 600) for each in columns.values()), strict=True)
    return "\n".join([",".join(columns), *(",".join(map(str, row)) for row in rows)]) + "\n"


def first(content, rows):
    return "".join(content.splitlines(keepends=True)[: 1 + rows])


def as_imported(rows):
    """An export's rows, as they come out again once they have been imported."""
    return [row | {"source": "import", "holdout": "", "held_out_by": "", "held_out_with": ""} for row in rows]


def codes(response):
    return [each["code"] for each in ok(response)["findings"]]


def faulty(name):
    return (Path(__file__).with_name("faulty") / f"{name}.csv").read_bytes()
