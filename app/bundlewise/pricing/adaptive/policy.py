"""Thompson sampling: the best plan for parameters drawn from the posterior."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bundlewise.pricing.adaptive.model import Model, curves
from bundlewise.pricing.data import HIGH, LOW, REFERENCE, STEP, Customers, Floats, Plans
from bundlewise.pricing.demand import Demand
from bundlewise.pricing.plans import price_menu

POOL_SIZE = 64
# Draws that all end at a bound give one price, from which a wrong belief could never be put right. So one
# quote in so many keeps this factor away from the bounds. It costs nothing where the best price is well inside.
PROBE_EVERY, PROBE_FACTOR = 31, 1.15


@dataclass(frozen=True, eq=False, slots=True)
class ThompsonPolicy:
    """Prices vary as much as the demand is in doubt and no more, so the doubt that matters is resolved.

    Nothing is proved of it: the draws are narrowed, the posterior is approximate, and real demand is not logistic.
    """

    guess: Model
    # Draws of the linear parts, made once. Shapes and ids show themselves at any price, so they need no exploring.
    pool: Floats
    centre: Model
    reach: float = np.inf

    @property
    def batch_key(self) -> Hashable:
        return self.pool.shape, self.centre.id_values.owners.max()

    @classmethod
    def quote(cls, policies: Sequence[Self], customers: Customers, tickets: Sequence[int]) -> Plans:
        draws = np.array([each.pool[ticket % POOL_SIZE] for each, ticket in zip(policies, tickets, strict=True)])
        terms = customers.terms
        if policies[0].reach < 10:
            terms = terms.copy()
            r = policies[0].reach
            lo, hi = terms[..., LOW].copy(), terms[..., HIGH].copy()
            terms[..., LOW] = np.clip(np.ceil(terms[..., REFERENCE] / (1 + r)), lo, hi)
            terms[..., HIGH] = np.clip(np.floor(terms[..., REFERENCE] * (1 + r)), lo, hi)
        elif probes := [index for index, ticket in enumerate(tickets) if ticket % PROBE_EVERY == 0]:
            terms = terms.copy()
            terms[probes] = _off_the_bounds(terms[probes])
        scores = (draws @ customers.x[:, : draws.shape[2], None])[:, :, 0]
        return price_menu(curves(scores, _offsets(policies, customers), customers.reference), terms).best()

    def demand(self, x: Floats, reference: Floats) -> Demand:
        return self.guess.demand(x, reference)


def _offsets(policies: Sequence[ThompsonPolicy], customers: Customers) -> Floats:
    rows: dict[Model, list[int]] = {}
    for row, policy in enumerate(policies):
        rows.setdefault(policy.centre, []).append(row)
    if len(rows) == 1:
        return policies[0].centre.offsets(customers.x)
    offsets = np.zeros((len(customers), 2 * customers.terms.shape[1] + 1))
    for model, own in rows.items():
        if not model.is_plain:
            offsets[own] = model.offsets(customers.x[own])
    return offsets


def _off_the_bounds(terms: Floats) -> Floats:
    """Narrower bounds, wherever they still leave room for a step of the product and of a bundle."""
    narrower = terms.copy()
    narrower[..., LOW] = np.ceil(terms[..., LOW] * PROBE_FACTOR)
    narrower[..., HIGH] = np.floor(terms[..., HIGH] / PROBE_FACTOR)
    has_room = narrower[..., HIGH] - narrower[..., LOW] >= np.maximum(terms[..., STEP], terms[:, :1, STEP])
    return np.where(has_room[..., None], narrower, terms)
