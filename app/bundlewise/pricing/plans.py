"""Which ancillaries to bundle, and at what prices, when demand is known."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from bundlewise.pricing.data import COST, ENDING, HIGH, LOW, ROLE, STEP, Bools, Floats, Ints, Plans, Role, membership
from bundlewise.pricing.demand import Curves, Demand

# By role: what it says against putting an ancillary into the bundle, and against leaving it out.
_NEVER_IN = np.array([role in (Role.UNAVAILABLE, Role.ADD_ON) for role in Role], dtype=float)
_NEVER_OUT = np.array([role is Role.BUNDLED for role in Role], dtype=float)
# The score of a plan whose bounds hold no price on its step.
LAST_RESORT = -1e300


@dataclass(frozen=True)
class Menu:
    """Every subset at its best prices."""

    lead_prices: Floats  # (n, subsets)
    profits: Floats  # (n, subsets) expected, the add-ons included
    allowed: Bools  # (n, subsets) by the ancillaries' roles
    on_step: Bools  # (n, subsets) the lead's bounds hold an allowed price
    add_on_prices: Floats  # (n, J - 1) NaN where unavailable
    add_on_profits: Floats  # (n, J - 1)

    def choose(self, scores: Floats) -> Plans:
        """The allowed subset with the highest score. A tie goes to the one that bundles least."""
        scores = np.where(self.allowed, np.where(self.on_step, scores, LAST_RESORT), -np.inf)
        return self.plans(scores.argmax(axis=1))

    def best(self) -> Plans:
        return self.choose(self.profits)

    def plans(self, subset: Ints) -> Plans:
        prices = np.empty((len(subset), self.add_on_prices.shape[1] + 1))
        prices[:, 0] = self.lead_prices[np.arange(len(subset)), subset]
        prices[:, 1:] = self.add_on_prices + _blank_if_bundled(prices.shape[1])[subset]
        return Plans(subset, prices, self.add_on_profits)


def price_add_ons(curves: Curves, terms: Floats) -> tuple[Floats, Floats]:
    """Each ancillary's best price as an add-on, and what it then earns from a buyer of the lead."""
    _, low, high, cost, step, ending, role = terms[:, 1:].transpose(2, 0, 1)
    prices, profits = curves.best_price(cost, low, high, step, ending)
    return np.where(role, prices, np.nan), np.where(role, profits, 0.0)


def price_menu(demand: Demand, terms: Floats) -> Menu:
    """What the add-ons will earn acts as a negative cost of the lead. A bundle takes the focal product's steps."""
    add_on_prices, add_on_profits = price_add_ons(demand.add_ons, terms)
    inside, bundled, separate = _sums(terms.shape[1])
    low, high = terms[..., LOW] @ inside, terms[..., HIGH] @ inside
    cost = terms[..., COST] @ inside - add_on_profits @ separate
    step, ending = terms[:, :1, STEP], terms[:, :1, ENDING]
    lead_prices, profits = demand.leads.best_price(cost, low, high, step, ending)
    role = terms[:, 1:, ROLE].astype(np.intp)
    allowed = _NEVER_IN[role] @ bundled + _NEVER_OUT[role] @ separate == 0
    return Menu(lead_prices, profits, allowed, lead_prices % step == ending, add_on_prices, add_on_profits)


def expected_profit(probabilities: Floats, subset: Ints, prices: Floats, costs: Floats) -> Floats:
    """What a plan earns, from its chances as `Demand.probabilities` gives them and each product's cost."""
    lead_cost = (costs * membership(costs.shape[1])[subset]).sum(axis=1)
    add_ons = np.nansum(probabilities[:, 1:] * (prices[:, 1:] - costs[:, 1:]), axis=1)
    return np.asarray(probabilities[:, 0] * (prices[:, 0] - lead_cost + add_ons))


def clearly_better_bundled(guess: Demand, draws: list[Demand], terms: Floats) -> bool:
    """Whether the mean gain from bundling everything exceeds 2.5 of its posterior deviations."""
    doubt = np.std([bundling_gain(draw, terms) for draw in draws])
    return bool(bundling_gain(guess, terms) > 2.5 * doubt)


def bundling_gain(demand: Demand, terms: Floats) -> float:
    """The mean over the customers of the best profit with everything bundled, less that with nothing."""
    profits = price_menu(demand, terms).profits
    return float(np.mean(profits[:, -1] - profits[:, 0]))


@cache
def _sums(products: int) -> tuple[Floats, Floats, Floats]:
    """Matrices that sum, for each subset, over its lead, its bundled ancillaries, and its add-ons."""
    inside = np.ascontiguousarray(membership(products).T)
    return inside, inside[1:], 1 - inside[1:]


@cache
def _blank_if_bundled(products: int) -> Floats:
    return np.where(membership(products)[:, 1:], np.nan, 0.0)
