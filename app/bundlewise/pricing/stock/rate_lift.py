"""The lift of a seller who hears only of bookings: what its dates earned, against what list prices would have earned.

Holding weeks out tells little within a season. But every date is an experiment, thanks to its price tests. So the
bookings are scaled to list prices by the elasticity that those show, and fitted into the capacity.
"""

from typing import NamedTuple

import numpy as np

from bundlewise.pricing.data import Arrays, Floats, Ints
from bundlewise.pricing.learner import Elasticity
from bundlewise.pricing.lift import Interval
from bundlewise.pricing.stock.forecast import Forecast
from bundlewise.pricing.stock.rate_log import Response, Rows
from bundlewise.pricing.stock.traffic import Traffic

# The lift allows for so many standard errors, as it is looked at often, and for no elasticity beyond these.
ERRORS, ELASTICITIES = 2.5, (0.0, 8.0)
# A date that sells out may still end with this share empty, through late cancellations and gaps between stays.
WASTE = 0.08
BOOKINGS_FOR_A_LEVEL, DATES_FOR_A_LIFT = 2.0, 14


class Margins(NamedTuple):
    """What a unit earns besides its price and its cost, as the model has them."""

    add_ons: float  # their profit
    kept: float  # the share of a price that commission leaves


def profits_by_date(
    traffic: Traffic,
    ahead: Forecast,
    numbers: Ints,
    response: Response,
    found: Elasticity,
    staying: Floats,
    margins: Margins,
) -> Arrays:
    """For each closing time that has passed: the profit at our rates, and at list prices on several assumptions.

    `numbers` are those of the rows. The demand is what stayed booked, plus what rates and closures put off.
    """
    rows, stocks = response.rows, traffic.stocks
    booked, usual = stocks["booked"].sum(axis=1)[numbers], ahead.usual * staying.astype(np.float32)
    on_sale, put_off = (np.einsum("ij,ij->i", usual, a)[numbers] for a in (traffic.days_on_sale(), stocks["put_off"]))
    capacity = booked + rows.left
    stayed = np.bincount(rows.places[0], booked)[rows.places[0]]
    demand = (stayed + put_off * (stayed + BOOKINGS_FOR_A_LEVEL) / (on_sale + BOOKINGS_FOR_A_LEVEL)).clip(0)
    ours = np.where(booked > 0, stocks["booked_price"][numbers] / booked.clip(1e-9), rows.usual_price)
    on_pages = (response.of_pages(each, np.ones(len(rows)))[1] for each in (ours, rows.usual_price))
    dearer = np.divide(*on_pages)[rows.places[0]]

    def margin(price: Floats) -> Floats:
        return np.nan_to_num((price * rows.reference + margins.add_ons) * margins.kept - rows.cost)

    def at_list(errors: float, share_usable: float) -> Floats:
        more = np.clip(found.value + errors * found.error, *ELASTICITIES) - found.expected
        wanted = demand * dearer**more
        return _sales(rows, response, wanted, rows.usual_price, capacity * share_usable) * margin(rows.usual_price)

    by_row = {
        "earned": booked * margin(ours),
        "modelled": _sales(rows, response, demand, ours, capacity) * margin(ours),
        "at_list": at_list(0, 1),
        "variance": np.abs(demand - stayed)
        * booked
        / stayed.clip(1)
        * margin(ours) ** 2
        * traffic.party
        / response.stays[0] ** 0.5,
        "at_most": np.array([at_list(each, 1) for each in (-ERRORS, 0, ERRORS)]),
        "at_least": np.array([at_list(each, 1 - WASTE) for each in (-ERRORS, 0, ERRORS)]),
    }
    is_closed = (rows.closes_at <= traffic.now) & (rows.closes_at > found.since) & ~np.isnan(rows.reference)
    times, time = np.unique(rows.closes_at[is_closed], return_inverse=True)
    sums = {name: np.zeros((len(times), *each.shape[:-1])) for name, each in by_row.items()}
    for name, each in by_row.items():
        np.add.at(sums[name], time, each.T[is_closed])
    return {"closes_at": times, **sums}


def lift_of(profits: Arrays, start: float, end: float) -> Interval | None:
    """Of the dates that closed in a span. The lower end gives list prices every benefit of the doubt."""
    chosen = (profits["closes_at"] > start) & (profits["closes_at"] <= end)
    total = {name: each[chosen].sum(axis=0) for name, each in profits.items()}
    chance = ERRORS * np.sqrt(total["variance"])
    if len(np.unique(profits["closes_at"][chosen] // 1)) < DATES_FOR_A_LIFT or total["at_least"].min() <= chance:
        return None
    least, most = sorted((total["earned"], total["modelled"]))
    ratios = (
        (least + most) / 2 / total["at_list"],
        least / (total["at_most"].max() + chance),
        most / (total["at_least"].min() - chance),
    )
    estimate, low, high = (float(each - 1) for each in ratios)
    return Interval(estimate, low, high, quotes_needed=0)


def _sales(rows: Rows, response: Response, demand: Floats, prices: Floats, capacity: Floats) -> Floats:
    """At steady prices. When one kind sells out, some of its buyers move to the others of its page."""
    (page, place), sold, to_come = rows.places, np.zeros(len(rows)), np.ones(len(rows.pages))
    for _ in range(rows.pages.shape[1]):
        drawn, _, shares = response.of_pages(prices, 1.0 * (sold < capacity - 1e-6))
        pace = demand * drawn[page] * shares[page, place]
        lasts = to_come.copy()
        np.minimum.at(lasts, page[pace > 0], ((capacity - sold) / pace.clip(1e-9))[pace > 0])
        sold, to_come = sold + pace * lasts[page], to_come - lasts
    return sold
