"""The lift where stock is shared. Whole blocks of dates are compared, once they have closed.

A cell's key is "date", the `Blocks`, the block's number, the chance of the holdout and the source. Its measures are the
requests, sold out or not, their profit, and their worth at list prices. No price changes the first and the last.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np

from bundlewise.domain import outcomes
from bundlewise.domain.holdout import Blocks
from bundlewise.domain.quote import Quote
from bundlewise.domain.sales import lines_bought
from bundlewise.pricing.lift import Interval, lift_of_units

Cell = tuple[str, int, int, int]  # a key, and what to add to its measures
_SPILL = "0 spill"  # in place of the chance and the source


def date_cells(quote: Quote, blocks: Blocks, profit: int) -> list[Cell]:
    """A stay that runs on into the next block pays that block the bid prices of the nights that it takes from it."""
    own, name, spilled = blocks.first(quote.stock), f"date {blocks.days} {blocks.offset}", Counter[int]()
    if outcomes.is_sale(quote.reading) and not quote.reading & outcomes.CANCELLED:
        taken = lines_bought(quote)
        for use in quote.stock:
            spilled[blocks.holding(use.closes_at)] += use.bid * (use.line in taken)
        del spilled[own]
    is_request = int(outcomes.is_demand(quote.reading))
    measures = is_request, profit - spilled.total(), is_request * quote.terms.references[0]
    others = [(f"{name} {block} {_SPILL}", 0, worth, 0) for block, worth in spilled.items() if worth]
    return [(f"{name} {own} {quote.holdout} {quote.source}", *measures), *others]


def lift_by_date(cells: Mapping[str, int], closed_from: int, closed_by: int) -> Interval | None:
    """Blocks are compared with those that had the same chances. One that has been in both arms is left out."""
    sums, arms = defaultdict[tuple[Blocks, int], Counter[str]](Counter), defaultdict(set)
    for key, value in cells.items():
        if key.startswith("date") and value:
            _, days, offset, place, chance, source, measure = key.split()
            block = Blocks(int(days), int(offset)), int(place)
            sums[block][measure] += value
            if measure == "quotes":
                arms[block].add((float(chance), source))
    strata = defaultdict(list)
    for (blocks, number), own in arms.items():
        if closed_from < blocks.end(number) <= closed_by and len(sources := {source for _, source in own}) == 1:
            total = sums[blocks, number]
            row = "holdout" in sources, total["quotes"], total["profit"], total["forecast"]
            strata[blocks, frozenset(chance for chance, _ in own)].append(row)
    return lift_of_units([np.array(rows, float) for rows in strata.values()])
