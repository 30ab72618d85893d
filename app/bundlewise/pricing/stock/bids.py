"""What a serving process keeps of a solve: a curve of bid prices for each stock, and the model of choice."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import log
from statistics import fmean
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bundlewise.pricing.data import Arrays, Floats
from bundlewise.pricing.stock.choice import Choice

KNOTS = 32
_BY_STOCK = ("ids", "kinds", "closes_at", "left", "spacing", "curves", "pages")


class UsualPage(NamedTuple):
    """The page on which an item is usually shown. The last two are relative to its typical item's reference price."""

    size: float = 1.0  # that reference price, relative to the item's
    cost_offset: float = 0.0  # the page price if all items were sold at their costs and bid prices, less the item's
    scarcest: float = 0.0  # the highest sum of bid prices among its items


@dataclass(frozen=True, eq=False)
class BidPrices:
    ids: NDArray[np.bytes_]
    kinds: NDArray[np.bytes_]
    closes_at: Floats
    left: Floats  # at the time of the solve
    spacing: Floats  # knot k is for exp(k * spacing) units left
    curves: Floats  # (stocks, KNOTS) falling to 0
    pages: Floats  # (stocks, the fields of UsualPage)
    choice: Choice = field(default_factory=Choice)
    commission: float = 0.0  # the share of revenue that orders usually bear. Bid prices are before it.
    # By item. They stand in for `pages` when a past quote is explained.
    recorded_pages: Mapping[str, UsualPage] = field(default_factory=dict)

    @classmethod
    def none(cls) -> Self:
        names, numbers = np.array([], bytes), np.zeros(0)
        return cls(names, names, numbers, numbers, numbers, np.zeros((0, KNOTS)), np.zeros((0, 3)))

    @classmethod
    def of(cls, arrays: Arrays) -> Self:
        by_stock, commission = {name: arrays[name] for name in _BY_STOCK}, arrays.get("commission", np.zeros(1)).item()
        prices = cls(**by_stock, choice=Choice.of(arrays), commission=commission, recorded_pages={})
        prices.row_of("", "", 0.0)  # builds the indexes before a customer is waiting
        return prices

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {name: np.asarray(getattr(self, name)) for name in (*_BY_STOCK, "commission")} | {**self.choice.arrays()}

    def row_of(self, stock_id: str, kind: str, closes_at: float) -> int | None:
        """A stock that is new since the solve borrows the curve of the next of its kind to close, or of the last."""
        if (row := self.rows.get(stock_id)) is not None or kind not in self._by_kind:
            return row
        times, rows = self._by_kind[kind]
        return rows[min(bisect_left(times, closes_at), len(rows) - 1)]

    def usual_page(self, rows: Sequence[int]) -> UsualPage:
        return (
            UsualPage(*map(fmean, zip(*(self.pages[row].tolist() for row in rows), strict=True)))
            if rows
            else UsualPage()
        )

    def worth(self, stock_id: str, kind: str, closes_at: float, left: float, *, units: int) -> int:
        """What the last so many units of a stock are worth together."""
        row = self.row_of(stock_id, kind, closes_at)
        return 0 if row is None else round(units * self.bid(row, left - (units - 1) / 2))

    def bid(self, row: int, left: float) -> float:
        """What the last unit is worth, with so many left."""
        position = log(left) / self.spacing.item(row) if left > 1 else 0.0
        if (knot := int(position)) >= KNOTS - 1:
            return 0.0
        here: float = self.curves.item(row, knot)
        return here + (position - knot) * float(self.curves.item(row, knot + 1) - here)

    @cached_property
    def rows(self) -> dict[str, int]:
        return {each.decode(): row for row, each in enumerate(self.ids.tolist())}

    @cached_property
    def _by_kind(self) -> dict[str, tuple[list[float], list[int]]]:
        found: dict[str, tuple[list[float], list[int]]] = {}
        for row in self.closes_at.argsort().tolist():
            times, rows = found.setdefault(self.kinds[row].decode(), ([], []))
            times.append(self.closes_at.item(row))
            rows.append(row)
        return found


NO_BID_PRICES = BidPrices.none()
