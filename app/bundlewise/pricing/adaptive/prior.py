"""Independent normal priors, whose widths are learned from the data (empirical Bayes)."""

import math

import numpy as np
from scipy import linalg

from bundlewise.pricing.data import Floats, Ints
from bundlewise.pricing.evidence import Evidence
from bundlewise.pricing.learner import Design

# For g, a, d and k: the deviation of the intercept, and the starting one of every other column.
WIDTHS = {"g": (2.0, 0.7), "a": (0.8, 0.12), "d": (0.3, 0.07), "k": (0.15, 0.02)}
# How far each is taken to move when demand shifts: the level freely, the rest a little.
SHIFT_STEPS = {"g": (4.0, 0.1), "a": (0.3, 0.03), "d": (0.05, 0.02), "k": (0.03, 0.005)}
# At list price, a cut of 1% is first taken to raise the odds of a sale by 2.5%.
SENSITIVITY = 2.5
# The starting widths weigh as much as this many well-measured parameters.
TRUST_IN_WIDTHS = 1.0
# Learned widths stay between these multiples of the starting ones, since the approximation can run away.
NARROWEST, WIDEST = 0.3, 8.0


def centres(design: Design) -> Floats:
    theta = np.zeros_like(starting_widths(design))
    theta[design.products : -2, 0] = math.log(SENSITIVITY)
    return theta


def starting_widths(design: Design) -> Floats:
    return _spread_out(WIDTHS, design)


def shift_steps(design: Design) -> Floats:
    return _spread_out(SHIFT_STEPS, design)


def as_evidence(design: Design, widths: Floats) -> Evidence:
    precision = widths.ravel() ** -2.0
    return Evidence(np.diag(precision), precision * centres(design).ravel())


def learn_widths(design: Design, widths: Floats, evidence: Evidence) -> Floats:
    """One step of MacKay's fixed point towards the widths under which the evidence is most likely.

    Each group's variance becomes its sum of squares over the number of parameters that the data determine.
    """
    posterior = evidence + as_evidence(design, widths)
    covariance = linalg.cho_solve((posterior.root(), False), np.eye(widths.size))
    squares = np.square(covariance @ posterior.pull - centres(design).ravel())
    determined = 1 - np.diag(covariance) / np.square(widths.ravel())
    start = starting_widths(design).ravel()
    groups = _groups(design).ravel()
    total = np.bincount(groups, squares / np.square(start)) + TRUST_IN_WIDTHS
    count = np.bincount(groups, determined) + TRUST_IN_WIDTHS
    multiples = np.clip(np.sqrt(total / count), NARROWEST, WIDEST)
    learned = np.asarray(start * multiples[groups]).reshape(widths.shape)
    # The intercept of a keeps its width. Widened, it could settle on "price does not matter", and prices would
    # stay at their upper bound, where nothing shows otherwise.
    learned[design.products : -2, 0] = WIDTHS["a"][0]
    return learned


def _kinds(design: Design) -> str:
    return "g" * design.products + "a" * design.products + "dk"


def _spread_out(table: dict[str, tuple[float, float]], design: Design) -> Floats:
    pairs = np.array([table[kind] for kind in _kinds(design)])
    return np.repeat(pairs, [1, len(design.columns) - 1], axis=1)


def _groups(design: Design) -> Ints:
    """Parameters share a width when they are of one kind and belong to one covariate."""
    kinds = np.unique(list(_kinds(design)), return_inverse=True)[1]
    covariates = np.unique([column.covariate for column in design.columns], return_inverse=True)[1]
    return np.asarray(kinds[:, None] * len(design.columns) + covariates)
