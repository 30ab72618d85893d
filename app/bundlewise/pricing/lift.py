"""The lift over a holdout, with an interval that allows for customers who come more than once."""

import math

from scipy import special

from bundlewise.pricing.data import Floats


def lift_interval(quotes: Floats, profits: Floats) -> tuple[float, float, float] | None:
    """The relative gain in profit per quote, and Fieller's 95% interval for it.

    Both arrays are sums by (stratum, arm, cluster), with the learner as arm 0 and the holdout as arm 1. Arms
    are compared within strata, which are weighed by their size. None if the holdout's profit is not clearly
    above zero, since a ratio to it then means nothing.
    """
    compared = (quotes.sum(axis=2) > 0).all(axis=1)
    quotes, profits = quotes[compared], profits[compared]
    clusters = int((quotes.sum(axis=0) > 0).sum(axis=1).min())
    if clusters < 2:
        return None
    counts = quotes.sum(axis=2, keepdims=True)
    means = profits.sum(axis=2, keepdims=True) / counts
    weights = counts.sum(axis=1, keepdims=True) / counts.sum()
    learner, holdout = (weights * means).sum(axis=(0, 2))
    influence = (weights * (profits - quotes * means) / counts).sum(axis=0)
    spread = influence @ influence.T * clusters / (clusters - 1) * special.stdtrit(clusters - 1, 0.975) ** 2
    # The ratios r for which `learner - r * holdout` is not clearly different from zero.
    a, b, c = holdout**2 - spread[1, 1], learner * holdout - spread[0, 1], learner**2 - spread[0, 0]
    if holdout <= 0 or a <= 0:
        return None
    half_width = math.sqrt(max(b * b - a * c, 0))
    return float(learner / holdout - 1), float((b - half_width) / a - 1), float((b + half_width) / a - 1)
