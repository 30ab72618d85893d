"""Which of a page's items a buyer chooses: a logit in each item's id, its list price and its markup over that.

It is the lower level of a nested logit. The upper one is the learner's, which sees a page as one product at the
*page price*: the price of the typical item that is as attractive as all the items together.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize

from bundlewise.pricing.data import REFERENCE, Arrays, Bools, Floats, Ints
from bundlewise.pricing.stock.visits import Visits

# The elasticity that buyers are taken to have among the items of a page, to weigh those into a typical one.
PREFERENCE_FOR_CHEAP = 4.0
# The priors, as centres and deviations. The first two are elasticities, and the second is on a logarithmic scale.
LIST_PRICE, PRICE, ITEM = (4.0, 2.0), (np.log(5.0), 0.6), (0.0, 1.5)


@dataclass(frozen=True, eq=False)
class Choice:
    list_elasticity: float = LIST_PRICE[0]
    elasticity: float = float(np.exp(PRICE[0]))
    effects: Mapping[float, float] = field(default_factory=dict)  # on the log-odds, by the item's code
    sales: int = 0  # from pages, that it rests on

    @classmethod
    def of(cls, arrays: Arrays) -> Self:
        list_elasticity, elasticity, sales = arrays["choice"].tolist()
        return cls(list_elasticity, elasticity, dict(arrays["effects"].tolist()), int(sales))

    def arrays(self) -> Arrays:
        return {
            "choice": np.array([self.list_elasticity, self.elasticity, self.sales]),
            "effects": np.array(list(self.effects.items())),
        }

    def appeal(self, code: float, reference: float, typical: float) -> float:
        """An item's log-odds against the others, while all are at their list prices."""
        return self.effects.get(code, 0.0) - self.list_elasticity * min(reference / typical - 1, 3.0)

    def appeals(self, codes: Floats, references: Floats) -> Floats:
        """The same for many items, whose references are relative to their pages' typical items'."""
        distinct, index = np.unique(codes, return_inverse=True)
        effects = np.array([self.effects.get(code, 0.0) for code in distinct.tolist()])
        return np.asarray(effects[index.reshape(codes.shape)] - self.list_elasticity * _dearness(references))


class Shown(NamedTuple):
    """The items that buyers chose from. Amounts are relative to the reference price of their page's typical item."""

    sale: Ints  # numbered from 0, in order
    code: Floats
    reference: Floats
    markup: Floats
    bought: Bools


def fit_choice(visits: Visits, start: Choice | None = None) -> Choice:
    """From the buyers who had a choice."""
    on_sale = ~np.isnan(visits.item_price)
    had_a_choice = np.bincount(visits.item_visit, on_sale, len(visits)) > 1
    visits = visits.where(had_a_choice & (np.bincount(visits.item_visit, visits.item_bought, len(visits)) > 0))
    if not len(visits):
        return Choice()
    on_sale = ~np.isnan(visits.item_price)
    markup = (visits.item_price - visits.item_reference) / visits.terms[visits.item_visit, 0, REFERENCE]
    shown = Shown(
        sale=visits.item_visit[on_sale],
        code=visits.item_code[on_sale],
        reference=visits.item_size[on_sale],
        markup=markup[on_sale],
        bought=visits.item_bought[on_sale],
    )
    return fit_to_shown(shown, start)


def fit_to_shown(shown: Shown, start: Choice | None = None) -> Choice:
    """It is the posterior's mode. An earlier fit is a good place to start from."""
    visit, bought, dearness, markup = shown.sale, shown.bought, _dearness(shown.reference), shown.markup
    codes, item = np.unique(shown.code, return_inverse=True)
    centres, deviations = np.array([LIST_PRICE, PRICE, *[ITEM] * len(codes)]).T

    def cost(theta: Floats) -> tuple[float, Floats]:
        log_odds = theta[2:][item] - theta[0] * dearness - np.exp(theta[1]) * markup
        log_shares = log_odds - log_sums(log_odds, visit)[visit]
        surprise, distance = bought - np.exp(log_shares), (theta - centres) / deviations
        gradient = np.r_[-surprise @ dearness, -np.exp(theta[1]) * (surprise @ markup), np.bincount(item, surprise)]
        return distance @ distance / 2 - log_shares[bought].sum(), distance / deviations - gradient

    bounds = [(None, None), (0.0, 4.0), *[(None, None)] * len(codes)]
    start = start or Choice()
    first = [
        start.list_elasticity,
        np.log(start.elasticity),
        *(start.effects.get(code, 0.0) for code in codes.tolist()),
    ]
    theta = optimize.minimize(cost, first, jac=True, method="L-BFGS-B", bounds=bounds).x
    effects = dict(zip(codes.tolist(), theta[2:].tolist(), strict=True))
    return Choice(float(theta[0]), float(np.exp(theta[1])), effects, int(visit[-1]) + 1)


def log_sums(log_odds: Floats, visit: Ints) -> Floats:
    """For each visit, the logarithm of the sum of its items' odds. Every visit has an item, and they are in order."""
    starts = np.flatnonzero(np.diff(visit, prepend=-1))
    highest = np.maximum.reduceat(log_odds, starts)
    return np.asarray(highest + np.log(np.add.reduceat(np.exp(log_odds - highest[visit]), starts)))


def _dearness(references: Floats) -> Floats:
    return np.asarray(np.minimum(references - 1, 3.0))
