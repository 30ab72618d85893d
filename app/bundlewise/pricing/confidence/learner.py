"""The paper's three algorithms as one learner. The offer's mechanism says which of them runs."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy import linalg

from bundlewise.pricing.confidence import algorithms
from bundlewise.pricing.confidence.algorithms import Belief, Items, decide
from bundlewise.pricing.confidence.estimate import Estimate, Sales, estimate, norms, running_norms
from bundlewise.pricing.data import Arrays, Customers, Floats, Observations, Plans
from bundlewise.pricing.demand import Demand
from bundlewise.pricing.encoding import column_map
from bundlewise.pricing.laws import LAWS
from bundlewise.pricing.learner import Design, Evidence, PaperSettings
from bundlewise.pricing.plans import bundling_gain, clearly_better_bundled, price_menu
from bundlewise.pricing.stock.choice import Choice
from bundlewise.pricing.typical import Typical, filled

FOCAL, ANCILLARY, BUNDLE = PRODUCTS = range(3)
DRAWS = 64


@dataclass(frozen=True, eq=False)
class ConfidenceLearner:
    """Prices from confidence sets around the maximum-likelihood estimates.

    With the paper's radius its regret is O(d √T log T). The guarantee fails if the noise laws are wrong,
    valuations are not linear in x, demand moves, or the radius is a number.
    """

    name: ClassVar[str] = "confidence"
    follows_shifts: ClassVar[bool] = False
    choice: ClassVar[Choice] = Choice()  # it prices no pages

    design: Design
    estimates: tuple[Estimate, ...]
    typical: Typical
    rows: int = 0
    norm_sum: float = 0.0  # the sum of norms in Algorithm 3's width

    @classmethod
    def untrained(cls, design: Design) -> Self:
        return cls(design, (Estimate.none(len(design.columns)),) * 3, Typical.none(design))

    @classmethod
    def restore(cls, design: Design, fitted_for: Design, arrays: Arrays) -> Self:
        learner = cls.untrained(design)
        rescale = float(arrays["longest_x"]) / learner.settings.longest_x
        mapping = column_map(fitted_for.columns, design.columns) * rescale
        estimates = list(learner.estimates)
        for product in PRODUCTS if fitted_for.ancillaries == design.ancillaries else [FOCAL]:
            theta = np.linalg.lstsq(mapping, arrays["theta"][product])[0]
            evidence = Evidence(arrays["information"][product], arrays["pull"][product]).mapped(mapping)
            estimates[product] = Estimate(theta, mapping.T @ arrays["gram"][product] @ mapping, evidence)
        typical = Typical.of(fitted_for, arrays).carried_over(fitted_for, design)
        return cls(design, tuple(estimates), typical, int(arrays["rows"]), float(arrays["norm_sum"]))

    @classmethod
    def of_guess(cls, design: Design, arrays: Arrays) -> Self:
        estimates = tuple(replace(Estimate.none(len(theta)), theta=theta) for theta in arrays["theta"])
        return cls(design, estimates, Typical.of(design, arrays))

    def guess_arrays(self) -> Arrays:
        return {"theta": np.array([each.theta for each in self.estimates]), **self.typical.arrays()}

    def arrays(self) -> Arrays:
        return {
            **self.guess_arrays(),
            "gram": np.array([each.gram for each in self.estimates]),
            "information": np.array([each.evidence.information for each in self.estimates]),
            "pull": np.array([each.evidence.pull for each in self.estimates]),
            "longest_x": np.array(self.settings.longest_x),
            "rows": np.array(self.rows),
            "norm_sum": np.array(self.norm_sum),
        }

    @property
    def outdated(self) -> bool:
        return self.rows > 0 and not self.typical.counts.any()

    @property
    def settings(self) -> PaperSettings:
        assert self.design.paper is not None
        return self.design.paper

    @property
    def policy(self) -> Self:
        return self

    @property
    def batch_key(self) -> Hashable:
        return id(self)

    @classmethod
    def quote(cls, policies: Sequence[Self], customers: Customers, seeds: Sequence[int]) -> Plans:
        learner = policies[0]
        focal, ancillary, bundle = learner.beliefs(customers)
        return decide(learner._items(customers.reference), focal, ancillary, bundle, customers.terms)

    @classmethod
    def best_guess(cls, policies: Sequence[Self], customers: Customers) -> Plans:
        return price_menu(cls.demands(policies, customers), customers.terms).best()

    @classmethod
    def demands(cls, policies: Sequence[Self], customers: Customers) -> Demand:
        return policies[0].demand(customers.x, customers.reference)

    def open_minded(self) -> Self:
        return self

    def without_caution(self) -> Self:
        return self

    @property
    def visitors_a_test(self) -> float:
        return 1.0

    def beliefs(self, customers: Customers) -> list[Belief]:
        """Each valuation's bounds over the confidence ellipsoid, clipped to what the ball allows."""
        x, sizes = self._scaled(customers.x), self._items(customers.reference).size
        reach = self.settings.theta_bound * np.linalg.norm(x, axis=1)
        beliefs = []
        for product, (inverse, radius) in enumerate(self._ellipsoids):
            centre, norm, size = x @ self.estimates[product].theta, norms(x, inverse), sizes[:, product]
            low, high = np.maximum(centre - radius * norm, -reach), np.minimum(centre + radius * norm, reach)
            beliefs.append(Belief(size * low, size * centre, size * high, norm))
        return beliefs

    def design_matrix(self, product: int) -> Floats:
        gram = self.estimates[product].gram
        return gram + self.settings.regularization * np.eye(len(gram))

    def radius(self, product: int) -> float:
        settings = self.settings
        if settings.radius is None:
            ratio = self.design_matrix(product) / settings.regularization
            return algorithms.beta(settings, float(np.linalg.slogdet(ratio).logabsdet))
        noise = settings.noise[product]
        return settings.radius * noise.scale * LAWS[noise.law].deviation

    def learn(self, rows: Observations) -> Self:
        """Imported rows and later ones are taken in turn, so that the import of an export gives the same model."""
        learner = self
        for era in rows.eras():
            learner = learner._with_typical_of(era)._fitted(era)
        return learner

    def _with_typical_of(self, rows: Observations) -> Self:
        typical = self.typical.counting(self.design, rows.x)
        if (mapping := self.typical.first_values(self.design, typical, self.rows)) is None:
            return replace(self, typical=typical)
        moved = (Estimate(a.theta, mapping.T @ a.gram @ mapping, a.evidence.mapped(mapping)) for a in self.estimates)
        return replace(self, typical=typical, estimates=tuple(moved))

    def _fitted(self, rows: Observations) -> Self:
        settings = self.settings
        x, sizes = self._scaled(rows.x), self._items(rows.reference).size
        seen = ~np.isnan(rows.bought)
        data_sets = [seen[:, 0] & (rows.subset == 0), seen[:, 1], seen[:, 0] & (rows.subset == 1)]
        ridge = 2 * settings.regularization * math.exp(algorithms.log_nu(settings))
        penalty = Evidence(ridge * np.eye(x.shape[1]), np.zeros(x.shape[1]))
        estimates: list[Estimate] = []
        for product, chosen in enumerate(data_sets):
            column = int(product == ANCILLARY)
            prices = rows.prices[:, column] / sizes[:, product]
            # A pinned or imported price beyond the reach of ν and μ is probably a slip, and could outweigh the rest.
            usable = chosen & (prices <= settings.highest_price + settings.theta_bound)
            sales = Sales(x[usable], prices[usable], rows.bought[usable, column])
            if product == BUNDLE and settings.bundle_from_parts:
                penalty = self._sum_of_parts(estimates[FOCAL], estimates[ANCILLARY])
            before, noise = self.estimates[product], settings.noise[product]
            estimates.append(estimate(before, sales, noise, penalty, settings.theta_bound))
        norm_sum = self.norm_sum
        if settings.radius is None and settings.bundle_from_parts:
            norm_sum += float(running_norms(x, 1.0 * seen[:, 1], self.design_matrix(ANCILLARY)).sum())
        return replace(self, estimates=tuple(estimates), rows=self.rows + len(rows), norm_sum=norm_sum)

    def doubted(self) -> Self:
        return self  # the paper assumes stationary demand

    def demand(self, x: Floats, reference: Floats) -> Demand:
        return self._demand(np.array([each.theta for each in self.estimates]), x, reference)

    def plausible_demands(self, x: Floats, reference: Floats) -> list[Demand]:
        return [self._demand(thetas, x, reference) for thetas in self._draws()]

    def prefers_bundling(self, recent: Customers) -> bool:
        """Algorithm 3's test. A bundle is taken to be worth the sum of its parts."""

        def if_additive(thetas: Floats) -> Demand:
            items = self._items(recent.reference)
            v_f, v_a, _ = (self._scaled(recent.x) @ thetas.T * items.size).T
            return items.demand(v_f, v_a, v_f + v_a)

        guess = if_additive(np.array([each.theta for each in self.estimates]))
        if self.settings.radius is not None:
            return clearly_better_bundled(guess, [if_additive(draw) for draw in self._draws()], recent.terms)
        width = algorithms.switching_width(self.settings, len(self.design.columns), self.rows, self.norm_sum)
        return bundling_gain(guess, recent.terms) >= 2 * width

    @cached_property
    def _ellipsoids(self) -> list[tuple[Floats, float]]:
        return [(linalg.inv(self.design_matrix(product)), self.radius(product)) for product in PRODUCTS]

    def _scaled(self, x: Floats) -> Floats:
        return filled(x, self.typical.means) / self.settings.longest_x

    def _items(self, reference: Floats) -> Items:
        with_bundle = np.column_stack([reference, reference.sum(axis=1)])
        return Items(self.settings.noise, with_bundle / self.settings.anchors)

    def _demand(self, thetas: Floats, x: Floats, reference: Floats) -> Demand:
        items = self._items(reference)
        return items.demand(*(self._scaled(x) @ thetas.T * items.size).T)

    def _covariance(self, of: Estimate) -> Floats:
        """The estimate's uncertainty. Where there are no data it is the size of the ball."""
        information = of.evidence.information
        floor = max(self.settings.theta_bound**-2.0, 1e-10 * float(information.trace()))
        return np.linalg.inv(information + floor * np.eye(len(information)))

    def _sum_of_parts(self, focal: Estimate, ancillary: Estimate) -> Evidence:
        information = np.linalg.inv(self._covariance(focal) + self._covariance(ancillary))
        return Evidence(information, information @ (focal.theta + ancillary.theta))

    def _draws(self) -> Floats:
        """(DRAWS, 3, d) parameters from the normal approximation to each estimate."""
        estimates = list(self.estimates)
        if self.settings.bundle_from_parts:
            bundle, parts = estimates[BUNDLE], self._sum_of_parts(estimates[FOCAL], estimates[ANCILLARY])
            estimates[BUNDLE] = replace(bundle, evidence=bundle.evidence + parts)
        normals = np.random.default_rng(0).standard_normal((3, DRAWS, len(self.design.columns)))
        draws = []
        for each, normal in zip(estimates, normals, strict=True):
            variances, axes = np.linalg.eigh(self._covariance(each))
            draws.append(each.theta + normal * np.sqrt(np.maximum(variances, 0)) @ axes.T)
        return np.stack(draws, axis=1)
