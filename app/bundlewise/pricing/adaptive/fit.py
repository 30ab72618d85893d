"""The mode of the posterior, by Gauss-Newton with a line search."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bundlewise.pricing.adaptive import prior
from bundlewise.pricing.adaptive.likelihood import Likelihood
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
    theta, widths = start.mode, start.widths
    likelihood = Likelihood(rows)
    value = likelihood.value(theta)
    for _ in range(MOST_STEPS):
        evidence = before.evidence + likelihood.evidence(theta)
        if much_is_new:
            widths = prior.learn_widths(design, widths, evidence)
        belief = prior.as_evidence(design, widths)
        posterior = evidence + belief
        gradient = posterior.pull - posterior.information @ theta.ravel()
        step = linalg.cho_solve((posterior.root(), False), gradient)
        if step @ gradient < SETTLED:
            break
        theta, value = _line_search(likelihood, before.evidence + belief, theta, value, step)
    return Posterior(theta, widths, evidence)


def _line_search(
    likelihood: Likelihood, earlier: Evidence, theta: Floats, value: float, step: Floats
) -> tuple[Floats, float]:
    for _ in range(40):
        trial = theta + step.reshape(theta.shape)
        trial_value = likelihood.value(trial)
        if np.isfinite(trial_value) and trial_value - value + earlier.gain(theta.ravel(), step) > 0:
            return trial, trial_value
        step = step / 2
    return theta, value
