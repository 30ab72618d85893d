"""Finds the posterior mode under one prior, by Gauss-Newton with a line search."""

from dataclasses import dataclass, replace
from itertools import count
from typing import Protocol, Self

import numpy as np
from scipy import linalg

from bundlewise.pricing.adaptive.likelihood import Point
from bundlewise.pricing.adaptive.model import INTENT, IdEffects, IdValues, split
from bundlewise.pricing.adaptive.prior import Prior
from bundlewise.pricing.data import Arrays, Floats
from bundlewise.pricing.learner import Evidence

MOST_STEPS = 40
# A step shorter than this, in squared posterior deviations, is the last and skips the line search.
SETTLED = 1.0
# After these steps the widths are fixed, or they and θ could oscillate.
STEPS_THAT_LEARN_WIDTHS, WIDTH_ROUNDS = 6, 3
WELL_KNOWN = 10.0  # the information about a value's effect that some forty sales give


class Likelihood(Protocol):
    ids: int  # how many effects could explain one row
    linear_shape: tuple[int, int]

    def at(self, theta: Floats, effects: Floats, *, ids_move_intent: bool) -> Point: ...


@dataclass(frozen=True)
class Posterior:
    """A Laplace approximation. The evidence leaves the prior out, so that its widths can still change."""

    mode: Floats
    widths: Floats
    evidence: Evidence  # about θ, with the effects of ids integrated out
    effects: IdEffects
    log_likelihood: float = 0.0  # of all rows so far, at the mode
    log_weight: float = 0.0  # log(marginal likelihood × the scenario's chance)

    @classmethod
    def of(cls, arrays: Arrays) -> Self:
        evidence = Evidence(arrays["information"], arrays["pull"])
        effects = IdEffects(arrays["id_information"], arrays["id_pull"], arrays["id_widths"])
        return cls(arrays["mode"], arrays["widths"], evidence, effects, *arrays["logs"].tolist())

    def padded(self, prior: Prior) -> Self:
        """Adds a wider prior's extra parameters, with no evidence on them."""
        known = len(self.mode)
        mode, widths = (
            np.append(self.mode, prior.centres[known:]),
            np.append(self.widths, prior.starting_widths[known:]),
        )
        return replace(self, mode=mode, widths=widths, evidence=self.evidence.padded(len(mode) - known))

    def arrays(self) -> Arrays:
        return {
            "mode": self.mode,
            "widths": self.widths,
            **vars(self.evidence),
            **{f"id_{name}": array for name, array in vars(self.effects).items()},
            "logs": np.array([self.log_likelihood, self.log_weight]),
        }


def fit(
    prior: Prior, likelihood: Likelihood, values: IdValues, before: Posterior, start: Posterior, *, learn_widths: bool
) -> Posterior:
    """Adds the likelihood's rows to a posterior, searching from `start`."""
    search, stalled = _Search(prior, likelihood, before, start), False
    for number in count():
        width_rounds = WIDTH_ROUNDS if learn_widths and number < STEPS_THAT_LEARN_WIDTHS else 0
        search.learn_id_widths(values, width_rounds)
        evidence = search.evidence()
        for _ in range(width_rounds):
            search.widths = prior.learn_widths(search.widths, evidence)
        posterior = evidence + prior.as_evidence(search.widths)
        step, effect_step, length = search.newton_step(posterior)
        if length < SETTLED or stalled or number == MOST_STEPS:
            break
        stalled = search.advance(step, effect_step, length) < SETTLED / 2
    last_step, _, _ = search.newton_step(posterior + restraint(evidence, search.theta))
    return search.result(evidence, posterior.root(), last_step * (length < SETTLED))


def restraint(evidence: Evidence, theta: Floats) -> Evidence:
    """Keeps a step near the θ around which the evidence was taken, which is the only place where it holds.

    Few shoppers who like the price look the same as many who do not, so the likelihood has a curved ridge. The
    evidence is flat along its tangent, and a step could slide far off the ridge to fit a few new rows or the prior.
    The true cost of a step δ is about information · δ⁴, which a precision of √information stands in for.
    """
    precision = np.sqrt(np.abs(evidence.information.diagonal()))
    return Evidence(np.diag(precision), precision * theta)


class _Search:
    """θ and the effects of ids move together. The effects are eliminated from each step, so that its cost is linear
    in their number: that needs their own information to be diagonal."""

    def __init__(self, prior: Prior, likelihood: Likelihood, before: Posterior, start: Posterior) -> None:
        self._prior, self._likelihood, self._before = prior, likelihood, before
        self.widths = start.widths
        self._earlier_effects = replace(before.effects, widths=start.effects.widths)
        self._point = self._at(start.mode, start.effects.mode)
        self._restraint = restraint(before.evidence, before.mode)

    @property
    def theta(self) -> Floats:
        return self._point.theta

    def learn_id_widths(self, values: IdValues, rounds: int) -> None:
        if rounds and self._point.couplings:
            effects = self._effects()
            for _ in range(rounds):
                effects = effects.with_learned_widths(values)
            self._earlier_effects = replace(self._earlier_effects, widths=effects.widths)

    def evidence(self) -> Evidence:
        point = self._point
        gradient, information = point.gradient + self._pull_of_doubt(), point.information.copy()
        pull, variance = self._pull_on_effects()
        for product, values, parameters, coupling in point.couplings:
            scaled = coupling * np.sqrt(variance[values, product, None])
            gradient[parameters] -= (pull * variance)[values, product] @ coupling
            information[np.ix_(parameters, parameters)] -= scaled.T @ scaled
        return self._before.evidence + Evidence.around(point.theta, gradient, information)

    def newton_step(self, posterior: Evidence) -> tuple[Floats, Floats, float]:
        """Returns the steps of θ and the effects, and their length. The many effects may converge more loosely."""
        held = posterior + self._restraint
        gradient = held.pull - held.information @ self._point.theta
        step = linalg.cho_solve((held.root(), False), gradient, check_finite=False)
        pull, variance = self._pull_on_effects()
        length = step @ gradient + np.vdot(pull, pull * variance) / np.sqrt(pull.size)
        return step, (pull - self._drag(step)) * variance, float(length)

    def advance(self, step: Floats, effect_step: Floats, length: float) -> float:
        """Backtracks until the log-posterior rises by enough of the predicted gain. Returns the rise."""
        point, pull_of_doubt = self._point, self._pull_of_doubt()
        earlier = self._before.evidence + self._restraint + self._prior.as_evidence(self.widths)
        earlier_effects = replace(self._earlier_effects, information=self._earlier_effects.precision)
        for _ in range(20):
            trial = self._at(point.theta + step, point.effects + effect_step)
            gain = trial.value - point.value + float(pull_of_doubt @ step)
            gain += earlier.gain(point.theta, step) + earlier_effects.gain(point.effects, effect_step)
            if gain > length / 10 and np.isfinite(trial.information).all():
                self._point = trial
                return gain
            step, effect_step, length = step / 3, effect_step / 3, length / 3
        return 0.0

    def result(self, evidence: Evidence, root: Floats, last_step: Floats) -> Posterior:
        point, before, effects = self._point, self._before, self._effects()
        effects = replace(effects, pull=effects.pull - self._drag(last_step))
        mode, effect_step = point.theta + last_step, effects.mode - point.effects
        own = Evidence.around(point.theta, point.gradient, point.information)
        by_effects = point.effect_gradient - self._drag(last_step) - point.effect_information * effect_step / 2
        log_likelihood = before.log_likelihood + point.value + own.gain(point.theta, last_step)
        log_likelihood += np.vdot(effect_step, by_effects) + before.evidence.gain(before.mode, mode - before.mode)
        log_likelihood += before.effects.gain(before.effects.mode, effects.mode - before.effects.mode)
        log_weight = log_likelihood + self._prior.log_density(mode, self.widths)
        log_weight -= np.log(root.diagonal()).sum() + effects.cost_of_fit()
        return Posterior(mode, self.widths, evidence, effects, log_likelihood, log_weight)

    def _pull_of_doubt(self) -> Floats:
        """The gradient of the log-determinant by which integrating the effects out differs from maximising over them.

        Without it, θ goes where small effects explain large differences. That is where every visitor is a shopper, and
        so where a popular product seems to be worth hardly more than an unpopular one.

        It holds only for values that have been seen often. Many rare ones would pull θ away without end.
        """
        pull = np.zeros_like(self.theta)
        linear, _ = split(pull, self._likelihood.linear_shape)
        unmoved = 0 if self._prior.scenario.ids_move_intent else INTENT
        effects = self._effects()
        well_known = effects.information**2 / (effects.information**2 + WELL_KNOWN**2)
        linear[unmoved, 0] = -(well_known * self._point.effect_sharpening / effects.precision).sum()
        return pull

    def _drag(self, step: Floats) -> Floats:
        """Returns how much a step of θ lowers each effect's gradient."""
        drag = np.zeros_like(self._point.effects)
        for product, values, parameters, coupling in self._point.couplings:
            drag[values, product] = coupling @ step[parameters]
        return drag

    def _at(self, theta: Floats, effects: Floats) -> Point:
        # A trial step may overflow. It is then refused.
        with np.errstate(over="ignore", invalid="ignore"):
            return self._likelihood.at(theta, effects, ids_move_intent=self._prior.scenario.ids_move_intent)

    def _effects(self) -> IdEffects:
        point, earlier = self._point, self._earlier_effects
        pull = earlier.pull + point.effect_gradient + point.effect_information * point.effects
        return IdEffects(earlier.information + point.effect_information, pull, earlier.widths)

    def _pull_on_effects(self) -> tuple[Floats, Floats]:
        """The gradient of the log-posterior by each effect, and the variance with which a step treats it.

        Two ids could each explain the same rows. Counting the information twice keeps them from overshooting.
        """
        point, earlier = self._point, self._earlier_effects
        pull = point.effect_gradient + earlier.pull - earlier.precision * point.effects
        return pull, 1 / (earlier.precision + self._likelihood.ids * point.effect_information)
