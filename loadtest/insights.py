"""Checks the intervals of the insights against a market's truth."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from bundlewise.offers.offer import Offer
from bundlewise.pricing import learners
from bundlewise.pricing.data import Observations
from bundlewise.reports.effects import Effects
from bundlewise.research import load_market, run_trial
from bundlewise.simulator.crowd import draw_crowd
from bundlewise.simulator.market import evaluate
from loadtest.figures import show

MARKETS, SIZES, RECENT = ("airline", "curved", "routes", "tiers"), (5000, 20_000), 2000


def fits(name, seed):
    """For each size: the market, a full fit to so many customers at learned prices, and the latest of them."""
    market = load_market(name)
    trial, offer = run_trial(market, customers=SIZES[-1], seed=seed, refit_every=250), Offer.new(market.offer)
    people, times = draw_crowd(market, SIZES[-1], seed).covariates, np.arange(SIZES[-1])
    reference = np.tile(np.array(offer.usual_terms.references, float), (len(people), 1))
    prices = trial.prices * offer.money.unit
    rows = Observations(offer.encoding.matrix(people), reference, trial.bundled, prices, trial.bought, times, times < 0)
    return [
        (market, learners.untrained(offer.design).learn(rows[:size]), people[size - RECENT : size]) for size in SIZES
    ]


def intervals(market, learner, people):
    """Each interval's kind, its truth and its two ends."""
    effects, covariates = Effects(Offer.new(market.offer), learner, people), market.offer.covariates
    columns = {name: np.array([each[name] for each in people]) for name in covariates}
    columns |= {name: columns[name].astype(int) for name, each in covariates.items() if each.type == "id"}

    def worth(product, **changes):
        valuation, changed = (
            market.valuations[product],
            columns | {a: np.full(len(people), b) for a, b in changes.items()},
        )
        own = evaluate(valuation, changed, len(people), 1 + list(market.valuations).index(product)).mean()
        return own + (worth(valuation.includes, **changes) if valuation.includes else 0)

    found = []
    for effect in effects.of_changes():
        name, value = effect.covariate, effect.change.partition(",")[0]
        for product, amount in effect.willingness_to_pay.items():
            match (covariate := covariates[name]).type:
                case "number":
                    truth = worth(product, **{name: covariate.max}) - worth(product, **{name: covariate.min})
                case "boolean":
                    truth = worth(product, **{name: True}) - worth(product, **{name: False})
                case "category":
                    truth = worth(product, **{name: value}) - worth(product)
                case "id":
                    each_id = [worth(product, **{name: each}) for each in range(market.customers[name].ids)]
                    truth = each_id[int(value)] - np.mean(each_id)
            found.append(("effects", truth, amount.low, amount.high))
        found.append(("intent", 0, effect.intent.low, effect.intent.high))  # everyone shops in these markets
    for curve in effects.of_numbers():
        for product, band in curve.willingness_to_pay.items():
            truths = [worth(product, **{curve.covariate: value}) - worth(product) for value in curve.values]
            found += [("curves", *each) for each in zip(truths, band.low, band.high, strict=True)]
    return found


def shares(found):
    """The percentage of intervals that cover the truth, and that of absent effects which are shown as sure."""
    truth, low, high = np.array([each[1:] for each in found]).T
    is_covered = (low - 1e-6 <= truth) & (truth <= high + 1e-6)
    return 100 * is_covered.mean(), 100 * np.mean(~is_covered[np.abs(truth) < 1e-6])


def _at_each_size(name, seed):
    return [intervals(*each) for each in fits(name, seed)]


def insights(options):
    """The 95% intervals of what covariates do, against the truth"""
    with ProcessPoolExecutor(options.jobs) as pool:
        for name in MARKETS:
            runs = list(pool.map(_at_each_size, [name] * options.seeds, range(100, 100 + options.seeds)))
            for size, by_seed in zip(SIZES, zip(*runs, strict=True), strict=True):
                covered, false = shares(found := [each for run in by_seed for each in run])
                show(f"{name} at {size:,}: % that cover the truth", covered, ">=", 90, f"of {len(found)}")
                show("  % of absent effects that are shown as sure", false, "<=", 10)
