"""Finds each stock's bid price as a curve in what is left. The stocks take turns until their bid prices agree."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from bundlewise.pricing.data import EFFECTIVE_COST, Arrays, Floats, Ints
from bundlewise.pricing.learner import Policy
from bundlewise.pricing.stock.bids import KNOTS, NO_BID_PRICES, BidPrices
from bundlewise.pricing.stock.cancellations import Cancellations
from bundlewise.pricing.stock.choice import fit_choice
from bundlewise.pricing.stock.forecast import Forecast, usually_gained
from bundlewise.pricing.stock.market import DRAWS, Market
from bundlewise.pricing.stock.shoppers import StandIns
from bundlewise.pricing.stock.traffic import Traffic
from bundlewise.pricing.stock.visits import Visits

MOST_ROUNDS, ROUNDS_WHEN_WARM, AGREED = 12, 6, 0.01
EXAMPLES_TO_LEND = 6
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
    """For the open stocks with these numbers and forecasts. Going on from `earlier` saves most of the rounds."""
    stocks, visits = traffic.stocks, Visits.joined(traffic.examples)
    kind, closes_at, left, booked = (stocks[name][numbers] for name in ("kind", "closes_at", "left", "booked"))
    choice = fit_choice(visits, earlier.choice)
    visits.terms[..., EFFECTIVE_COST] /= 1 - commission
    visits = replace(visits, item_cost=visits.item_cost / (1 - commission))
    stand_ins = StandIns(visits, policy, choice, _lenders(stocks, numbers, visits), ahead.to_come, 1 + tax_rate)
    cancellations = Cancellations(traffic)
    returning = cancellations.returning(booked, closes_at - traffic.now)
    returning -= ahead.unreported * _own_share(stocks, stand_ins.conversion.mean())[kind]
    market = Market(stand_ins, ahead, returning, cancellations.staying, kind)

    ids, bids = np.array([traffic.ids[each] for each in numbers]), np.zeros(len(stocks))
    shares_visits, rows = len(visits.first_uses()) > len(visits), [earlier.rows.get(a.decode()) for a in ids.tolist()]
    bids[numbers] = [0 if row is None else earlier.bid(row, units) for row, units in zip(rows, left, strict=True)]
    is_warm = rows.count(None) < len(rows) / 10
    for number in range((ROUNDS_WHEN_WARM if is_warm else MOST_ROUNDS) if shares_visits else 1):
        market.take_bids(bids)
        change = market.bids_at(left[:, None])[:, 0] - bids[numbers]
        bids[numbers] += change * stand_ins.damping()
        if number and (np.abs(change) < AGREED * stand_ins.unit_price).all():
            break

    spacing = np.log(np.maximum(market.enough(), 2)) / (KNOTS - 1)
    curves = np.minimum.accumulate(market.bids_at(np.exp(spacing[:, None] * np.arange(KNOTS))), axis=1)
    curves[:, -1] = 0
    kinds, pages = np.array([name for name, _ in traffic.kinds])[kind], stand_ins.usual_pages().astype(np.float32)
    prices = BidPrices(ids, kinds, closes_at, left, spacing, curves.astype(np.float32), pages, choice, commission)
    expected = _expected(stocks, numbers, market, bids[numbers], returning)
    if not np.isfinite(curves).all() or not np.isfinite(expected["expected_sales"]).all():
        raise ArithmeticError("the bid prices are not finite")
    scarcity = np.average(bids[numbers] / stand_ins.price_of_one, weights=expected["expected_sales"] + 1e-9)
    totals, by_lead_time = _so_far(traffic, numbers, ahead)
    return Outlook(prices, {**expected, **totals}, by_lead_time, float(scarcity))


def _own_share(stocks: Any, conversion: float) -> Floats:
    """By kind: the share of its pages' sales that it got and kept."""
    booked, ordered, searched = (
        np.bincount(stocks["kind"], stocks[a].sum(axis=1)) for a in ("booked", "ordered", "requested")
    )
    return np.asarray((booked / (ordered + conversion * searched + 1e-9)).clip(max=1))


def _expected(stocks: Any, numbers: Ints, market: Market, bids: Floats, returning: Floats) -> Arrays:
    left, lowest, highest = (stocks[name][numbers] for name in ("left", "lowest", "highest"))
    booked, supply, at_list = stocks["booked"].sum(axis=1)[numbers], left + returning, np.ones(len(numbers))
    sales, at_highest, at_lowest = market.sales_at(bids, lowest, highest)
    spread = market.deviation(supply[:, None], chance=1.0)
    draws = sales[:, None] * np.exp(spread * DRAWS - spread**2 / 2)
    sells_out = ndtr(np.log((sales + 1e-9) / np.maximum(supply - 0.5, 1e-9)) / spread[:, 0])
    return {
        "demand": market.sales_at(bids, at_list, at_list)[0],
        "expected_sales": np.minimum(draws, supply[:, None].clip(0)).mean(axis=1),
        "sell_out_probability": np.where(supply < 0.5, 1.0, sells_out),
        "returning": returning,
        "at_max_price": (at_highest > 0.5) & (sales > 1.2 * supply) & (left > 0),
        "at_min_price": (at_lowest > 0.5) & (sales + booked < (supply + booked) / 2) & (left < _NO_LIMIT),
    }


def _so_far(traffic: Traffic, numbers: Ints, ahead: Forecast) -> tuple[Arrays, Arrays]:
    """What has come and what usually has, in total and by lead time."""
    stocks, watched = traffic.stocks, ahead.watched
    curves = {
        "requests": stocks["requested"][numbers],
        "usual_requests": ahead.usual * watched.by_searches,
        "bookings": stocks["gained"][numbers],
        "usual_bookings": usually_gained(traffic, numbers),
    }
    totals = {
        "requested": curves["requests"].sum(axis=1) + stocks["ordered"].sum(axis=1)[numbers],
        "usually_requested": (ahead.usual * (watched.by_searches + watched.by_bookings)).sum(axis=1),
        "usually_booked": curves["usual_bookings"].sum(axis=1),
    }
    return totals, curves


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
