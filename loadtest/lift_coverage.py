"""Whether the lift's interval holds the true lift, with the service's own tallies but no server."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from bundlewise.research import load_market, run_trial
from bundlewise.service import outcomes
from bundlewise.service.reports import lift_of
from bundlewise.service.tallying import PERIODS, period_changes
from bundlewise.simulator.crowd import draw_crowd
from bundlewise.store.quotes import Quote
from loadtest.figures import show

RUNS, CUSTOMERS, HOLDOUT = 200, 5000, 0.1
MARKET = load_market("airline")
PRODUCTS = {"fare": [0] * 4, "bag": [0] * 4}


def covers(seed):
    """Each customer comes one to three times and decides alike each time, so their quotes are not independent."""
    trial, crowd = (
        run_trial(MARKET, customers=CUSTOMERS, seed=seed, refit_every=500),
        draw_crowd(MARKET, CUSTOMERS, seed),
    )
    random = np.random.default_rng([seed, 3])
    visits, hashes = random.integers(1, 4, CUSTOMERS), random.integers(2**63, size=CUSTOMERS)
    held = hashes < HOLDOUT * 2**63
    subset = np.where(held, 0, trial.bundled)
    prices = np.where(held[:, None], crowd.amounts("list_price"), np.round(100 * trial.prices))
    bought, quotes = crowd.decisions(np.arange(CUSTOMERS), subset, prices), []
    for who in range(CUSTOMERS):
        keys = ["bundle"] if subset[who] else ["fare", "bag"]
        shown = {key: int(price) for key, price in zip(keys, prices[who], strict=False)}
        reading = outcomes.encode([bool(each == 1) for each in bought[who, : len(keys)]])
        source = "holdout" if held[who] else "learner"
        quote = Quote(1, "", 1, 0, 0, 0, int(hashes[who]), source, HOLDOUT, 0, {}, PRODUCTS, shown, [], reading=reading)
        quotes += [quote] * visits[who]
    (tally,) = period_changes(added=quotes)[PERIODS[-1]].values()
    lift = lift_of(tally.arms)
    return lift.low <= (visits @ trial.profit) / (visits @ trial.list_profit) - 1 <= lift.high


def lift_coverage(options):
    """The lift's 95% interval, in process"""
    with ProcessPoolExecutor(options.jobs) as pool:
        show(
            f"% of {RUNS} runs in which it holds the true lift",
            100 * np.mean(list(pool.map(covers, range(RUNS)))),
            ">=",
            90,
        )
