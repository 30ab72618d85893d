"""A rate is the one public price of a stock in a period. A sheet has all of an offer's, as they were published."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from bundlewise.calendar.stock import uses_by_line
from bundlewise.deciding.explaining import Key
from bundlewise.deciding.situation import Situation


class Rate(NamedTuple):
    """The price for one unit. The other amounts are its causes, and add up to it."""

    price: int
    list_price: int
    demand: int = 0
    stock: int = 0
    limits: int = 0
    manager: int = 0
    test: int = 0

    @property
    def causes(self) -> dict[str, int]:
        return {name: amount for name, amount in self._asdict().items() if name != "price"}


@dataclass(frozen=True, eq=False)
class RateSheet:
    revision: int  # of the offer
    definition: str  # the offer's ETag. Another one has all rates worked out anew.
    rates: Mapping[str, Rate]  # by stock
    add_ons: Mapping[str, Rate]  # in the order to show them

    @cached_property
    def add_on_prices(self) -> dict[str, int]:
        return {name: rate.price for name, rate in self.add_ons.items()}


def published_causes(sheet: RateSheet | None, situation: Situation) -> dict[Key, Mapping[str, int]]:
    """The causes of each price that a situation takes from the sheet."""
    found: dict[Key, Mapping[str, int]] = {}
    if sheet is None or situation.published_add_ons is None:
        return found
    terms, by_line = situation.terms, uses_by_line(situation.stock)
    for place, lead in enumerate(terms.alternatives):
        uses = by_line.get(place, ())
        if uses and not lead.is_pinned and all(use.id in sheet.rates for use in uses):
            found[True, lead.name] = total = Counter[str]()
            for use in uses:
                total.update({cause: use.units * each for cause, each in sheet.rates[use.id].causes.items()})
    for line in terms.ancillaries:
        if not line.is_pinned and (rate := sheet.add_ons.get(line.name)):
            count = line.list_price / rate.list_price if line.parts else line.quantity  # its parts' may differ
            found[False, line.name] = {cause: round(count * each) for cause, each in rate.causes.items()}
    return found
