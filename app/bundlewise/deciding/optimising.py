"""Has the model choose the best plan within each situation's ranges. Many situations are priced as one array."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from bundlewise.deciding.limits import as_array, at_list_prices, tiers_in_order
from bundlewise.deciding.pages import item_prices
from bundlewise.deciding.situation import SOLD_OUT, Decision, Situation
from bundlewise.deciding.steering import LoneSteering, Steering, usual_page
from bundlewise.offers import packages
from bundlewise.offers.definition import BUNDLE
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Line, Terms, once_for_terms
from bundlewise.pricing.data import EFFECTIVE_COST, Customers, Floats, Plan, subsets_of
from bundlewise.pricing.plans import profit_at

PLANS_AN_ARRAY, PANELS_AN_ARRAY = 4096, 64


def optimise(situations: Sequence[Situation], exploring: bool) -> list[Decision]:
    """Situations whose covariates and models are of one shape share an array, even across offers.

    The more plans or simulated shoppers a row has, the fewer rows fit in the same memory.
    """
    shapes = [
        (each.model.batch_key, each.offer.encoding, row // _rows_an_array(each.offer))
        for row, each in enumerate(situations)
    ]
    return by_kind(situations, shapes, lambda some, _: _optimise_alike(some, exploring))


def _rows_an_array(offer: Offer) -> int:
    return PANELS_AN_ARRAY if offer.definition.packages else PLANS_AN_ARRAY // subsets_of(len(offer.names))


def by_kind(
    situations: Sequence[Situation],
    kinds: Sequence[Hashable],
    work: Callable[[Sequence[Situation], Any], list[Decision]],
) -> list[Decision]:
    """Does the work once for each kind, and puts the decisions back in order."""
    batches: dict[Hashable, list[int]] = defaultdict(list)
    for index, kind in enumerate(kinds):
        batches[kind].append(index)
    if len(batches) == 1:
        return work(situations, kinds[0])
    decisions: dict[int, Decision] = {}
    for kind, indices in batches.items():
        decisions.update(zip(indices, work([situations[each] for each in indices], kind), strict=True))
    return [decisions[index] for index in range(len(situations))]


def _optimise_alike(situations: Sequence[Situation], exploring: bool) -> list[Decision]:
    ranges = [each.ranges for each in situations]
    customers = Customers(
        situations[0].offer.encoding.matrix([each.known for each in situations]),
        np.array([as_array(own, each.offer) for own, each in zip(ranges, situations, strict=True)]),
    )
    policies, forecasts = [each.model.policy for each in situations], _forecasts(situations, customers, exploring)
    steerings = [
        _charge_for_stock(each, own, customers.terms[row]) if each.stock else None
        for row, (each, own) in enumerate(zip(situations, ranges, strict=True))
    ]
    at_list = {row: each.at_list for row, each in enumerate(steerings) if isinstance(each, Steering)}
    customers = Customers(customers.x, customers.terms, at_list)
    if exploring:
        plans = policies[0].quote(policies, customers, [each.seed for each in situations])
    else:
        plans = policies[0].best_guess(policies, customers)

    decisions = []
    rows = zip(situations, ranges, plans.rows(), steerings, forecasts, strict=True)
    for situation, own, plan, steering, forecast in rows:
        if own.is_sold_out:
            decision = SOLD_OUT
        elif situation.source != "learner":
            decision = situation.list_prices
        else:
            decision = _as_shown(situation.offer, own, plan, steering)
        decisions.append(decision if forecast is None else decision._replace(forecast=forecast))
    return decisions


def _charge_for_stock(situation: Situation, terms: Terms, array: Floats) -> Steering | LoneSteering | None:
    """Adds the bid prices to the effective costs in the array. A choice of items gets a steering."""
    bids, with_tax, alternatives = [0] * len(terms.lines), 1 + terms.focal.tax_rate, len(terms.alternatives)
    for use in situation.stock:
        bids[use.line] += use.bid
    own = dict(zip((line.name for line in terms.ancillaries), bids[alternatives:], strict=True))
    for line in terms.ancillaries:
        if bid := sum(own[name] for name in terms.contents(line.name)):
            array[situation.offer.names.index(line.name), EFFECTIVE_COST] += bid * (1 + line.tax_rate)
    prices = situation.model.bid_prices
    steering: Steering | LoneSteering | None = None
    if alternatives > 1 and not terms.is_sold_out:
        steering = Steering(terms, bids, prices.choice)
    elif terms.items and situation.offer.definition.public_prices:
        usual = usual_page(prices, terms.items[0], [use for use in situation.stock if not use.line])
        steering = LoneSteering(terms.items[0], bids[0], usual, prices.choice)
    if steering:
        array[0, : EFFECTIVE_COST + 1] = steering.as_one_product()
    else:
        array[0, EFFECTIVE_COST] += bids[0] * with_tax
    return steering


def _forecasts(situations: Sequence[Situation], customers: Customers, exploring: bool) -> Sequence[int | None]:
    """What each quote would earn at list prices. The lift is adjusted by that, unless it compares dates."""
    definitions = [each.offer.definition for each in situations]
    compared = [each.measures_lift and not each.paused and not each.sells_out for each in definitions]
    if not exploring or not any(compared):
        return [None] * len(situations)
    policies = [each.model.policy for each in situations]
    list_prices = np.array([_list_prices(each.terms, each.offer.usual_terms.ancillaries) for each in situations])
    profits = profit_at(policies[0].demands(policies, customers), list_prices, customers.terms).tolist()
    triples = zip(situations, profits, compared, strict=True)
    return [
        round(profit / (1 + each.terms.focal.tax_rate)) if is_compared else None
        for each, profit, is_compared in triples
    ]


@once_for_terms
def _list_prices(terms: Terms, usual_ancillaries: Sequence[Line]) -> list[float]:
    add_ons = {line.name: line.low for line in at_list_prices(terms, True).ancillaries if line.role}
    lead = terms.typical([line.list_price_in_bounds for line in terms.alternatives])
    return [lead, *(add_ons.get(line.name, np.nan) for line in usual_ancillaries)]


def _as_shown(offer: Offer, terms: Terms, plan: Plan, steering: Steering | LoneSteering | None) -> Decision:
    """Add-ons come in falling order of what they earn, which is best if customers tire at a steady rate.

    Groups come before them, each in the order of its prices, since a tier is chosen with the lead.
    Packages come last, the cheapest first.
    """
    (subset, prices, profits), names = plan, offer.names
    bundled, add_ons = [], {}
    for product in range(1, len(names)):
        if prices[product] >= 0:  # or else it is NaN
            add_ons[names[product]] = int(prices[product])
        elif subset >> product - 1 & 1:
            bundled.append(names[product])
    if len(add_ons) > 1:
        add_ons = packages.with_room(add_ons, terms) if terms.packages else add_ons
        add_ons = tiers_in_order(add_ons, terms.products, terms.tier_order) if terms.tier_order else add_ons
        add_ons = packages.in_order(add_ons, terms) if terms.packages else add_ons
        order = sorted(add_ons, key=lambda name: -profits[names.index(name) - 1])
        for group in reversed(offer.groups.members):
            order.sort(key=lambda name: (0, add_ons[name], n) if (n := names.index(name)) in group else (1,))
        if terms.packages:
            order.sort(key=lambda name: add_ons[name] if name in terms.packages else -1)
        add_ons = {name: add_ons[name] for name in order}
    lead = int(prices[0])
    if not terms.items:
        return Decision(BUNDLE if subset else names[0], {names[0]: lead}, bundled, add_ons)
    parts = [terms.products[name] for name in bundled]
    aims = steering.aims(lead, sum([part.reference for part in parts])) if steering else None
    alternatives = item_prices(terms, parts, lead, aims, in_order=offer.definition.keep_item_order)
    return Decision(BUNDLE if subset else names[0], alternatives, bundled, add_ons)
