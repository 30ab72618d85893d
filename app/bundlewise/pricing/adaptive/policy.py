"""Thompson sampling: the best plan for parameters drawn from the posterior."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bundlewise.pricing.adaptive import lone
from bundlewise.pricing.adaptive.likelihood import curves
from bundlewise.pricing.data import HIGH, LOW, STEP, Customers, Floats, Plan, Plans, Terms
from bundlewise.pricing.demand import Demand
from bundlewise.pricing.plans import price_menu

POOL_SIZE = 64
# The share of the posterior's deviations by which a quote's draw departs from the best guess.
EXPLORATION = 0.7
# Draws that all end at a bound give one price, from which a wrong belief could never be put right. So one
# quote in so many keeps this factor away from the bounds. It costs nothing where the best price is well inside.
PROBE_EVERY, PROBE_FACTOR = 31, 1.15


@dataclass(frozen=True, eq=False, slots=True)
class ThompsonPolicy:
    """Prices vary as much as the demand is in doubt and no more, so the doubt that matters is resolved.

    Nothing is proved of it: the draws are narrowed, the posterior is approximate, and real demand is not logistic.
    """

    mode: Floats
    pool: Floats  # drawn once, so that a quote's cost is linear in the number of parameters

    @property
    def batch_key(self) -> Hashable:
        return self.mode.shape

    @classmethod
    def quote(cls, policies: Sequence[Self], customers: Customers, tickets: Sequence[int]) -> Plans:
        draws = [each.pool[ticket % POOL_SIZE] for each, ticket in zip(policies, tickets, strict=True)]
        terms = customers.terms
        if probes := [index for index, ticket in enumerate(tickets) if ticket % PROBE_EVERY == 0]:
            terms = terms.copy()
            terms[probes] = _off_the_bounds(terms[probes])
        scores = (np.array(draws) @ customers.x[:, :, None])[:, :, 0]
        return price_menu(curves(scores, customers.reference), terms).best()

    def quote_one(self, x: Sequence[float], terms: Sequence[Terms], ticket: int) -> Plan:
        if ticket % PROBE_EVERY == 0:
            terms = _off_the_bounds(np.array([terms], dtype=float))[0].tolist()
        return lone.best_plan(self.pool[ticket % POOL_SIZE].dot(x).tolist(), terms)

    def demand(self, x: Floats, reference: Floats) -> Demand:
        return curves(x @ self.mode.T, reference)

    def plausible_demands(self, x: Floats, reference: Floats) -> list[Demand]:
        return [curves(x @ theta.T, reference) for theta in self.mode + (self.pool - self.mode) / EXPLORATION]


def _off_the_bounds(terms: Floats) -> Floats:
    """Narrower bounds, wherever they still leave room for a step of the product and of a bundle."""
    narrower = terms.copy()
    narrower[..., LOW] = np.ceil(terms[..., LOW] * PROBE_FACTOR)
    narrower[..., HIGH] = np.floor(terms[..., HIGH] / PROBE_FACTOR)
    has_room = narrower[..., HIGH] - narrower[..., LOW] >= np.maximum(terms[..., STEP], terms[:, :1, STEP])
    return np.where(has_room[..., None], narrower, terms)
