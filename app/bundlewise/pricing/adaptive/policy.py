"""Thompson sampling: the best plan for parameters drawn from the posterior."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bundlewise.pricing.adaptive.model import IdValues, Model, Shapes
from bundlewise.pricing.baskets import Baskets
from bundlewise.pricing.data import HIGH, LOW, REFERENCE, ROLE, STEP, Arrays, Customers, Floats, Ints, Plans, Role
from bundlewise.pricing.demand import Demand
from bundlewise.pricing.learner import Design
from bundlewise.pricing.package_prices import THOROUGH, search
from bundlewise.pricing.plans import price_menu
from bundlewise.pricing.stock.choice import Choice
from bundlewise.pricing.typical import filled

POOL_SIZE = 64
# The share of the posterior's deviations by which a quote's draw departs from its scenario's mode.
EXPLORATION = 0.5
# Draws that all end at a bound give one price, from which a wrong belief could never be put right. So a few keep this
# factor away from the bounds. It costs nothing where the best price is well inside.
PROBES, PROBE_FACTOR = 2, 1.15
NEAR = 1.05  # ancillaries that are never bought together stay within this factor of their list prices


@dataclass(frozen=True, eq=False, slots=True)
class ThompsonPolicy:
    """Prices vary as much as the demand is in doubt and no more, so the doubt that matters is resolved.

    Nothing is proved of it: the draws are narrowed, the posterior is approximate, and real demand is not logistic.
    """

    guess: Model
    # Draws of the linear parts, made once. Shapes and ids show themselves at any price, so they need no exploring.
    pool: Floats
    limits: Floats | None = None  # see `caution.allowed_multiples`
    choice: Choice = field(default_factory=Choice)
    starts: Floats | None = None  # with packages: see `starts_for`
    rivals: Ints | None = None  # the ancillaries that are never bought together

    @classmethod
    def of_guess(cls, arrays: Arrays, design: Design) -> Self:
        """From `guess_arrays`. Its one draw is the best guess."""
        values = IdValues(arrays["id_codes"], arrays["id_owners"], arrays["id_counts"])
        shapes, linear = (Shapes(arrays["shapes"]), arrays["shape_weights"]), arrays["linear"]
        guess = Model(linear, *shapes, values, arrays["id_effects"], arrays["typical"], design.groups, design.packages)
        limits = arrays.get("limits")
        if "reach" in arrays:  # before format 0011: how far the focal price might fall, and any other might move
            fall, move = arrays["reach"][0]
            limits = np.array([1 / np.r_[fall, [move] * len(design.ancillaries)], [move] * design.products])
        return cls(guess, linear[None], limits, starts=arrays.get("starts"), rivals=arrays.get("rivals"))

    def guess_arrays(self) -> Arrays:
        guess, optional = self.guess, {"limits": self.limits, "starts": self.starts, "rivals": self.rivals}
        return {
            **{name: getattr(guess, name) for name in ("linear", "shape_weights", "id_effects", "typical")},
            **{f"id_{name}": array for name, array in vars(guess.id_values).items()},
            **{name: array for name, array in optional.items() if array is not None},
            "shapes": guess.shapes.table,
        }

    @property
    def batch_key(self) -> Hashable:
        return self.guess if self.guess.packages else (self.pool.shape, self.guess.groups.members)

    @classmethod
    def quote(cls, policies: Sequence[Self], customers: Customers, seeds: Sequence[int]) -> Plans:
        draws = np.array([each.pool[seed % POOL_SIZE] for each, seed in zip(policies, seeds, strict=True)])
        terms = customers.terms
        # A later sale has a free lead. Its lower bounds are the last prices shown, and a probe would raise them anew.
        if probes := [
            n for n, seed in enumerate(seeds) if seed % POOL_SIZE >= POOL_SIZE - PROBES and terms[n, 0, HIGH]
        ]:
            terms, own = terms.copy(), terms[probes]
            terms[probes] = _within(own, own[..., LOW] * PROBE_FACTOR, own[..., HIGH] / PROBE_FACTOR)
        terms = _near_list_prices(terms, customers.at_list, policies)
        return price_menu(_demand(policies, draws, customers), terms).best()

    @classmethod
    def best_guess(cls, policies: Sequence[Self], customers: Customers) -> Plans:
        terms = _near_list_prices(customers.terms, customers.at_list, policies)
        return price_menu(cls.demands(policies, customers), terms).best()

    @classmethod
    def demands(cls, policies: Sequence[Self], customers: Customers) -> Demand:
        return _demand(policies, np.array([each.guess.linear for each in policies]), customers)

    def demand(self, x: Floats, reference: Floats) -> Demand:
        return self.starting_well(self.guess.demand(x, reference), x)

    def starting_well(self, demand: Demand, x: Floats) -> Demand:
        if self.starts is None or not isinstance(demand, Baskets):
            return demand
        return replace(demand, start=np.exp(filled(x, self.guess.typical) @ self.starts))

    def without_caution(self) -> Self:
        return replace(self, limits=None, rivals=None)


def _demand(policies: Sequence[ThompsonPolicy], linear: Floats, customers: Customers) -> Demand:
    x = customers.x[:, : linear.shape[2]]
    if np.isnan(x).any():
        x = filled(x, np.array([each.guess.typical for each in policies]))
    scores = (linear @ x[..., None])[:, :, 0]
    demand = policies[0].guess.demand_of(scores, _offsets(policies, customers), customers.reference)
    return policies[0].starting_well(demand, x)


def starts_for(guess: Model, design: Design) -> Floats | None:
    """(columns, J): the logarithms of the best prices over the reference prices, as a linear function of a customer.

    A quote has time for only a few steps of the search for prices with packages, and so needs a good start.
    """
    if not design.packages:
        return None

    def best(x: Floats, start: Floats) -> Floats:
        terms = np.tile(design.terms, (len(x), 1, 1))
        demand = guess.demand(np.pad(x, ((0, 0), (0, len(design.id_columns)))), terms[..., REFERENCE])
        assert isinstance(demand, Baskets)
        return np.asarray(np.log((search(demand.panel, terms, start, THOROUGH) / terms[..., REFERENCE]).clip(0.01)))

    typical, steps = np.r_[1, guess.typical[1:]], 0.5 * np.eye(len(guess.typical))[1:]
    (usual,) = best(typical[None], np.ones((1, design.products)))
    if not len(steps):
        return np.asarray(usual[None])
    above, below = np.split(best(typical + np.r_[steps, -steps], np.tile(np.exp(usual), (2 * len(steps), 1))), 2)
    return np.vstack([usual - typical[1:] @ (above - below), above - below])


def _offsets(policies: Sequence[ThompsonPolicy], customers: Customers) -> Floats:
    rows: dict[Model, list[int]] = {}
    for row, policy in enumerate(policies):
        rows.setdefault(policy.guess, []).append(row)
    if len(rows) == 1:
        return policies[0].guess.offsets(customers.x)
    offsets = np.zeros((len(customers), 2 * customers.terms.shape[1] + 1))
    for model, own in rows.items():
        if not model.is_plain:
            offsets[own] = model.offsets(customers.x[own])
    return offsets


def _near_list_prices(terms: Floats, at_list: Mapping[int, float], policies: Sequence[ThompsonPolicy]) -> Floats:
    if all(each.limits is None and each.rivals is None for each in policies):
        return terms
    terms, limits = terms.copy(), np.empty((2, *terms.shape[:2]))
    limits[0], limits[1] = 0, np.inf
    for row, policy in enumerate(policies):
        if policy.limits is not None:
            limits[:, row] = policy.limits
        if policy.rivals is not None:
            limits[:, row, policy.rivals] = [[1 / NEAR], [NEAR]]
            roles = terms[row, policy.rivals, ROLE]
            terms[row, policy.rivals, ROLE] = np.where(roles == Role.EITHER, Role.ADD_ON, roles)
    low, high, usual = terms[..., LOW], terms[..., HIGH], terms[..., REFERENCE].copy()
    usual[list(at_list), 0] = list(at_list.values())
    # A later sale's price would creep up with each request if its limit followed its lower bound.
    if (is_raised := (low > usual) & (terms[..., ROLE] == Role.ADD_ON)).any():
        high[is_raised] = np.floor(np.maximum(usual, 1) * limits[1]).clip(low, high)[is_raised]
    lowest, highest = np.maximum(usual.clip(low, high), 1) * limits
    return _within(terms, np.maximum(lowest, low), np.minimum(highest, high))


def _within(terms: Floats, low: Floats, high: Floats) -> Floats:
    """Narrower bounds, wherever they still leave room for a step of the product and of a bundle."""
    narrower = terms.copy()
    narrower[..., LOW], narrower[..., HIGH] = np.ceil(low), np.floor(high)
    has_room = narrower[..., HIGH] - narrower[..., LOW] >= np.maximum(terms[..., STEP], terms[:, :1, STEP])
    return np.where(has_room[..., None], narrower, terms)
