"""The sums behind the lift: how a quote enters them, and what they show.

A cell's key is "date", the `Blocks`, the block's number, the chance of the holdout and the source. Its measures are the
requests, sold out or not, their profit, their worth at list prices, and the part of the profit that came from extras.

A cell's key is the chance of the holdout, the source, the cluster and the size. Format 0004 and earlier had no size.
Those of periods begin with "period". Those of dates are in `lift_by_date`, and begin with "date".
"""

import zlib
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Literal

import numpy as np

from bundlewise.calendar.holdout import Blocks, Unit
from bundlewise.offers.offer import Offer
from bundlewise.pricing.lift import CLUSTERS, Interval, lift_interval, lift_of_units, share_is_wrong
from bundlewise.quotes import outcomes
from bundlewise.quotes.outcomes import SHARED_CUSTOMER, Purchase, counts
from bundlewise.quotes.quote import Quote
from bundlewise.reports.schemas import Lift

Cell = tuple[str, int, int, int, int]  # a key, and what to add to its measures
_SPILL = "0 spill"  # in place of the chance and the source

MEASURES = ("quotes", "profit", "forecast", "extras")
# Sizes that are rarer than both of these are scaled down, so that a few huge bookings do not swamp the rest.
RARE_SHARE, RARE_COUNT = 0.01, 1000


def date_cells(quote: Quote, blocks: Blocks, purchase: Purchase) -> list[Cell]:
    """A stay that runs on into the next block pays that block the bid prices of the nights that it takes from it."""
    own, name, spilled = blocks.first(quote.stock), f"date {blocks.days} {blocks.offset}", Counter[int]()
    if outcomes.is_sale(quote.reading) and not quote.reading & outcomes.CANCELLED:
        taken = quote.lines_bought()
        for use in quote.stock:
            spilled[blocks.holding(use.date)] += use.bid * (use.line in taken)
        del spilled[own]
    is_request = int(outcomes.is_demand(quote.reading))
    measures = (
        is_request,
        purchase.profit - spilled.total(),
        is_request * quote.terms.references[0],
        purchase.from_extras,
    )
    others = [(f"{name} {block} {_SPILL}", 0, worth, 0, 0) for block, worth in spilled.items() if worth]
    return [(f"{name} {own} {quote.holdout} {quote.source}", *measures), *others]


def lift_by_date(cells: Mapping[str, int], closed_from: int, closed_by: int, of: str = "profit") -> Interval | None:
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
            row = "holdout" in sources, total["quotes"], total[of], total["forecast"]
            strata[blocks, frozenset(chance for chance, _ in own)].append(row)
    return lift_of_units([np.array(rows, float) for rows in strata.values()])


def unit_of(offer: Offer) -> Literal["customer", "date", "period"]:
    return "date" if offer.definition.sells_out else "period" if offer.definition.public_prices else "customer"


def lift_to_show(
    offer: Offer, cells: Mapping[str, int], by_date: Interval | None, by_tests: Interval | None, of: str = "profit"
) -> Lift | None:
    """The lift by the offer's unit. After a change of unit, what was measured before stands in until there is one.

    A loss that was proven before stands until the new unit proves a gain or a loss of its own. The price tests cover
    all channels, and stand in until the holdout proves either.
    """
    by_arms = {"period": Arms(cells, "period").lift(of), "customer": Arms(cells).lift(of)}
    measured = {"price_test": by_tests, "date": by_date, **by_arms}
    lifts = {unit: Lift.model_validate(each._asdict() | {"unit": unit}) for unit, each in measured.items() if each}
    current = lifts.get(unit_of(offer))
    if current and not current.low <= 0 <= current.high:
        return current
    proven_losses = [each for each in lifts.values() if each.high < 0]
    return next(filter(None, [*proven_losses, lifts.get("price_test"), current, *lifts.values()]), None)


def cells_of(quote: Quote, purchase: Purchase) -> list[Cell]:
    """A quote's size is that of its list prices, in classes that are each four times the last."""
    if not 0 < quote.holdout < 1 or quote.source not in ("learner", "holdout") or quote.after:
        return []
    unit = Unit.read(quote.held_out_by) if quote.held_out_by else Unit("customer", ())
    if unit.name == "date":
        return date_cells(quote, Blocks(*unit.numbers), purchase)
    # The quotes of a shared customer all fell into one arm, and not by chance.
    if not counts(quote.reading) or (quote.reading & SHARED_CUSTOMER and unit.name == "customer"):
        return []
    cell = f"{quote.holdout} {quote.source} {unit.numbers[0] % CLUSTERS if unit.numbers else cluster_of(quote)}"
    if (forecast := quote.decision.forecast) is not None:
        cell += f" {sum(quote.terms.references).bit_length() // 2}"
    return [
        (f"period {cell}" if unit.name == "period" else cell, 1, purchase.profit, forecast or 0, purchase.from_extras)
    ]


def cluster_of(quote: Quote) -> int:
    if quote.customer is None or quote.is_anonymous:
        return zlib.crc32(quote.quote_id.encode()) % CLUSTERS
    return cluster_of_customer(quote.customer)


def cluster_of_customer(customer: int) -> int:
    """A customer's lowest bits choose the exploration draw, and the highest the arm."""
    return (customer >> 16) % CLUSTERS


class Arms:
    def __init__(self, cells: Mapping[str, int], unit: str = "customer") -> None:
        parsed, by_size = [], Counter[int]()
        for key, value in cells.items():
            if not (key[0].isdigit() if unit == "customer" else key.startswith(unit)):
                continue
            chance, source, cluster, *sized, measure = key.removeprefix(unit).split()
            size = int(sized[0]) if sized else 0
            parsed.append(((float(chance), bool(sized)), int(source == "holdout"), int(cluster), size, measure, value))
            by_size[size] += value if measure == "quotes" and sized else 0
        self._strata, largest = sorted({stratum for stratum, *_ in parsed}), _largest_usual(by_size)
        self._sums = np.zeros((len(MEASURES), len(self._strata), 2, CLUSTERS))
        for stratum, arm, number, size, measure, value in parsed:
            scale = 1 if measure == "quotes" else 4 ** max(size - largest, 0)
            self._sums[MEASURES.index(measure), self._strata.index(stratum), arm, number] += value / scale

    def lift(self, of: str = "profit") -> Interval | None:
        """Of all profit, or of that from "extras"."""
        return lift_interval(*(self._sums[MEASURES.index(each)] for each in ("quotes", of, "forecast")))

    def wrong_share(self, holdout: float) -> float | None:
        """The holdout's share of the quotes that had this chance of being in it, if it is clearly another."""
        quotes = self._sums[0, [index for index, (chance, _) in enumerate(self._strata) if chance == holdout]].sum(
            axis=0
        )
        return float(quotes[1].sum() / quotes.sum()) if share_is_wrong(quotes, holdout) else None


def _largest_usual(by_size: Counter[int]) -> int:
    enough, larger = min(RARE_SHARE * by_size.total(), RARE_COUNT), 0
    for size in sorted(by_size, reverse=True):
        if (larger := larger + by_size[size]) >= enough:
            return size
    return 0
