"""What orders without a quote say of the focal product's price, taken into a posterior.

They cannot say how many looked, so the level of demand is left to the forecast. They do show how scarce the stock is,
and through the price tests an elasticity.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize
from scipy.special import expit, logit

from bundlewise.pricing.adaptive.fit import Posterior
from bundlewise.pricing.adaptive.model import linear_shape
from bundlewise.pricing.adaptive.prior import FOCAL_ODDS, margins_of
from bundlewise.pricing.data import REFERENCE, Floats
from bundlewise.pricing.demand import Demand
from bundlewise.pricing.learner import Design, Elasticity, Evidence

DemandOf = Callable[[Floats, Floats], Demand]  # from covariates and reference prices

MOST_FOR_SCARCITY = 0.3  # of the margin
ERRORS = 1.5
_STEP = 0.05


def typical_chances(design: Design, demand: DemandOf, prices: Floats) -> Floats:
    """The chance that a typical visitor buys at each multiple of the reference price, beside the usual add-ons."""
    x = np.r_[1, [np.nan] * (len(design.plain_columns) - 1), [0] * len(design.id_columns)]
    references = np.tile(design.terms[:, REFERENCE], (len(prices), 1))
    shown = references * np.c_[prices, np.ones((len(prices), design.products - 1))]
    return demand(np.tile(x, (len(prices), 1)), references).probabilities(np.zeros(len(prices), int), shown)[:, 0]


def allowing_for_scarcity(posterior: Posterior, prior: Evidence, design: Design, scarcity: float) -> Posterior:
    """The prior takes the list price to be the best one. Where stock runs out, it is the best for a higher cost.

    More shoppers must then decline it than the prior has it. Its centre is moved by way of the evidence.
    """
    declining = expit(-FOCAL_ODDS) / (1 - min(scarcity / margins_of(design)[0], MOST_FOR_SCARCITY))
    pull = prior.information[0] * (-logit(declining) - FOCAL_ODDS)
    mode = posterior.mode + np.linalg.solve((posterior.evidence + prior).information, pull)
    return replace(posterior, mode=mode, evidence=replace(posterior.evidence, pull=posterior.evidence.pull + pull))


def with_elasticity(
    posterior: Posterior, prior: Evidence, design: Design, demand_for: Callable[[Floats], DemandOf], found: Elasticity
) -> Posterior:
    """The measurement is linearised where it leaves the mode, as in an iterated Kalman filter.

    One large group can sway it, so it counts only for what it differs from the model by beyond ERRORS. It does
    not weigh the scenarios either, or prices would jump whenever it put another one first.
    """
    own = _intercepts(design)
    covariance = np.linalg.solve((posterior.evidence + prior).information, np.eye(len(posterior.mode))[:, own])
    moves = covariance @ np.linalg.inv(np.linalg.cholesky(covariance[own])).T  # of θ, by two standard normal draws

    def elasticity(draws: Floats) -> float:
        prices = found.price * np.exp([-_STEP, _STEP])
        below, above = np.log(typical_chances(design, demand_for(posterior.mode + moves @ draws), prices) + 1e-300)
        return float(below - above) / (2 * _STEP)

    def misfit(draws: Floats) -> Floats:
        return np.asarray(np.r_[draws, (elasticity(draws) - value) / found.error])

    value = np.clip(elasticity(np.zeros(2)), found.value - ERRORS * found.error, found.value + ERRORS * found.error)
    best = optimize.least_squares(misfit, np.zeros(2), lambda at: optimize.approx_fprime(at, misfit, 0.01), ftol=1e-3)
    mode, slope, miss = posterior.mode + moves @ best.x, np.zeros(len(posterior.mode)), best.fun[-1]
    slope[own] = np.linalg.solve(moves[own].T, best.jac[-1])
    measured = Evidence.around(mode, -miss * slope, np.outer(slope, slope))
    return replace(posterior, mode=mode, evidence=posterior.evidence + measured)


def _intercepts(design: Design) -> list[int]:
    """The places in θ of the focal product's g and a."""
    return [0, design.products * linear_shape(design)[1]]
