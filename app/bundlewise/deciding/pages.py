"""A page of items is priced as one typical item. Each then gets the same multiple of its list price.

A model of the choice among the items would price them all alike, and so undo what the seller knows of them.
"""

from collections.abc import Sequence
from itertools import compress, count
from math import ceil, fsum
from operator import eq, mul, ne, truediv
from typing import NamedTuple

from bundlewise.pricing.data import Terms

# The elasticity that buyers are taken to have among the items of a page.
PREFERENCE_FOR_CHEAP = 4.0
MOST_BUY_DOWN = 0.25


class Items(NamedTuple):
    """The terms in which a page's items differ, column by column."""

    ids: list[str]
    reference: list[int]
    low: list[int]
    high: list[int]
    cost: list[int]
    list_price: list[int]  # what a holdout or paused quote charges


def typical(references: Sequence[int], amounts: Sequence[int]) -> int:
    """A mean in which cheap items weigh more, as they sell more: one that is 10% cheaper, half as much again."""
    least, most = min(amounts), max(amounts)
    if least == most:
        return least
    weights = [each**-PREFERENCE_FOR_CHEAP for each in references]
    mean = round(fsum(map(mul, amounts, weights)) / fsum(weights))
    return min(max(mean, least), most)  # rounding errors show near the limit for money


def typical_terms(items: Items, focal: Terms) -> Terms:
    """Its bounds are the widest, so that an item at a bound does not hold back the others."""
    reference = typical(items.reference, items.reference)
    cost = typical(items.reference, items.cost)
    if items.low == items.high:
        low = high = typical(items.reference, items.low)
    else:
        low = round(reference * min(map(truediv, items.low, items.reference)))
        high = round(reference * max(map(truediv, items.high, items.reference)))
        if cost and any(map(eq, items.low, items.high)):  # the cost of a fixed item is no reason to raise the others
            free = list(map(ne, items.low, items.high))
            references, costs = list(compress(items.reference, free)), list(compress(items.cost, free))
            cost = round(reference * typical(references, costs) / typical(references, references))
    return Terms(reference, low, high, cost, *focal[4:])


def buy_down(items: Items) -> float:
    """The share of a price rise that is lost because buyers move to cheaper items."""
    if items.low == items.high:
        return 0.0
    weights = [each**-PREFERENCE_FOR_CHEAP for each in items.reference]
    weighed = list(map(mul, weights, items.reference))
    variation = fsum(map(mul, weighed, items.reference)) * fsum(weights) / fsum(weighed) ** 2 - 1
    return min(PREFERENCE_FOR_CHEAP * variation, MOST_BUY_DOWN)


def spread(items: Items, parts: Sequence[Terms], price: int, tax_rate: float) -> list[int]:
    """Each item's lead price, from the typical one's. `parts` are the typical item and what is bundled with it."""
    focal, *bundled = parts
    more_reference, more_low, more_high, more_cost = (sum(each[field] for each in bundled) for field in range(4))
    for_many = focal.quantity if bundled else 1
    step, ending, with_tax = focal.step // for_many, focal.ending // for_many, 1 + tax_rate
    multiple = price / (focal.reference + more_reference)
    # An item sells below its cost only by as much as the typical one does, which add-ons may make up for.
    loss = max((focal.cost + more_cost) * with_tax - price, 0)

    prices, floor, dearest, last = [0] * len(items.ids), 0, 0, 0
    for reference, low, high, cost, index in sorted(zip(*items[1:5], count(), strict=False)):
        if reference > last:  # where a cost or a bound has raised an item, those with higher list prices follow
            floor, last = dearest, reference
        aim = round(((reference + more_reference) * multiple - ending) / step) * step + ending
        low, high = low + more_low, high + more_high
        least = max(aim, floor, low, ceil((cost + more_cost) * with_tax - loss))
        own = least + (ending - least) % step
        if own > high:
            own = max(high - (high - ending) % step, low)
        if own > dearest:
            dearest = own
        prices[index] = own
    return prices
