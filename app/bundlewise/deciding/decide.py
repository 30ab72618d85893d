"""The one function that decides prices. Quotes, previews, edits, dry runs and the simulator all call it."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from bundlewise.deciding.limits import as_array, narrowed, tiers_in_order
from bundlewise.deciding.pages import item_prices
from bundlewise.deciding.situation import Situation
from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import Decision
from bundlewise.domain.terms import Terms, once_for_terms
from bundlewise.pricing.data import Customers, Plan
from bundlewise.pricing.plans import price_menu, profit_at
from bundlewise.schemas.offers import BUNDLE


def decide(situations: Sequence[Situation], *, exploring: bool = True) -> list[Decision]:
    """Without `exploring` it gives the model's best guess, with no price test.

    Situations whose covariates and models are of one shape are priced as one array, even across offers.
    """
    batches: dict[Hashable, list[int]] = defaultdict(list)
    for index, situation in enumerate(situations):
        batches[situation.model.batch_key, situation.offer.encoding].append(index)
    if len(batches) == 1:
        return _decide_alike(situations, exploring)
    decisions: dict[int, Decision] = {}
    for indices in batches.values():
        decisions.update(zip(indices, _decide_alike([situations[each] for each in indices], exploring), strict=True))
    return [decisions[index] for index in range(len(situations))]


def _decide_alike(situations: Sequence[Situation], exploring: bool) -> list[Decision]:
    terms = [narrowed(each.terms, each.ramp) or each.terms for each in situations]
    customers = Customers(
        situations[0].offer.encoding.matrix([each.covariates for each in situations]),
        np.array([as_array(own, each.offer) for own, each in zip(terms, situations, strict=True)]),
    )
    policies = [each.model.policy for each in situations]
    if exploring:
        plans = policies[0].quote(policies, customers, [each.seed for each in situations])
    else:
        plans = price_menu(policies[0].demands(policies, customers), customers.terms).best()
    decisions = [
        _as_shown(each.offer, own, plan) if each.source == "learner" else _at_list_prices(each.terms)
        for each, own, plan in zip(situations, terms, plans.rows(), strict=True)
    ]
    # The lift is adjusted by what each quote would earn at list prices, whichever arm it is in.
    compared = [0 < each.offer.definition.holdout < 1 and each.source != "paused" for each in situations]
    if exploring and any(compared):
        list_prices = np.array([_list_prices(each.terms, each.offer) for each in situations])
        profits = profit_at(policies[0].demands(policies, customers), list_prices, customers.terms).tolist()
        return [
            Decision(*decision[:-1], round(profit / (1 + own.tax_rate)) if is_compared else None)
            for decision, own, profit, is_compared in zip(decisions, terms, profits, compared, strict=True)
        ]
    return decisions


_at_list_prices = once_for_terms(Decision.at_list_prices)


@once_for_terms
def _list_prices(terms: Terms, offer: Offer) -> list[int]:
    listed = _at_list_prices(terms)
    return [terms.typical(list(listed.alternatives.values())), *(listed.add_ons.get(a, 0) for a in offer.names[1:])]


def _as_shown(offer: Offer, terms: Terms, plan: Plan) -> Decision:
    """Add-ons come in falling order of what they earn, which is best if customers tire at a steady rate.

    Groups come before them, each in the order of its prices, since a tier is chosen with the lead.
    """
    (subset, prices, profits), names = plan, offer.names
    bundled, add_ons = [], {}
    for product in range(1, len(names)):
        if prices[product] >= 0:  # or else it is NaN
            add_ons[names[product]] = int(prices[product])
        elif subset >> product - 1 & 1:
            bundled.append(names[product])
    if len(add_ons) > 1:
        add_ons = tiers_in_order(add_ons, terms.products, terms.tier_order) if terms.tier_order else add_ons
        order = sorted(add_ons, key=lambda name: -profits[names.index(name) - 1])
        for group in reversed(offer.groups.members):
            order.sort(key=lambda name: (0, add_ons[name], n) if (n := names.index(name)) in group else (1,))
        add_ons = {name: add_ons[name] for name in order}
    lead = int(prices[0])
    alternatives = item_prices(terms, [terms.products[a] for a in bundled], lead) if terms.items else {names[0]: lead}
    return Decision(BUNDLE if subset else names[0], alternatives, bundled, add_ons)
