"""A rate is the one public price of a stock in a period. A sheet has all of an offer's, as they were published."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bundlewise.calendar.stock import StockRow, name_code, stock_code, uses_by_line
from bundlewise.deciding.explaining import Key
from bundlewise.deciding.situation import Situation
from bundlewise.offers.offer import Offer
from bundlewise.pricing.stock.rate_log import PUBLISHED


class Rate(NamedTuple):
    """The price for one unit. The other amounts are its causes, and add up to it."""

    price: int
    list_price: int
    demand: int = 0
    stock: int = 0
    limits: int = 0
    manager: int = 0
    test: int = 0
    commission: int = 0

    @property
    def causes(self) -> dict[str, int]:
        in_order = "list_price", "demand", "commission", "stock", "limits", "manager", "test"
        return {name: getattr(self, name) for name in in_order}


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


def as_logged(offer: Offer, sheet: RateSheet, rows: Sequence[StockRow]) -> bytes:
    """All that learning needs of a sheet, with what was on sale when it was published."""
    usual = offer.usual_terms.focal
    to_reference = usual.reference / (usual.list_price or usual.reference)

    def of_stock(row: StockRow) -> tuple[float, ...]:
        rate, shortest = sheet.rates[row.id], 0 if row.closed or not row.left else row.min_stay or 1
        return stock_code(row.id), rate.price, rate.list_price * to_reference, rate.test, shortest

    add_ons = ((name_code(name), rate.price, 0, 0, 1) for name, rate in sheet.add_ons.items())
    return np.array([*map(of_stock, rows), *add_ons], PUBLISHED).tobytes()
