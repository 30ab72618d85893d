"""Thompson sampling on the posterior of the demand model."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import ClassVar, Self

import numpy as np
from scipy import linalg

from bundlewise.pricing.adaptive import prior
from bundlewise.pricing.adaptive.fit import Posterior, fit
from bundlewise.pricing.adaptive.likelihood import curves
from bundlewise.pricing.data import HIGH, LOW, STEP, Customers, Floats, Observations, Plans
from bundlewise.pricing.demand import Demand
from bundlewise.pricing.encoding import column_map
from bundlewise.pricing.evidence import Evidence
from bundlewise.pricing.learner import Arrays, Design
from bundlewise.pricing.plans import clearly_better_bundled, price_menu

POOL_SIZE = 64
# The share of the posterior's deviations by which a quote's draw departs from the best guess.
EXPLORATION = 0.7
# Draws that all end at a bound give one price, from which a wrong belief could never be put right. So one
# quote in so many keeps this factor away from the bounds. It costs nothing where the best price is well inside.
PROBE_EVERY, PROBE_FACTOR = 31, 1.15


@dataclass(frozen=True, eq=False)
class AdaptiveLearner:
    """Quotes the best plan for parameters drawn from the posterior.

    Prices vary as much as the demand is in doubt and no more, so the doubt that matters is resolved. Nothing
    is proved of it: the draws are narrowed, the posterior is approximate, and real demand is not logistic.
    """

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

    @property
    def batch_key(self) -> Hashable:
        return self.posterior.mode.shape

    @classmethod
    def quote(cls, learners: Sequence[Self], customers: Customers, tickets: Sequence[int]) -> Plans:
        draws = [each._pool[ticket % POOL_SIZE] for each, ticket in zip(learners, tickets, strict=True)]
        scores = (np.array(draws) @ customers.x[:, :, None])[:, :, 0]
        terms = customers.terms
        if probes := [index for index, ticket in enumerate(tickets) if ticket % PROBE_EVERY == 0]:
            terms = terms.copy()
            terms[probes] = _off_the_bounds(terms[probes])
        return price_menu(curves(scores, customers.reference), terms).best()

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

    def plausible_demands(self, x: Floats, reference: Floats) -> list[Demand]:
        return [curves(x @ theta.T, reference) for theta in self._draws(1.0)]

    def prefers_bundling(self, recent: Customers) -> bool:
        def if_additive(theta: Floats) -> Demand:
            scores = recent.x @ theta.T
            scores[:, -2:] = 0
            return curves(scores, recent.reference)

        draws = [if_additive(theta) for theta in self._draws(1.0)]
        return clearly_better_bundled(if_additive(self.posterior.mode), draws, recent.terms)

    @cached_property
    def _pool(self) -> Floats:
        """Drawn once, so that a quote's cost is linear in the number of parameters."""
        return self._draws(EXPLORATION).astype(np.float32)

    def _draws(self, spread: float) -> Floats:
        mode = self.posterior.mode
        belief = self.posterior.evidence + prior.as_evidence(self.design, self.posterior.widths)
        offsets = linalg.solve_triangular(belief.root(), _normals(mode.size)).T
        return np.asarray(mode + spread * np.vstack([offsets, -offsets]).reshape(POOL_SIZE, *mode.shape))


def _off_the_bounds(terms: Floats) -> Floats:
    """Narrower bounds, wherever they still leave room for a step of the product and of a bundle."""
    narrower = terms.copy()
    narrower[..., LOW] = np.ceil(terms[..., LOW] * PROBE_FACTOR)
    narrower[..., HIGH] = np.floor(terms[..., HIGH] / PROBE_FACTOR)
    has_room = narrower[..., HIGH] - narrower[..., LOW] >= np.maximum(terms[..., STEP], terms[:, :1, STEP])
    return np.where(has_room[..., None], narrower, terms)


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
