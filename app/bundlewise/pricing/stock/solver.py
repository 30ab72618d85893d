"""Finds each stock's bid price as a curve in what is left.

With demand known, a stock's bid price is the one at which its expected sales just use it up, given the others' bid
prices. Demand is not known, so that is averaged over draws of it. The stocks take turns until they agree.

Before the first dates have closed, the late demand is a guess that may be three times off. A price then leaves the
list price only as far as both a low and a high guess agree that it should.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from bundlewise.pricing.data import EFFECTIVE_COST, Arrays, Floats, Ints
from bundlewise.pricing.learner import Policy
from bundlewise.pricing.stock.bids import KNOTS, NO_BID_PRICES, BidPrices
from bundlewise.pricing.stock.cancellations import Cancellations
from bundlewise.pricing.stock.choice import fit_choice
from bundlewise.pricing.stock.forecast import Forecast, usually_gained
from bundlewise.pricing.stock.shoppers import StandIns
from bundlewise.pricing.stock.traffic import Traffic
from bundlewise.pricing.stock.visits import Visits

# The bid prices that are tried, as multiples of a stock's usual price.
TRIED = np.array([0, 0.12, 0.28, 0.5, 0.75, 1.05, 1.45, 2.0, 3.0, 5.0])
MOST_ROUNDS, ROUNDS_WHEN_WARM, AGREED = 12, 6, 0.01
# Draws that are twice as wide as the chance in the sales give nearly the bid prices of the exact dynamic programme.
CHANCE = 2.0
_DRAWS = ndtri((np.arange(9) + 0.5) / 9) / 0.93  # which makes their variance 1
# The logarithm of the factor between those guesses and the forecast, where none of the lead times to come is known.
CAUTION = 0.8
EXAMPLES_TO_LEND = 6
_BLOCK = 250
_MORE_THAN_ANY_DATE, _NO_LIMIT = 1e6, 1e8


@dataclass(frozen=True)
class Outlook:
    """What is expected of each open stock."""

    bid_prices: BidPrices
    by_stock: Arrays
    curves: Arrays  # units by (stock, lead time)
    scarcity: float = 0.0  # the mean bid price of the units that will be sold, relative to their list prices


NO_OUTLOOK = Outlook(NO_BID_PRICES, {}, {})


def solve(
    traffic: Traffic,
    ahead: Forecast,
    numbers: Ints,
    policy: Policy,
    tax_rate: float,
    earlier: BidPrices = NO_BID_PRICES,
    commission: float = 0.0,
) -> Outlook:
    """For the open stocks with these numbers. Going on from the `earlier` bid prices saves most of the rounds."""
    everything, visits = traffic.stocks, Visits.joined(traffic.examples)
    stocks, choice = everything[numbers], fit_choice(visits, earlier.choice)
    visits.terms[..., EFFECTIVE_COST] /= 1 - commission
    visits = replace(visits, item_cost=visits.item_cost / (1 - commission))
    stand_ins = StandIns(
        visits, policy, choice, _lenders(everything, numbers, visits), ahead.to_come[numbers], 1 + tax_rate
    )
    booked = stocks["booked"].sum(axis=1)
    cancellations = Cancellations(traffic)
    returning = cancellations.returning(stocks["booked"], stocks["closes_at"] - traffic.now)
    market = _Market(stand_ins, ahead, numbers, returning, cancellations.staying, stocks["kind"])

    bids, left = np.zeros(len(everything)), stocks["left"][:, None]
    shares_visits = len(visits.first_uses()) > len(visits)
    rows = [earlier.rows.get(traffic.ids[each].decode()) for each in numbers]
    bids[numbers] = [0 if row is None else earlier.bid(row, units) for row, units in zip(rows, left[:, 0], strict=True)]
    is_warm = rows.count(None) < len(rows) / 10
    for number in range((ROUNDS_WHEN_WARM if is_warm else MOST_ROUNDS) if shares_visits else 1):
        market.take_bids(bids)
        change = market.bids_at(left)[:, 0] - bids[numbers]
        bids[numbers] += change * stand_ins.damping()
        if number and (np.abs(change) < AGREED * stand_ins.unit_price).all():
            break

    spacing = np.log(np.maximum(market.enough(), 2)) / (KNOTS - 1)
    curves = np.minimum.accumulate(market.bids_at(np.exp(spacing[:, None] * np.arange(KNOTS))), axis=1)
    curves[:, -1] = 0
    names = [name for name, _ in traffic.kinds]
    ids, kinds = np.array([traffic.ids[each] for each in numbers]), np.array(names)[stocks["kind"]]
    pages = stand_ins.usual_pages().astype(np.float32)
    prices = BidPrices(
        ids, kinds, stocks["closes_at"], stocks["left"], spacing, curves.astype(np.float32), pages, choice, commission
    )

    supply, sales = left[:, 0] + returning, market.sales_at(bids[numbers], stocks["lowest"], stocks["highest"])
    spread = market.deviation(supply[:, None], chance=1.0)[:, 0]
    demand = sales[0][:, None] * np.exp(spread[:, None] * _DRAWS - spread[:, None] ** 2 / 2)
    sells_out = ndtr(np.log((sales[0] + 1e-9) / np.maximum(supply - 0.5, 1e-9)) / spread)
    if not np.isfinite(curves).all() or not np.isfinite(sales).all():
        raise ArithmeticError("the bid prices are not finite")
    usual, gained = ahead.usual[numbers], usually_gained(traffic)[numbers]
    searches, bookings = (usual * each[numbers] for each in (ahead.watched.by_searches, ahead.watched.by_bookings))
    at_list = np.ones(len(numbers))
    by_stock = {
        "demand": market.sales_at(bids[numbers], at_list, at_list)[0],
        "usually_booked": gained.sum(axis=1),
        "expected_sales": np.minimum(demand, supply[:, None]).mean(axis=1),
        "sell_out_probability": np.where(supply < 0.5, 1.0, sells_out),
        "returning": returning,
        "requested": (stocks["requested"] + stocks["ordered"]).sum(axis=1),
        "usually_requested": (searches + bookings).sum(axis=1),
        "at_max_price": (sales[1] > 0.5) & (sales[0] > 1.2 * supply) & (left[:, 0] > 0),
        "at_min_price": (sales[2] > 0.5) & (sales[0] + booked < (supply + booked) / 2) & (left[:, 0] < _NO_LIMIT),
    }
    by_lead_time = {
        "requests": stocks["requested"],
        "usual_requests": searches,
        "bookings": stocks["gained"],
        "usual_bookings": gained,
    }
    scarcity = np.average(bids[numbers] / stand_ins.price_of_one, weights=by_stock["expected_sales"] + 1e-9)
    return Outlook(prices, by_stock, {name: a.astype(np.float32) for name, a in by_lead_time.items()}, float(scarcity))


def _lenders(stocks: Any, numbers: Ints, examples: Visits) -> Ints:
    """For each stock, itself if it has examples, or else the nearest in time of those that are most like it.

    A lender of its own weekday with several examples keeps its bid price steady until it has some.
    """
    counts, lenders = np.bincount(examples.use_stock, minlength=len(stocks)), numbers
    kind, weekday = stocks["kind"], stocks["kind"] * 7 + stocks["date"] % 7
    for group, least in (0 * kind, 1), (kind, 1), (weekday, EXAMPLES_TO_LEND):
        if len(known := np.flatnonzero(counts >= least)):
            place = group * _MORE_THAN_ANY_DATE + stocks["closes_at"]
            known = known[place[known].argsort(kind="stable")]
            after = place[known].searchsorted(place[numbers])
            later, earlier = known[after.clip(max=len(known) - 1)], known[(after - 1).clip(0)]
            is_later = np.abs(place[later] - place[numbers]) <= np.abs(place[earlier] - place[numbers])
            nearest = np.where(is_later, later, earlier)
            lenders = np.where(group[nearest] == group[numbers], nearest, lenders)
    return np.where(counts[numbers] > 0, numbers, lenders)


def _reaching(falling: Floats, wanted: Floats, bids: Floats) -> Floats:
    """The bid price at which a falling figure is down to what is wanted. The bids are along the last axis."""
    needed = (falling[..., :-1] - wanted[..., None]) / (1e-9 - np.diff(falling))
    return np.asarray((needed.clip(0, 1) * np.diff(bids)).sum(axis=-1))


class _Market:
    """Each open stock's expected sales at the bid prices that are tried."""

    def __init__(
        self, stand_ins: StandIns, ahead: Forecast, numbers: Ints, returning: Floats, staying: Floats, kind: Ints
    ) -> None:
        self._stand_ins, self._returning, self._doubt = stand_ins, returning[:, None], ahead.deviation[numbers, None]
        self._staying, self._caution, searched = staying, CAUTION * ahead.unseen[numbers, None], ahead.searched[numbers]
        visitors = ahead.to_come[numbers].sum(axis=1) * (searched + (1 - searched) / stand_ins.conversion)
        self._asked, self._tried = visitors[:, None], stand_ins.unit_price[:, None] * TRIED
        squares, units = (np.bincount(kind, (stand_ins.units**power).sum(axis=1))[kind, None] for power in (2, 1))
        self._party = squares / units
        self._blocks = np.array_split(np.arange(len(numbers)), -(-len(numbers) // _BLOCK))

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
            draws = self.deviation(supply, rows)[..., None] * _DRAWS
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
        return np.asarray(np.maximum(sales, self._party) * np.exp(self.deviation(sales) * _DRAWS[-1] + self._caution))[
            :, 0
        ]

    def sales_at(self, bids: Floats, lowest: Floats, highest: Floats) -> Floats:
        """(3, stocks): the expected sales, and the shares of the prices that are at their upper and lower bounds."""
        bids = np.where(lowest < highest, bids, 0)  # a price that cannot move steers no one to another item
        limits = np.c_[lowest, highest]
        parts = [self._stand_ins.sales(rows, bids[rows, None], self._staying, limits[rows]) for rows in self._blocks]
        found = np.concatenate([np.c_[each.actual, each.at_highest, each.at_lowest] for each in parts]).T
        found[0] *= self._asked[:, 0]
        return found
