"""Each open stock's bid price, given those of the others.

With demand known, it is the one at which the stock's expected sales just use it up. Demand is not known, so that is
averaged over draws of it.

Before the first dates have closed, the late demand is a guess that may be three times off. A price then leaves the
list price only as far as both a low and a high guess agree that it should.
"""

import numpy as np
from scipy.special import ndtri

from bundlewise.pricing.data import Floats, Ints
from bundlewise.pricing.stock.forecast import Forecast
from bundlewise.pricing.stock.shoppers import StandIns

# The bid prices that are tried, as multiples of a stock's usual price.
TRIED = np.array([0, 0.12, 0.28, 0.5, 0.75, 1.05, 1.45, 2.0, 3.0, 5.0])
# Draws that are twice as wide as the chance in the sales give nearly the bid prices of the exact dynamic programme.
CHANCE = 2.0
DRAWS = ndtri((np.arange(9) + 0.5) / 9) / 0.93  # which makes their variance 1
# The logarithm of the factor between those guesses and the forecast, where none of the lead times to come is known.
CAUTION = 0.8
_BLOCK = 250


class Market:
    """Each open stock's expected sales at the bid prices that are tried."""

    def __init__(self, stand_ins: StandIns, ahead: Forecast, returning: Floats, staying: Floats, kind: Ints) -> None:
        self._stand_ins, self._returning, self._doubt = stand_ins, returning[:, None], ahead.deviation[:, None]
        self._staying, self._caution, searched = staying, CAUTION * ahead.unseen[:, None], ahead.searched
        visitors = ahead.to_come.sum(axis=1) * (searched + (1 - searched) / stand_ins.conversion)
        self._asked, self._tried = visitors[:, None], stand_ins.unit_price[:, None] * TRIED
        squares, units = (np.bincount(kind, (stand_ins.units**power).sum(axis=1))[kind, None] for power in (2, 1))
        self._party = squares / units
        self._blocks = np.array_split(np.arange(len(kind)), -(-len(kind) // _BLOCK))

    def take_bids(self, bids: Floats) -> None:
        self._stand_ins.take_bids(bids)
        sales = [self._stand_ins.sales(rows, self._tried[rows], self._staying) for rows in self._blocks]
        sold, prices = np.concatenate([a.worthwhile for a in sales]), np.concatenate([a.price for a in sales])
        self._log_sales = np.minimum.accumulate(np.log(sold * self._asked + 1e-9), axis=1)
        self._for_list_price = _reaching(-np.maximum.accumulate(prices, axis=1), np.array(-1.0), self._tried)[:, None]

    def deviation(self, supply: Floats, rows: Ints | slice = slice(None), chance: float = CHANCE) -> Floats:
        """Of the logarithm of demand against supply."""
        party = self._party[rows]
        return np.asarray(np.sqrt(self._doubt[rows] ** 2 + chance**2 * party / np.maximum(supply, party)))

    def bids_at(self, left: Floats) -> Floats:
        """The bid prices with so many units left, by (stock, case)."""
        found = []
        for rows in self._blocks:
            supply = np.maximum(left[rows] + self._returning[rows], 0.5)
            draws = self.deviation(supply, rows)[..., None] * DRAWS
            wanted = (np.log(supply) + self._doubt[rows] ** 2 / 2)[..., None] + draws
            low, high = (
                _reaching(self._log_sales[rows, None, None], wanted + shift, self._tried[rows, None, None]).mean(axis=2)
                for shift in (self._caution[rows, None], -self._caution[rows, None])
            )
            found.append(self._for_list_price[rows].clip(low, high))
        return np.concatenate(found)

    def enough(self) -> Floats:
        """So many units are more than any draw of demand would buy."""
        sales = np.exp(self._log_sales[:, :1])
        most = np.maximum(sales, self._party) * np.exp(self.deviation(sales) * DRAWS[-1] + self._caution)
        return np.asarray(most - self._returning.clip(max=0))[:, 0]

    def sales_at(self, bids: Floats, lowest: Floats, highest: Floats) -> Floats:
        """(3, stocks): the expected sales, and the shares of the prices that are at their upper and lower bounds."""
        bids = np.where(lowest < highest, bids, 0)  # a price that cannot move steers no one to another item
        limits = np.c_[lowest, highest]
        parts = [self._stand_ins.sales(rows, bids[rows, None], self._staying, limits[rows]) for rows in self._blocks]
        found = np.concatenate([np.c_[each.actual, each.at_highest, each.at_lowest] for each in parts]).T
        found[0] *= self._asked[:, 0]
        return found


def _reaching(falling: Floats, wanted: Floats, bids: Floats) -> Floats:
    """The bid price at which a falling figure is down to what is wanted. The bids are along the last axis."""
    needed = (falling[..., :-1] - wanted[..., None]) / (1e-9 - np.diff(falling))
    return np.asarray((needed.clip(0, 1) * np.diff(bids)).sum(axis=-1))
