"""The mode of the posterior, by Gauss-Newton with a line search."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bundlewise.pricing.adaptive import prior
from bundlewise.pricing.adaptive.likelihood import Likelihood, Point
from bundlewise.pricing.data import Floats, Observations
from bundlewise.pricing.evidence import Evidence
from bundlewise.pricing.learner import Design

MOST_STEPS = 60
# A step this short, as a squared distance in posterior deviations, ends the search.
SETTLED = 0.01
# With this many rows, a fit to every tenth gives a start that saves most of the steps.
ROUGH_FIT_FROM = 30_000


@dataclass(frozen=True)
class Posterior:
    """A Laplace approximation. The evidence leaves the prior out, so that its widths can still change."""

    mode: Floats
    widths: Floats
    evidence: Evidence


def fit(design: Design, before: Posterior, rows: Observations, *, much_is_new: bool) -> Posterior:
    """Adds rows to a posterior. The prior's widths are learned anew only when much of the data is new."""
    start = before
    if much_is_new and len(rows) >= ROUGH_FIT_FROM:
        start = fit(design, before, rows[::10], much_is_new=True)
    likelihood = Likelihood(rows)
    point, widths = likelihood.at(start.mode), start.widths
    for _ in range(MOST_STEPS):
        evidence = before.evidence + point.evidence()
        if much_is_new:
            widths = prior.learn_widths(design, widths, evidence)
        belief = prior.as_evidence(design, widths)
        posterior = evidence + belief
        gradient = posterior.pull - posterior.information @ point.theta.ravel()
        step = linalg.cho_solve((posterior.root(), False), gradient)
        if step @ gradient < SETTLED:
            break
        point = _line_search(likelihood, before.evidence + belief, point, step)
    return Posterior(point.theta, widths, evidence)


def _line_search(likelihood: Likelihood, earlier: Evidence, point: Point, step: Floats) -> Point:
    for _ in range(40):
        trial = likelihood.at(point.theta + step.reshape(point.theta.shape))
        if np.isfinite(trial.value) and trial.value - point.value + earlier.gain(point.theta.ravel(), step) > 0:
            return trial
        step = step / 2
    return point
