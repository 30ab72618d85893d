"""A page of items is priced as one typical item. Each then gets the same multiple of its list price.

A model of the choice among the items would price them all alike, and so undo what the seller knows of them.
"""

from collections.abc import Sequence
from math import fsum
from operator import mul, truediv
from typing import NamedTuple

import numpy as np

from bundlewise.pricing.data import Terms


class Items(NamedTuple):
    """The terms in which a page's items differ, column by column."""

    ids: list[str]
    reference: list[int]
    low: list[int]
    high: list[int]
    cost: list[int]
    list_price: list[int]  # what a holdout or paused quote charges


def typical(references: Sequence[int], amounts: Sequence[int]) -> int:
    """A mean in which cheap items weigh more, as they sell more: one at half the list price, four times as much."""
    weights = [1 / (each * each) for each in references]
    mean = round(fsum(map(mul, amounts, weights)) / fsum(weights))
    return min(max(mean, min(amounts)), max(amounts))  # rounding errors show near the limit for money


def typical_terms(items: Items, focal: Terms) -> Terms:
    """Its bounds are the widest, so that an item at a bound does not hold back the others."""
    reference = typical(items.reference, items.reference)
    if items.low == items.high:
        low = high = typical(items.reference, items.low)
    else:
        low = round(reference * min(map(truediv, items.low, items.reference)))
        high = round(reference * max(map(truediv, items.high, items.reference)))
    return Terms(reference, low, high, typical(items.reference, items.cost), *focal[4:])


def spread(items: Items, parts: Sequence[Terms], price: int, tax_rate: float) -> list[int]:
    """Each item's lead price, from the typical one's. `parts` are the typical item and what is bundled with it."""
    focal, *bundled = parts
    amounts = np.array(items[1:5])
    if bundled:
        amounts += np.array([each[:4] for each in bundled]).sum(axis=0)[:, None]
    reference, low, high, cost = amounts
    for_many = focal.quantity if bundled else 1
    step, ending = focal.step // for_many, focal.ending // for_many

    # An item sells below its cost only by as much as the typical one does, which add-ons may make up for.
    least = cost * (1 + tax_rate) + min(price - sum(each.cost for each in parts) * (1 + tax_rate), 0)
    aim = reference * (price / sum(each.reference for each in parts))
    steps = np.maximum(np.rint((aim - ending) / step), np.ceil((least - ending) / step))
    highest = np.maximum(high - (high - ending) % step, low)
    prices = np.minimum(np.maximum(steps * step + ending, low + (ending - low) % step), highest).astype(np.int64)

    # Where a cost or a bound has raised an item, those with higher list prices follow.
    order = np.lexsort((prices, reference))
    prices[order] = np.maximum.accumulate(prices[order])
    return np.minimum(prices + (ending - prices) % step, highest).tolist()  # type: ignore[no-any-return]
