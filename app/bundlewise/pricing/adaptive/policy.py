"""Thompson sampling: the best plan for parameters drawn from the posterior."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.special import expit

from bundlewise.pricing.adaptive.model import IdValues, Model, Shapes, capped_exp, curves
from bundlewise.pricing.data import HIGH, LOW, REFERENCE, STEP, Arrays, Customers, Floats, Plans
from bundlewise.pricing.demand import Demand, Groups
from bundlewise.pricing.plans import price_menu
from bundlewise.pricing.stock.choice import Choice
from bundlewise.pricing.typical import filled

POOL_SIZE = 64
# Draws that all end at a bound give one price, from which a wrong belief could never be put right. So one
# quote in so many keeps this factor away from the bounds. It costs nothing where the best price is well inside.
PROBE_EVERY, PROBE_FACTOR = 31, 1.15
DRAWS = POOL_SIZE * PROBE_EVERY  # two seeds that leave the same remainder get the same prices
FIRST_EXPLORATION, LAST_EXPLORATION, SALES_TO_CALM = 0.6, 0.5, 1000
FIRST_REACH, SALES_TO_DOUBLE_REACH = 0.06, 50
# So that a list price at which no one buys is left behind too.
VISITORS_LIKE_A_SALE = 50
# Sales alone say that any price is too low, as they do when only buyers are reported. So they need declines too.
MOST_SALES_A_DECLINE = 20
# Where few buy, only a deep cut tells a list price that is far too high from visitors who are only looking. So between
# these numbers of declines, some draws may go this far below it. The rest follow once this share of the draws agree.
SCOUTING_DECLINES, SCOUT_EVERY, SCOUTS_REACH, SURE = (40, 400), 4, 0.7, 0.9
_MULTIPLES = np.linspace(0.2, 1, 81)


def exploration(sales: int) -> float:
    """The share of the posterior's deviations by which a quote's draw departs from the best guess.

    It is widest at first: that is when a badly chosen list price must be found out, and `reach` limits the harm.
    """
    early = SALES_TO_CALM / (sales + SALES_TO_CALM)
    return float(np.sqrt(early * FIRST_EXPLORATION**2 + (1 - early) * LAST_EXPLORATION**2))


def reach(visitors: int, sales: int, draws: Floats, cost: float) -> Floats | None:
    """For each draw, the factors by which the focal price may fall and any price may move. None once they are free.

    A first few sales are mostly noise, and should not move them much. `cost` is relative to the focal list price.
    """
    evidence = min(sales + visitors / VISITORS_LIKE_A_SALE, MOST_SALES_A_DECLINE * (visitors - sales))
    if (doublings := evidence / SALES_TO_DOUBLE_REACH) >= 6:
        return None
    factors = np.full((POOL_SIZE, 2), 1 + FIRST_REACH * 2**doublings)
    factors[:, 0] /= np.quantile(_best_cuts(draws, cost), SURE)
    if SCOUTING_DECLINES[0] <= visitors - sales < SCOUTING_DECLINES[1]:
        is_scout = np.arange(POOL_SIZE) // 2 % SCOUT_EVERY == 0  # draws come in pairs
        factors[is_scout, 0] = max(factors[0, 0], 1 + SCOUTS_REACH)
    return factors


def _best_cuts(draws: Floats, cost: float) -> Floats:
    """By each draw, the best multiple up to 1 of the focal list price, in the middle of the covariates' ranges."""
    odds, sensitivity = draws[:, 0, :1], capped_exp(draws[:, (draws.shape[1] - 4) // 2, :1])
    profits = (_MULTIPLES - cost) * expit(odds + sensitivity * (1 - _MULTIPLES))
    return np.asarray(_MULTIPLES[profits.argmax(axis=1)])


@dataclass(frozen=True, eq=False, slots=True)
class ThompsonPolicy:
    """Prices vary as much as the demand is in doubt and no more, so the doubt that matters is resolved.

    Nothing is proved of it: the draws are narrowed, the posterior is approximate, and real demand is not logistic.
    """

    guess: Model
    # Draws of the linear parts, made once. Shapes and ids show themselves at any price, so they need no exploring.
    pool: Floats
    reach: Floats | None = None
    choice: Choice = field(default_factory=Choice)

    @classmethod
    def of_guess(cls, arrays: Arrays, groups: Groups) -> Self:
        """From `guess_arrays`. Its one draw is the best guess."""
        values = IdValues(arrays["id_codes"], arrays["id_owners"], arrays["id_counts"])
        shapes, linear = (Shapes(arrays["shapes"]), arrays["shape_weights"]), arrays["linear"]
        guess = Model(linear, *shapes, values, arrays["id_effects"], arrays["typical"], groups)
        return cls(guess, linear[None], arrays.get("reach"))

    def guess_arrays(self) -> Arrays:
        guess, reach = self.guess, self.usual_reach
        return {
            **{name: getattr(guess, name) for name in ("linear", "shape_weights", "id_effects", "typical")},
            **{f"id_{name}": array for name, array in vars(guess.id_values).items()},
            **({} if reach is None else {"reach": reach[None]}),
            "shapes": guess.shapes.table,
        }

    @property
    def batch_key(self) -> Hashable:
        return self.pool.shape, self.guess.groups.members

    @property
    def usual_reach(self) -> Floats | None:
        """That of the draws which are no scouts."""
        return None if self.reach is None else self.reach.min(axis=0)

    @classmethod
    def quote(cls, policies: Sequence[Self], customers: Customers, seeds: Sequence[int]) -> Plans:
        draws = np.array([each.pool[seed % POOL_SIZE] for each, seed in zip(policies, seeds, strict=True)])
        terms = customers.terms
        if probes := [index for index, seed in enumerate(seeds) if seed % PROBE_EVERY == 0]:
            terms, own = terms.copy(), terms[probes]
            terms[probes] = _within(own, own[..., LOW] * PROBE_FACTOR, own[..., HIGH] / PROBE_FACTOR)
        reaches = [a.reach if a.reach is None else a.reach[n % POOL_SIZE] for a, n in zip(policies, seeds, strict=True)]
        terms = _near_list_prices(terms, customers.at_list, reaches)
        return price_menu(_demand(policies, draws, customers), terms).best()

    @classmethod
    def best_guess(cls, policies: Sequence[Self], customers: Customers) -> Plans:
        terms = _near_list_prices(customers.terms, customers.at_list, [each.usual_reach for each in policies])
        return price_menu(cls.demands(policies, customers), terms).best()

    @classmethod
    def demands(cls, policies: Sequence[Self], customers: Customers) -> Demand:
        return _demand(policies, np.array([each.guess.linear for each in policies]), customers)

    def demand(self, x: Floats, reference: Floats) -> Demand:
        return self.guess.demand(x, reference)

    def without_caution(self) -> Self:
        return replace(self, reach=None)


def _demand(policies: Sequence[ThompsonPolicy], linear: Floats, customers: Customers) -> Demand:
    x = customers.x[:, : linear.shape[2]]
    if np.isnan(x).any():
        x = filled(x, np.array([each.guess.typical for each in policies]))
    scores = (linear @ x[..., None])[:, :, 0]
    return curves(scores, _offsets(policies, customers), customers.reference, policies[0].guess.groups)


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


def _near_list_prices(terms: Floats, at_list: Mapping[int, float], reaches: Sequence[Floats | None]) -> Floats:
    if all(each is None for each in reaches):
        return terms
    factors = np.array([(np.inf, np.inf) if each is None else each for each in reaches])
    low, high, usual = terms[..., LOW], terms[..., HIGH], terms[..., REFERENCE].copy()
    usual[list(at_list), 0] = list(at_list.values())
    usual = usual.clip(low, high)
    lowest = usual / factors[:, np.sign(np.arange(terms.shape[1]))]
    return _within(terms, np.maximum(lowest, low), np.fmin(usual * factors[:, 1:], high))


def _within(terms: Floats, low: Floats, high: Floats) -> Floats:
    """Narrower bounds, wherever they still leave room for a step of the product and of a bundle."""
    narrower = terms.copy()
    narrower[..., LOW], narrower[..., HIGH] = np.ceil(low), np.floor(high)
    has_room = narrower[..., HIGH] - narrower[..., LOW] >= np.maximum(terms[..., STEP], terms[:, :1, STEP])
    return np.where(has_room[..., None], narrower, terms)
