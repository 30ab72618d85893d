"""The regularised maximum-likelihood estimate of one product's θ, constrained to the ball."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bundlewise.pricing.data import Floats
from bundlewise.pricing.laws import LAWS
from bundlewise.pricing.learner import Evidence, Noise

MOST_STEPS = 100
SETTLED = 1e-10


@dataclass(frozen=True)
class Sales:
    """A data set D: the customers who were offered one product."""

    x: Floats
    prices: Floats
    bought: Floats


@dataclass(frozen=True)
class Estimate:
    theta: Floats
    gram: Floats  # the sum of xx': the design matrix without λI
    evidence: Evidence

    @classmethod
    def none(cls, dimension: int) -> "Estimate":
        return cls(np.zeros(dimension), np.zeros((dimension, dimension)), Evidence.none(dimension))


def estimate(before: Estimate, sales: Sales, noise: Noise, penalty: Evidence, bound: float) -> Estimate:
    """Newton's method, with each step solved within the ball.

    From `Estimate.none` this is the paper's estimate. Otherwise the earlier rows enter to second order.
    """
    law, earlier = LAWS[noise.law], before.evidence + penalty
    # With this sign, every outcome has the likelihood survival(z).
    signed = np.where(sales.bought == 1, 1.0, -1.0) / noise.scale

    def z(theta: Floats) -> Floats:
        return signed * (sales.prices - sales.x @ theta)

    theta = before.theta * (bound / max(bound, float(np.linalg.norm(before.theta))))
    for _ in range(MOST_STEPS):
        here = z(theta)
        gradient = (signed * law.hazard(here)) @ sales.x
        information = (sales.x.T * law.curvature(here)) @ sales.x / noise.scale**2
        evidence = Evidence.around(theta, gradient, information)
        step = peak_in_ball(evidence + earlier, bound) - theta
        if (evidence + earlier).gain(theta, step) < SETTLED:
            break
        value = law.log_survival(here).sum()
        for _ in range(50):
            if law.log_survival(z(theta + step)).sum() - value + earlier.gain(theta, step) > 0:
                theta = theta + step
                break
            step = step / 2
        else:
            break
    return Estimate(theta, before.gram + sales.x.T @ sales.x, before.evidence + evidence)


def peak_in_ball(quadratic: Evidence, bound: float) -> Floats:
    """The θ of length at most `bound` at which a concave quadratic is highest."""
    curvatures, axes = linalg.eigh(quadratic.information)
    pull = axes.T @ quadratic.pull
    # The floor keeps rounding error from setting θ along axes of which the data say nothing.
    floor = max(1e-12 * curvatures[-1], 1e-12 / bound**2)
    curvatures = np.maximum(curvatures, floor)
    # The multiplier rises to the constraint's from below (Moré and Sorensen's iteration).
    multiplier = 0.0
    for _ in range(MOST_STEPS):
        theta = pull / (curvatures + multiplier)
        length = float(np.linalg.norm(theta))
        if length <= bound * (1 + 1e-12):
            break
        multiplier += (length / bound - 1) * length**2 / float(theta @ (theta / (curvatures + multiplier)))
    return np.asarray(axes @ theta * (bound / max(bound, length)))


def norms(x: Floats, inverse: Floats) -> Floats:
    """Returns each row's norm under an inverse design matrix."""
    return np.asarray(np.sqrt(np.maximum(((x @ inverse) * x).sum(axis=1), 0)))


def running_norms(x: Floats, sampled: Floats, design_matrix: Floats) -> Floats:
    """‖x_t‖ in the inverse of the design matrix as it stood before t. Only sampled rows add to it."""
    inverse = linalg.inv(design_matrix)
    squares = np.empty(len(x))
    for t, row in enumerate(x):
        direction = inverse @ row
        squares[t] = row @ direction
        if sampled[t]:
            inverse -= np.outer(direction, direction / (1 + squares[t]))
    return np.sqrt(squares)
