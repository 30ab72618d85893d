"""The one function that decides prices. Quotes, previews, rates, dry runs and the simulator all call it."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from bundlewise.calendar.stock import with_date
from bundlewise.deciding.held_pages import decide_held
from bundlewise.deciding.limits import as_array, narrowed, tiers_in_order
from bundlewise.deciding.pages import item_prices
from bundlewise.deciding.situation import SOLD_OUT, Decision, Situation
from bundlewise.deciding.steering import LoneSteering, Page, Steering, record_of, usual_page
from bundlewise.money import discounted, split
from bundlewise.offers.definition import BUNDLE
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Line, Terms, once_for_terms
from bundlewise.pricing.data import EFFECTIVE_COST, Customers, Floats, Plan
from bundlewise.pricing.plans import profit_at

PLANS_AN_ARRAY = 8192


def decide(situations: Sequence[Situation], *, exploring: bool = True) -> list[Decision]:
    """Without `exploring` it leaves out the price test, and nothing else."""
    choose = partial(_choose, exploring=exploring)
    if any(each.holds_until for each in situations):
        decisions = _by_kind(
            situations,
            [bool(each.holds_until and each.terms.items) for each in situations],
            lambda some, are_held_pages: decide_held(some, choose) if are_held_pages else choose(some),
        )
    else:
        decisions = choose(situations)
    return [
        _as_recorded(each, decision) if each.stock or each.terms.has_a_sale else decision
        for each, decision in zip(situations, decisions, strict=True)
    ]


def _as_recorded(situation: Situation, decision: Decision) -> Decision:
    """With any sale taken off, and with what the learner and explanations need of a page that has stock."""
    terms = situation.terms
    if terms.has_a_sale and decision.alternatives:
        decision = on_sale(terms, decision)
    if not (situation.stock and terms.items and decision.alternatives):
        return decision
    prices, shown = situation.model.bid_prices, list(decision.alternatives.values())
    return decision._replace(
        page_price=round(Page.of(terms, prices.choice).price(shown)) if len(terms.items) > 1 else None,
        page_record=record_of(situation),
    )


def _choose(situations: Sequence[Situation], *, exploring: bool) -> list[Decision]:
    """Situations whose covariates and models are of one shape are priced as one array, even across offers.

    Each further product doubles the plans, so that half as many rows fit in the same memory.
    """
    shapes = [
        (each.model.batch_key, each.offer.encoding, (row << len(each.offer.names)) // PLANS_AN_ARRAY)
        for row, each in enumerate(situations)
    ]
    return _by_kind(situations, shapes, lambda some, _: _choose_alike(some, exploring))


def _by_kind(
    situations: Sequence[Situation],
    kinds: Sequence[Hashable],
    work: Callable[[Sequence[Situation], Any], list[Decision]],
) -> list[Decision]:
    batches: dict[Hashable, list[int]] = defaultdict(list)
    for index, kind in enumerate(kinds):
        batches[kind].append(index)
    if len(batches) == 1:
        return work(situations, kinds[0])
    decisions: dict[int, Decision] = {}
    for kind, indices in batches.items():
        decisions.update(zip(indices, work([situations[each] for each in indices], kind), strict=True))
    return [decisions[index] for index in range(len(situations))]


def _choose_alike(situations: Sequence[Situation], exploring: bool) -> list[Decision]:
    terms = [narrowed(each.terms, each.ramp) or each.terms for each in situations]
    customers = Customers(
        situations[0].offer.encoding.matrix(
            [with_date(a.covariates, a.stock) if a.stock else a.covariates for a in situations]
        ),
        np.array([as_array(own, each.offer) for own, each in zip(terms, situations, strict=True)]),
    )
    policies, forecasts = [each.model.policy for each in situations], _forecasts(situations, customers, exploring)
    steerings = [
        _charge_for_stock(each, own, customers.terms[row]) if each.stock else None
        for row, (each, own) in enumerate(zip(situations, terms, strict=True))
    ]
    at_list = {row: each.at_list for row, each in enumerate(steerings) if isinstance(each, Steering)}
    customers = Customers(customers.x, customers.terms, at_list)
    if exploring:
        plans = policies[0].quote(policies, customers, [each.seed for each in situations])
    else:
        plans = policies[0].best_guess(policies, customers)
    decisions = []
    for situation, own, plan, steering, forecast in zip(
        situations, terms, plans.rows(), steerings, forecasts, strict=True
    ):
        if situation.source != "learner" or (situation.stock and _at_list_prices(own) is SOLD_OUT):
            decision = _at_list_prices(situation.terms)
        else:
            decision = _as_shown(situation.offer, own, plan, steering)
        decisions.append(decision if forecast is None else Decision._make((*decision[:4], forecast, None, None, None)))
    return decisions


def _charge_for_stock(situation: Situation, terms: Terms, array: Floats) -> Steering | LoneSteering | None:
    """Adds the bid prices to the effective costs in the array. A choice of items gets a steering."""
    bids, with_tax, alternatives = [0] * len(terms.lines), 1 + terms.focal.tax_rate, len(terms.alternatives)
    for use in situation.stock:
        bids[use.line] += use.bid
    for line, bid in zip(terms.ancillaries, bids[alternatives:], strict=True):
        if bid:
            array[situation.offer.names.index(line.name), EFFECTIVE_COST] += bid * (1 + line.tax_rate)
    prices = situation.model.bid_prices
    steering: Steering | LoneSteering | None = None
    if alternatives > 1 and any(item.role for item in terms.items):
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
    list_prices = np.array([_list_prices(each.terms, each.offer) for each in situations])
    profits = profit_at(policies[0].demands(policies, customers), list_prices, customers.terms).tolist()
    triples = zip(situations, profits, compared, strict=True)
    return [
        round(profit / (1 + each.terms.focal.tax_rate)) if is_compared else None
        for each, profit, is_compared in triples
    ]


_at_list_prices = once_for_terms(Decision.at_list_prices)


@once_for_terms
def _list_prices(terms: Terms, offer: Offer) -> list[int]:
    lead, add_ons = terms.typical([a.list_price_in_bounds for a in terms.alternatives]), _at_list_prices(terms).add_ons
    return [lead, *(add_ons.get(name, 0) for name in offer.names[1:])]


def _as_shown(offer: Offer, terms: Terms, plan: Plan, steering: Steering | LoneSteering | None) -> Decision:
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
    if not terms.items:
        return Decision(BUNDLE if subset else names[0], {names[0]: lead}, bundled, add_ons)
    parts = [terms.products[name] for name in bundled]
    aims = steering.aims(lead, sum([part.reference for part in parts])) if steering else None
    alternatives = item_prices(terms, parts, lead, aims, in_order=offer.definition.keep_item_order)
    return Decision(BUNDLE if subset else names[0], alternatives, bundled, add_ons)


def on_sale(terms: Terms, decision: Decision) -> Decision:
    """In a bundle, each product's discount applies to its share of the price."""
    parts = [terms.products[name] for name in decision.bundled]

    def lead_price(item: Line) -> int:
        lines, by_discount = [item, *parts], dict[float, int]()
        for line, share in zip(
            lines, split(decision.alternatives[item.name], [a.list_price for a in lines]), strict=True
        ):
            by_discount[line.discount] = by_discount.get(line.discount, 0) + share
        return sum(discounted(amount, discount) for discount, amount in by_discount.items())

    return decision._replace(
        alternatives={item.name: lead_price(item) for item in terms.alternatives if item.name in decision.alternatives},
        add_ons={name: discounted(price, terms.products[name].discount) for name, price in decision.add_ons.items()},
        before_discount=decision,
    )
