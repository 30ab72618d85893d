"""The sums behind the lift: how a quote enters them, and what they show.

A cell's key is the chance of the holdout, the source, the cluster and the size. Format 0004 and earlier had no size.
Those of periods begin with "period". Those of dates are in `lift_by_date`, and begin with "date".
"""

import zlib
from collections import Counter
from collections.abc import Mapping
from typing import Literal

import numpy as np

from bundlewise.domain.holdout import Blocks, Unit
from bundlewise.domain.offer import Offer
from bundlewise.domain.outcomes import SHARED_CUSTOMER, counts
from bundlewise.domain.quote import Quote
from bundlewise.pricing.lift import CLUSTERS, Interval, lift_interval, share_is_wrong
from bundlewise.reporting.lift_by_date import Cell, date_cells
from bundlewise.schemas.learning import Lift

MEASURES = ("quotes", "profit", "forecast")
# Sizes that are rarer than both of these are scaled down, so that a few huge bookings do not swamp the rest.
RARE_SHARE, RARE_COUNT = 0.01, 1000


def unit_of(offer: Offer) -> Literal["customer", "date", "period"]:
    return "date" if offer.definition.sells_out else "period" if offer.definition.public_prices else "customer"


def lift_to_show(offer: Offer, cells: Mapping[str, int], by_date: Interval | None) -> Lift | None:
    """The lift by the offer's unit. After a change of unit, what was measured before stands in until there is one.

    A loss that was proven before stands until the new unit proves a gain or a loss of its own.
    """
    measured = {"date": by_date, "period": Arms(cells, "period").lift(), "customer": Arms(cells).lift()}
    lifts = {unit: Lift.model_validate(each._asdict() | {"unit": unit}) for unit, each in measured.items() if each}
    current = lifts.get(unit_of(offer))
    if current and not current.low <= 0 <= current.high:
        return current
    proven_losses = [each for each in lifts.values() if each.high < 0]
    return next(filter(None, [*proven_losses, current, *lifts.values()]), None)


def cells_of(quote: Quote, profit: int) -> list[Cell]:
    """A quote's size is that of its list prices, in classes that are each four times the last."""
    if not 0 < quote.holdout < 1 or quote.source not in ("learner", "holdout"):
        return []
    unit = Unit.read(quote.held_out_by) if quote.held_out_by else Unit("customer", ())
    if unit.name == "date":
        return date_cells(quote, Blocks(*unit.numbers), profit)
    # The quotes of a shared customer all fell into one arm, and not by chance.
    if not counts(quote.reading) or (quote.reading & SHARED_CUSTOMER and unit.name == "customer"):
        return []
    cell = f"{quote.holdout} {quote.source} {unit.numbers[0] % CLUSTERS if unit.numbers else cluster_of(quote)}"
    if (forecast := quote.decision.forecast) is not None:
        cell += f" {sum(quote.terms.references).bit_length() // 2}"
    return [(f"period {cell}" if unit.name == "period" else cell, 1, profit, forecast or 0)]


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

    def lift(self) -> Interval | None:
        return lift_interval(*self._sums)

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
