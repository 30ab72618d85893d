"""The comparison with a holdout. Its intervals hold however often they are looked at, and when customers come back.

They are normal-mixture confidence sequences (Robbins; Howard, Ramdas, McAuliffe and Sekhon). Arrays are sums by
(stratum, arm, cluster), with the learner as arm 0 and the holdout as arm 1.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from bundlewise.pricing.data import Floats

# This is the mixture's deviation. Intervals are tightest when they can just detect a lift of this size.
LIKELY_LIFT = 0.07
LIFT_TO_TELL = 0.05
CLUSTERS = 64  # customers are hashed into these; tallies store them
QUOTES_TO_TRUST = 200
RISK, RISK_OF_A_WRONG_SHARE, RISK_OF_A_FALSE_COLLAPSE = 0.05, 0.001, 0.001


class Interval(NamedTuple):
    estimate: float
    low: float
    high: float
    quotes_needed: int


def lift_interval(quotes: Floats, profits: Floats, forecasts: Floats) -> Interval | None:
    """The relative gain in profit per quote.

    Arms are compared within strata, which are weighed by their size. None if the holdout's profit is not clearly
    above zero, since a ratio to it then means nothing, unless the learner's is clearly lower still.
    """
    compared = (quotes.sum(axis=2) > 0).all(axis=1)
    quotes, profits, forecasts = quotes[compared], profits[compared], forecasts[compared]
    clusters = int((quotes.sum(axis=0) > 0).sum(axis=1).min())
    if clusters < 3:
        return None
    usual = _fieller_interval(quotes, profits, forecasts, clusters)
    return usual if usual and usual.high < 0 else _collapse(quotes, profits) or usual


def lift_of_units(strata: Sequence[Floats]) -> Interval | None:
    """The relative gain in profit where each unit, such as a date, is one observation.

    A stratum has a row for each unit: 1 if it was held out, its requests, its profit, and its worth at list prices.
    Profit is adjusted by that worth. It levels off where stock runs out, and so the logarithm is taken.
    """
    if not strata:
        return None
    units, stratum = np.concatenate(strata), np.repeat(np.arange(len(strata)), [len(each) for each in strata])
    held_out, requests, profit, worth = units.T
    sums = np.zeros((3, len(strata), 2, len(units)))
    measures = np.ones(len(units)), profit, abs(profit.mean()) * np.log(worth + 0.1 * worth.mean())
    sums[:, stratum, held_out.astype(int), np.arange(len(units))] = measures
    lift = lift_interval(*sums)
    return lift and lift._replace(quotes_needed=int(float(f"{lift.quotes_needed * requests.mean():.2g}")))


def _fieller_interval(quotes: Floats, profits: Floats, forecasts: Floats, clusters: int) -> Interval | None:
    counts, freedom = quotes.sum(axis=(0, 2)), clusters - 2
    (learner, holdout), influence = _adjusted(quotes, profits, forecasts)
    if holdout <= 0:
        return None
    spread = influence @ influence.T * clusters / freedom
    spread += np.diag(_unseen_variance(spread.diagonal(), counts, holdout))
    error = math.sqrt(max(spread[0, 0] + spread[1, 1] - 2 * spread[0, 1], 0)) / holdout
    spread *= errors_allowed(error, freedom, RISK) ** 2
    # The ratios r for which `learner - r * holdout` is not clearly different from zero.
    a, b, c = holdout**2 - spread[1, 1], learner * holdout - spread[0, 1], learner**2 - spread[0, 0]
    if a <= 0:
        return None
    half_width = math.sqrt(max(b * b - a * c, 0))
    ratios = learner / holdout, (b - half_width) / a, (b + half_width) / a
    estimate, low, high = (float(each - 1) for each in ratios)
    return Interval(estimate, low, high, _quotes_needed(counts.sum(), error))


def _collapse(quotes: Floats, profits: Floats) -> Interval | None:
    """Detects a clear loss from how sales split between the arms, when the holdout has too few for the usual interval.

    The bound is that of a beta-binomial mixture. Sales differ in size, so they are counted in typical ones.
    """
    (learner, holdout), influence = _means(quotes, profits)
    counts = quotes.sum(axis=2)
    parts = profits[:, 1] * (counts.sum(axis=1) / counts.sum() / counts[:, 1])[:, None]  # of the holdout's mean
    by_cluster = parts.sum(axis=0)
    if holdout <= 0 or (held_sales := holdout**2 / (by_cluster @ by_cluster)) < 1:
        return None
    # What a sale adds to the learner's mean: as much as one of the holdout's would, or more if its own are larger.
    step = np.abs(parts).sum(axis=1) @ (counts[:, 1] / counts[:, 0]) / held_sales
    if learner > 0:
        step = max(step, influence[0] @ influence[0] / learner)
    sales = max(learner, 0) / step + 1  # one more, since it may have had none to show their size
    log_mixture = math.lgamma(held_sales + 1) + math.lgamma(sales + 1) - math.lgamma(held_sales + sales + 2)
    most_odds = math.expm1(-(log_mixture + math.log(RISK_OF_A_FALSE_COLLAPSE)) / held_sales)
    ratio, high = float(learner / holdout), float(most_odds * step * held_sales / holdout)
    if high >= 1:
        return None
    low = 0.0 if ratio >= 0 else 2 * ratio - high  # only sales below cost can lose more than everything
    return Interval(ratio - 1, low - 1, high - 1, _quotes_needed(counts.sum(), held_sales**-0.5))


def _quotes_needed(so_far: float, error: float) -> int:
    needed = max(so_far * ((error / _error_that_tells()) ** 2 - 1), 0)
    return int(float(f"{math.ceil(needed):.2g}"))


def share_is_wrong(quotes: Floats, chance: float) -> bool:
    """Whether the holdout's share of one stratum is clearly not `chance`."""
    by_cluster, total = quotes.sum(axis=0), quotes.sum()
    if not total:
        return False
    # A customer's quotes share an arm. The more they come back, the more the clusters differ in size.
    variance = chance * (1 - chance) * max(total, len(by_cluster) * by_cluster.var(ddof=1))
    error = math.sqrt(variance) / (total * min(chance, 1 - chance))
    allowed = errors_allowed(error, len(by_cluster) - 1, RISK_OF_A_WRONG_SHARE)
    return bool(abs(quotes[1].sum() - chance * total) > allowed * math.sqrt(variance))


def errors_allowed(error: float, freedom: int, risk: float) -> float:
    """Returns the bound, in standard errors, that an estimate ever crosses with probability `risk`.

    `error` is relative, and is estimated with `freedom` degrees of freedom.
    """
    information = (LIKELY_LIFT / max(error, 1e-9)) ** 2
    return math.sqrt(freedom * math.expm1(math.log((1 + information) / risk**2) / freedom) * (1 + 1 / information))


def _adjusted(quotes: Floats, profits: Floats, forecasts: Floats) -> tuple[Floats, Floats]:
    """Returns each arm's mean profit and each cluster's influence, with forecasts as a control variate."""
    (means, influence), (expected, of_expected) = _means(quotes, profits), _means(quotes, forecasts)
    shares = quotes.sum(axis=(0, 2)) / quotes.sum()
    gaps, expected_gaps = influence[0] - influence[1], of_expected[0] - of_expected[1]
    if np.abs(expected_gaps).max() <= 1e-9 * np.abs(expected).max():
        return means, influence
    slope = np.clip(gaps @ expected_gaps / (expected_gaps @ expected_gaps), 0, 2)
    return means - slope * (expected - shares @ expected), influence - slope * (of_expected - shares @ of_expected)


def _unseen_variance(variances: Floats, counts: Floats, holdout: float) -> Floats:
    """An arm in which few have bought, or few have not, seems to vary less than it does.

    So each is drawn towards the other's variance a quote, if that is larger. The learner's, which may have no sale
    at all, also gets that of one more.
    """
    per_quote = variances * counts
    unseen = np.maximum(per_quote[::-1] - per_quote, 0) / counts * QUOTES_TO_TRUST / (counts + QUOTES_TO_TRUST)
    unseen[0] += (per_quote[1] / holdout / counts[0]) ** 2
    return unseen


def _means(quotes: Floats, sums: Floats) -> tuple[Floats, Floats]:
    counts = quotes.sum(axis=2, keepdims=True)
    means, weights = sums.sum(axis=2, keepdims=True) / counts, counts.sum(axis=1, keepdims=True) / counts.sum()
    return (weights * means).sum(axis=(0, 2)), (weights * (sums - quotes * means) / counts).sum(axis=0)


@cache
def _error_that_tells() -> float:
    error = LIFT_TO_TELL
    for _ in range(10):
        error = LIFT_TO_TELL / errors_allowed(error, CLUSTERS - 2, RISK)
    return error
