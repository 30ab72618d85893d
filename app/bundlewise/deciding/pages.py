"""The optimiser prices a page's typical item, and each item then gets the same multiple of its list price.

A plain model of the choice among the items would price them all alike, and so undo what the seller knows of them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import ceil, fsum
from operator import attrgetter, mul, truediv

from bundlewise.offers.terms import Line, Terms, once_for_terms
from bundlewise.pricing.stock.choice import PREFERENCE_FOR_CHEAP

MOST_BUY_DOWN = 0.25


@once_for_terms
def typical_item(terms: Terms) -> Line:
    """Its bounds are the widest, so that an item at a bound does not hold back the others."""
    if not terms.items:
        return terms.focal
    references, lows, highs, costs = zip(*map(attrgetter("reference", "low", "high", "cost"), terms.items), strict=True)
    reference, cost = terms.references[0], terms.typical(costs)
    if lows == highs:
        low = high = terms.typical(lows)
    else:
        low = round(reference * min(map(truediv, lows, references)))
        high = round(reference * max(map(truediv, highs, references)))
        # The cost of an item whose price is fixed is no reason to raise the others.
        if cost and len(free := [item for item in terms.items if item.low != item.high]) < len(terms.items):
            others = replace(terms, items=free)
            cost = round(reference * others.typical([item.cost for item in free]) / others.references[0])
    stepped = next((item for item in terms.items if not item.is_fixed), terms.items[0])
    return stepped._replace(
        reference=reference, low=low, high=high, cost=cost, levy=terms.typical([a.levy for a in terms.items])
    )


def buy_down(terms: Terms) -> float:
    """The share of a price rise that is lost because buyers move to cheaper items."""
    if all(item.low == item.high for item in terms.items):
        return 0.0
    references = [item.reference for item in terms.items]
    weighed = list(map(mul, terms.weights, references))
    variation = fsum(map(mul, weighed, references)) * fsum(terms.weights) / fsum(weighed) ** 2 - 1
    return min(PREFERENCE_FOR_CHEAP * variation, MOST_BUY_DOWN)


def item_prices(
    terms: Terms, bundled: Sequence[Line], price: int, aims: Mapping[str, float] | None, *, in_order: bool
) -> dict[str, int]:
    """The lead's price with each item, from its price with the typical one or else from an aim for each."""
    typical, more_levy = typical_item(terms), sum([a.levy for a in bundled])
    more_reference, more_cost = sum([a.reference for a in bundled]), sum([a.break_even for a in bundled])
    more_low, more_high = sum([a.low for a in bundled]), sum([a.high for a in bundled])
    for_many = typical.quantity if bundled else 1
    step, ending = typical.step // for_many, typical.ending // for_many
    levy = typical.levy + more_levy
    multiple = (price - levy) / max(typical.reference + more_reference - levy, 1)
    # An item sells below its cost only by as much as the typical one does, which add-ons may make up for.
    loss = max(typical.break_even + more_cost - price, 0)

    on_sale = [item for item in terms.items if item.role]
    prices, floor, dearest, last = {item.name: 0 for item in on_sale}, 0, 0, 0
    for item in sorted(on_sale, key=attrgetter("list_price")):
        if item.list_price > last and in_order:  # where an item has been raised, those with higher list prices follow
            floor, last = dearest, item.list_price
        levy = item.levy + more_levy
        ideal = aims[item.name] if aims else levy + (item.reference + more_reference - levy) * multiple
        aim, low, high = round((ideal - ending) / step) * step + ending, item.low + more_low, item.high + more_high
        least = max(aim, floor, low, ceil(item.break_even + more_cost - loss))
        own = least + (ending - least) % step
        if own > high:
            own = max(high - (high - ending) % step, low)
        if own > dearest:
            dearest = own
        prices[item.name] = own
    return prices
