"""Which ancillaries to bundle, and at what prices, when demand is known."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from bundlewise.pricing.baskets import Baskets
from bundlewise.pricing.data import (
    AFTER_TAX,
    EFFECTIVE_COST,
    ENDING,
    LOW,
    QUANTITY,
    REFERENCE,
    ROLE,
    STEP,
    Bools,
    Floats,
    Ints,
    Plans,
    Role,
    inside,
    membership,
    separate,
)
from bundlewise.pricing.demand import Curves, Demand
from bundlewise.pricing.package_prices import best_prices

# By role: what it says against putting an ancillary into the bundle, and against leaving it out.
_NEVER_IN = np.array([role in (Role.UNAVAILABLE, Role.ADD_ON) for role in Role], dtype=float)
_NEVER_OUT = np.array([role is Role.BUNDLED for role in Role], dtype=float)
# The score of a plan whose bounds hold no price on its step.
_LAST_RESORT = -1e300
# The cuts in the add-ons' markups that are tried, as multiples of the shoppers' attention. The best is a little
# under 1 where the lead's price is free, less where it is held too low, and more where it is held too high.
_CUTS = np.array([0.0, 0.15, 0.35, 0.55, 0.75, 1.0, 1.4, 2.5])[:, None, None]
_FULL_MARKUP = np.ones((1, 1, 1))
# In each, every member of a group gets its best price beside the others' last ones.
_ROUNDS_AMONG_RIVALS = 3


@dataclass(frozen=True)
class Menu:
    """Every subset at its best prices."""

    lead_prices: Floats  # (n, subsets)
    profits: Floats  # (n, subsets) expected, the add-ons included
    allowed: Bools  # (n, subsets) by the ancillaries' roles
    on_step: Bools  # (n, subsets) the lead's bounds hold an allowed price
    add_on_prices: Floats  # (n, subsets, J - 1) NaN where unavailable
    add_on_profits: Floats  # (n, subsets, J - 1)

    def choose(self, scores: Floats) -> Plans:
        """The allowed subset with the highest score. A tie goes to the one that bundles least."""
        scores = np.where(self.allowed, np.where(self.on_step, scores, _LAST_RESORT), -np.inf)
        return self.plans(scores.argmax(axis=1))

    def best(self) -> Plans:
        return self.choose(self.profits)

    def plans(self, subset: Ints) -> Plans:
        chosen = np.arange(len(subset)), subset
        prices = np.empty((len(subset), self.add_on_prices.shape[2] + 1))
        prices[:, 0] = self.lead_prices[chosen]
        prices[:, 1:] = self.add_on_prices[chosen] + _blank_if_bundled(prices.shape[1])[subset]
        return Plans(subset, prices, self.add_on_profits[chosen])


def price_add_ons(demand: Demand, terms: Floats, markup: Floats | float = 1.0) -> tuple[Floats, Floats]:
    """Each ancillary's price as an add-on, and what it then earns from a buyer of the lead.

    `markup` is a share of the markup at which the add-ons themselves earn most.
    """
    _, low, high, cost, step, ending, role, _, kept = terms[:, 1:].transpose(2, 0, 1)
    curves, full_cost, groups = demand.add_ons, cost, demand.groups
    # Beside its rivals a member sells less, and what they would have earned is a cost of selling it.
    for _ in range(_ROUNDS_AMONG_RIVALS if groups else 0):
        prices = np.minimum(np.maximum(curves.ideal_price(full_cost), low), high)
        odds = demand.add_ons.odds(np.where(role, prices, np.nan))
        against = 1 + groups.over_rivals(odds)
        full_cost = cost + groups.over_rivals(odds * (prices - cost) * kept) / (against * kept)
        curves = Curves(curves.law, demand.add_ons.centre - curves.scale * np.log(against), curves.scale)
    aim = cost + markup * (curves.ideal_price(full_cost) - cost)
    prices, profits = curves.best_price(full_cost, low, high, step, ending, near=aim)
    prices = np.where(role, prices, np.nan)
    if groups:
        profits = demand.add_on_chances(prices) * (prices - cost)
    return prices, np.where(role, profits * kept, 0.0)


def price_menu(demand: Demand, terms: Floats) -> Menu:
    """What the add-ons will earn acts as a negative cost of the lead. A bundle takes the steps of one focal product.

    Cheaper add-ons sell more of the lead to shoppers who attend to them. So every lead is priced beside several
    markups of the add-ons, along a first axis, and keeps the best.
    """
    count, products, _ = terms.shape
    if isinstance(demand, Baskets):
        prices, profits, of_add_ons = best_prices(demand, terms)
        always = np.ones((count, 1), bool)
        return Menu(prices[:, :1], profits[:, None], always, always, prices[:, None, 1:], of_add_ons[:, None])
    markups = 1 - _CUTS * demand.attention.share.clip(0.0, 1.0) if demand.attention else _FULL_MARKUP
    add_on_prices, add_on_profits = price_add_ons(demand, terms, markups)
    low, high = terms.transpose(2, 0, 1)[LOW:EFFECTIVE_COST] @ inside(products)
    cost, kept = _after_tax(terms, inside(products))
    step, ending = terms.transpose(2, 0, 1)[STEP : ENDING + 1, :, :1] / terms[:, :1, QUANTITY] ** _is_bundle(products)
    net_cost = (cost - add_on_profits @ separate(products)) / kept
    lead_prices, profits = demand.leads_beside(add_on_prices).best_price(net_cost, low, high, step, ending)
    best, customer = profits.argmax(axis=0), np.arange(count)[:, None]
    lead_prices = lead_prices[best, customer, np.arange(best.shape[1])]
    role = terms[:, 1:, ROLE].astype(np.intp)
    return Menu(
        lead_prices,
        profits=demand.shoppers * kept * profits.max(axis=0),
        allowed=_NEVER_IN[role] @ inside(products)[1:] + _NEVER_OUT[role] @ separate(products) == 0,
        on_step=lead_prices % step == ending,
        add_on_prices=add_on_prices[best, customer],
        add_on_profits=add_on_profits[best, customer],
    )


def expected_profit(probabilities: Floats, subset: Ints, prices: Floats, terms: Floats) -> Floats:
    """What a plan earns, from its chances as `Demand.probabilities` gives them."""
    cost, kept = (each[np.arange(len(subset)), subset] for each in _after_tax(terms, inside(terms.shape[1])))
    margins = (prices[:, 1:] - terms[:, 1:, EFFECTIVE_COST]) * terms[:, 1:, AFTER_TAX]
    add_ons = np.nansum(probabilities[:, 1:] * margins, axis=1)
    return np.asarray(probabilities[:, 0] * (prices[:, 0] * kept - cost + add_ons))


def profit_at(demand: Demand, prices: Floats | Ints, terms: Floats) -> Floats:
    """What each customer is expected to bring when nothing is bundled."""
    shown, subset = np.where(terms[..., ROLE], prices, np.nan), np.zeros(len(prices), dtype=int)
    return np.nan_to_num(expected_profit(demand.probabilities(subset, shown), subset, shown, terms))


def clearly_better_bundled(guess: Demand, draws: list[Demand], terms: Floats) -> bool:
    """Whether the mean gain from bundling everything exceeds 2.5 of its posterior deviations."""
    doubt = np.std([bundling_gain(draw, terms) for draw in draws])
    return bool(bundling_gain(guess, terms) > 2.5 * doubt)


def clearly_better_terms(guess: Demand, draws: list[Demand], terms: Floats, other_terms: Floats) -> bool:
    """Whether the plans that other terms allow would earn more under all but one in forty of the draws."""

    def profits(plans: Plans) -> Floats:
        chances = (draw.probabilities(plans.subset, plans.prices) for draw in draws)
        return np.array([expected_profit(each, plans.subset, plans.prices, terms).sum() for each in chances])

    now, otherwise = (profits(price_menu(guess, each).best()) for each in (terms, other_terms))
    return bool(np.mean(otherwise > now) >= 0.975)


def bundling_gain(demand: Demand, terms: Floats) -> float:
    """The mean over the customers of the best profit with all bundled that can be, less that with nothing."""
    profits = price_menu(demand, terms).profits
    return float(np.mean(profits[:, demand.groups.fullest_bundle(terms.shape[1])] - profits[:, 0]))


def _after_tax(terms: Floats, in_lead: Floats) -> tuple[Floats, Floats]:
    """Each lead's cost, and what is kept of its price. A bundle's price is taxed by its products' shares in it."""
    kept, reference = terms[..., AFTER_TAX], terms[..., REFERENCE]
    return (terms[..., EFFECTIVE_COST] * kept) @ in_lead, (reference * kept) @ in_lead / (reference @ in_lead)


@cache
def _is_bundle(products: int) -> Floats:
    return np.sign(np.arange(len(membership(products))), dtype=float)


@cache
def _blank_if_bundled(products: int) -> Floats:
    return np.where(membership(products)[:, 1:], np.nan, 0.0)
