"""The posterior of the demand model, as rows come in and the offer is edited."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import ClassVar, Self

import numpy as np
from scipy import linalg

from bundlewise.pricing.adaptive import prior
from bundlewise.pricing.adaptive.fit import Posterior, fit
from bundlewise.pricing.adaptive.likelihood import curves
from bundlewise.pricing.adaptive.policy import EXPLORATION, POOL_SIZE, ThompsonPolicy
from bundlewise.pricing.data import Customers, Floats, Observations
from bundlewise.pricing.demand import Demand
from bundlewise.pricing.encoding import column_map
from bundlewise.pricing.evidence import Evidence
from bundlewise.pricing.learner import Arrays, Design
from bundlewise.pricing.plans import clearly_better_bundled


@dataclass(frozen=True, eq=False)
class AdaptiveLearner:
    name: ClassVar[str] = "adaptive"
    follows_shifts: ClassVar[bool] = True

    design: Design
    posterior: Posterior
    rows: int = 0

    @classmethod
    def untrained(cls, design: Design) -> Self:
        mode = prior.centres(design)
        return cls(design, Posterior(mode, prior.starting_widths(design), Evidence.none(mode.size)))

    @classmethod
    def restore(cls, design: Design, fitted_for: Design, arrays: Arrays) -> Self:
        evidence = Evidence(arrays["information"], arrays["pull"])
        posterior = Posterior(arrays["mode"], arrays["widths"], evidence)
        if (design.columns, design.ancillaries) != (fitted_for.columns, fitted_for.ancillaries):
            posterior = _carried_over(posterior, fitted_for, design)
        return cls(design, posterior, int(arrays["rows"]))

    def arrays(self) -> Arrays:
        posterior = self.posterior
        return {
            "mode": posterior.mode,
            "widths": posterior.widths,
            "information": posterior.evidence.information,
            "pull": posterior.evidence.pull,
            "rows": np.array(self.rows),
        }

    @cached_property
    def policy(self) -> ThompsonPolicy:
        return ThompsonPolicy(self.posterior.mode, self._draws(EXPLORATION).astype(np.float32))

    def learn(self, rows: Observations) -> Self:
        posterior, seen = self.posterior, self.rows
        for era in rows.eras():
            if era.after_shift[0]:
                faded = posterior.evidence.faded(prior.shift_steps(self.design).ravel())
                posterior = replace(posterior, evidence=faded)
            posterior = fit(self.design, posterior, era, much_is_new=2 * len(era) > seen)
            seen += len(era)
        return replace(self, posterior=posterior, rows=seen)

    def demand(self, x: Floats, reference: Floats) -> Demand:
        return curves(x @ self.posterior.mode.T, reference)

    def prefers_bundling(self, recent: Customers) -> bool:
        def if_additive(theta: Floats) -> Demand:
            scores = recent.x @ theta.T
            scores[:, -2:] = 0
            return curves(scores, recent.reference)

        draws = [if_additive(theta) for theta in self._draws(1.0)]
        return clearly_better_bundled(if_additive(self.posterior.mode), draws, recent.terms)

    def _draws(self, spread: float) -> Floats:
        mode = self.posterior.mode
        belief = self.posterior.evidence + prior.as_evidence(self.design, self.posterior.widths)
        offsets = linalg.solve_triangular(belief.root(), _normals(mode.size)).T
        return np.asarray(mode + spread * np.vstack([offsets, -offsets]).reshape(POOL_SIZE, *mode.shape))


@lru_cache(maxsize=32)
def _normals(size: int) -> Floats:
    """The same in every process, so that a ticket gets the same price from every replica."""
    return np.random.default_rng(size).standard_normal((size, POOL_SIZE // 2))


def _carried_over(posterior: Posterior, old: Design, new: Design) -> Posterior:
    """The posterior after an edit. What was added starts from the prior."""
    same_product = np.array([[a == b for b in ("", *new.ancillaries)] for a in ("", *old.ancillaries)])
    same_row = linalg.block_diag(same_product, same_product, np.eye(2))
    mapping = np.kron(same_row, column_map(old.columns, new.columns))
    # What was removed is held at its estimate. Holding it at zero would bend the rest to make up for it.
    held = np.where(mapping.any(axis=1), 0.0, posterior.mode.ravel())
    information, pull = posterior.evidence.information, posterior.evidence.pull
    evidence = Evidence(information, pull - information @ held).mapped(mapping)
    widths = prior.starting_widths(new)
    for _ in range(5):
        widths = prior.learn_widths(new, widths, evidence)
    belief = evidence + prior.as_evidence(new, widths)
    mode = np.linalg.solve(belief.information, belief.pull).reshape(widths.shape)
    return Posterior(mode, widths, evidence)
