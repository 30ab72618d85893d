"""Reads orders without a quote against the rates that were published when they were placed.

Nobody knows who looked and left, and no declines are made up. A booking becomes a visit that bought, to the page of
the kinds that it could have chosen. Only buyers see add-ons, so for those an order is a whole observation.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from bundlewise.pricing.data import EFFECTIVE_COST, HIGH, LOW, QUANTITY, REFERENCE, ROLE, Bools, Floats, Ints, Role
from bundlewise.pricing.stock.rate_log import LONGEST_STAY, RateLog, Response, Rows, typical_price
from bundlewise.pricing.stock.visits import Visits

# An order as it was placed has an entry for each stock of each line, or one for a line without stock. Names are
# hashed, and 0 stands for no plan, no stock and the focal product. The database stores these: never change the layout.
ENTRY = np.dtype(
    [
        ("is_first", "?"),
        ("time", "<f8"),
        ("cancelled_after", "<f4"),  # NaN while it stands
        ("reported_after", "<f4"),
        ("channel", "<u4"),
        ("plan", "<u4"),
        ("product", "<u4"),
        ("stock", "<i8"),
        ("units", "<f4"),
        ("paid", "<f4"),  # for each unit of the focal product's stock, or for one of anything else
    ]
)
Entries = NDArray[Any]

# Channels round, and convert currencies. A price within this share of ours is ours.
SAME_PRICE = 0.02
# A channel is not selling at our rates where this share of so many of its orders in a row paid something else.
OFTEN, ORDERS_IN_A_ROW = 1 / 3, 31


class AddOnChoices(NamedTuple):
    """By order, and then by product, with the focal one first. NaN stands for what was not offered."""

    time: Floats
    prices: Floats  # for one unit, and the focal product's relative to its list price
    bought: Floats


class OffRate(NamedTuple):
    time: float  # of the channel's latest order
    paid: float  # the median share of our price, among the latest that differ


def stays_of(entries: Entries, rows: Rows) -> Floats:
    """The share of the units that are in stays of each length, from one night up."""
    row = rows.find(entries["stock"])
    is_lead = (row >= 0) & (entries["product"] == 0)
    order, date = entries["is_first"].cumsum()[is_lead], rows.date[row[is_lead]]
    starts = np.flatnonzero(np.diff(order, prepend=-1))
    span = np.maximum.reduceat(date, starts) - np.minimum.reduceat(date, starts) + 1
    nights = np.where(span <= np.diff(starts, append=len(order)), span, 1).clip(max=LONGEST_STAY)
    units = np.bincount(nights - 1, nights, LONGEST_STAY) + np.eye(LONGEST_STAY)[0]
    return np.asarray(units / units.sum())


class Bookings:
    """Some orders within one log, in order of time. `products` has the code of each of the offer's."""

    def __init__(self, entries: Entries, rows: Rows, log: RateLog, products: Ints) -> None:
        self._entries, self._rows, self._log, self._orders = entries, rows, log, entries[entries["is_first"]]
        self._order, self._row = entries["is_first"].cumsum() - 1, rows.find(entries["stock"])
        self._sheet = log.sheet_at(self._orders["time"])
        is_product = entries["product"][:, None] == products
        self._product = np.where(is_product.any(axis=1), is_product.argmax(axis=1), -1)

        is_lead = self._product == 0
        at = self._sheet[self._order], self._row
        rated, listed, paid = (
            np.bincount(self._order, np.where(is_lead, entries["units"] * each, 0))
            for each in (
                *(np.where(self._row < 0, np.nan, a[at]) for a in (log.rates, log.references)),
                entries["paid"],
            )
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            self._price, share = rated / listed, np.where(rated > 0, paid / rated, np.nan)
        _, self._group = np.unique(
            self._orders["channel"].astype(np.int64) << 32 | self._orders["plan"], return_inverse=True
        )
        self._paid = share / _usual_shares(self._group, self._orders["plan"] > 0, share)  # of our price, if we had one
        self._is_off_rate, self.off_rate = self._judge_channels()
        self.count_off_rate = int(self._is_off_rate.sum())
        self._teaches = ~np.isnan(self._paid) & ~self._is_off_rate

    def visits(self, terms: Floats, response: Response) -> tuple[Visits, Floats] | None:
        """`terms` are the offer's usual ones. An order's units of each kind, or for each add-on, are one visit."""
        rows, log = self._rows, self._log
        known = np.flatnonzero((self._row >= 0) & (self._product >= 0))
        if not len(known):
            return None
        page, place = (each[self._row[known]] for each in rows.places)
        keys = (self._order[known] * len(terms) + self._product[known]) * rows.pages.shape[1] + place
        known, page, place, keys = (each[keys.argsort(kind="stable")] for each in (known, page, place, keys))
        starts, visit = np.flatnonzero(np.diff(keys, prepend=-1)), np.diff(keys, prepend=keys[0]).astype(bool).cumsum()
        order, product, units = self._order[known], self._product[known], self._entries["units"][known].astype(float)

        # By (entry, place), and then by (visit, place). An item needs a row for every night.
        is_own, sheet = place[:, None] == np.arange(rows.pages.shape[1]), self._sheet[order, None]
        row = np.where(is_own | (product[:, None] == 0), rows.pages[page], -1)
        is_item = np.minimum.reduceat(row, starts) >= 0
        listed = np.where(np.isnan(log.references[sheet, row]), rows.reference[row], log.references[sheet, row])
        rates = np.where(log.is_on_sale[sheet, row] | is_own, log.rates[sheet, row], np.nan)
        rates *= np.where(self._is_off_rate[order, None], np.where(is_own, self._paid[order, None], np.nan), 1)
        has_rates = np.minimum.reduceat(~np.isnan(listed[is_own]), starts) & (product[starts] == 0)
        listed = np.where(has_rates[visit, None], listed, self._entries["paid"][known, None])
        listed = np.where(product[:, None] == 0, listed.clip(1), terms[0, REFERENCE])
        rates = np.where(is_own & (np.isnan(rates) | ~has_rates[visit, None]), listed, rates)
        costs = np.where(product[:, None] == 0, rows.cost[row], terms[0, EFFECTIVE_COST])
        listed, rates, costs = (np.add.reduceat(units[:, None] * each, starts) for each in (listed, rates, costs))
        typical, quantity = typical_price(np.where(is_item, listed, np.nan)), np.add.reduceat(units, starts)

        entry, at = np.nonzero(is_item[visit])
        stocks, use_stock = np.unique(row[entry, at], return_inverse=True)
        item = (is_item.ravel().cumsum() - 1).reshape(is_item.shape)
        orders, own_rows = self._orders[order[starts]], self._row[known[starts]]
        visits = Visits(
            time=orders["time"],
            cancelled_at=orders["time"] + orders["cancelled_after"],
            x=rows.x[own_rows],
            terms=_terms(terms, typical, quantity, is_fixed=~has_rates),
            quote_id=np.zeros(len(starts), "S1"),
            item_visit=np.nonzero(is_item)[0],
            item_code=rows.item_code[row[starts]][is_item],
            item_reference=listed[is_item],
            item_cost=costs[is_item],
            item_price=rates[is_item],
            item_bought=is_own[starts][is_item],
            use_visit=visit[entry],
            use_item=np.where(product[entry] == 0, item[visit[entry], at], -1),
            use_product=product[entry],
            use_stock=use_stock,
            use_units=units[entry],
            use_closes_at=rows.closes_at[stocks][use_stock],
            use_bought=is_own[entry, at],
            stock_id=rows.id[stocks],
            stock_kind=rows.kind[stocks],
            stock_date=rows.date[stocks],
        )
        return visits, self._weights(order[entry], row[entry, at], response)

    def at_our_rates(self) -> tuple[Ints, Ints, Floats]:
        """For each night of the orders that were placed at our rates: its sheet, its row and its share of its order."""
        nights = np.flatnonzero((self._product == 0) & self._teaches[self._order])
        order = self._order[nights]
        return self._sheet[order], self._row[nights], 1 / np.bincount(order)[order]

    def add_on_choices(self) -> AddOnChoices:
        """A channel and plan are taken to offer an add-on if they have sold it, mostly at its published price."""
        prices = self._log.add_on_prices[self._sheet]
        bought = np.zeros_like(prices)
        for column in range(prices.shape[1]):
            own = self._product == column + 1
            order, paid = self._order[own], self._entries["paid"][own]
            is_ours = np.abs(paid - prices[order, column]) <= SAME_PRICE * prices[order, column] + 1
            votes = np.where(is_ours, 1, np.where(np.isnan(prices[order, column]), 0, -1))
            prices[np.bincount(self._group[order], votes, self._group.max() + 1)[self._group] <= 0, column] = np.nan
            bought[order, column] = 1
        prices, bought = np.c_[self._price, prices], np.c_[np.nan * self._price, bought + 0 * prices]
        return AddOnChoices(*(each[self._teaches] for each in (self._orders["time"], prices, bought)))

    def _weights(self, order: Ints, row: Ints, response: Response) -> Floats:
        """A booking at another price counts as the demand that it would have been at ours."""
        at, is_off_rate = (self._sheet[order], row), self._is_off_rate[order]
        price = self._log.prices[at]
        at_ours = response.at(price) / response.at(price * np.nan_to_num(self._paid[order], nan=1))
        return np.where(is_off_rate, at_ours.clip(0.2, 5), 1) * (self._log.drawn[at] > 0)

    def _judge_channels(self) -> tuple[Bools, dict[int, OffRate]]:
        """The orders placed while their channel did not sell at our rates, and the channels that still do not."""
        is_off_rate, latest = np.zeros(len(self._orders), bool), {}
        for channel in np.unique(self._orders["channel"]).tolist():
            if len(own := np.flatnonzero((self._orders["channel"] == channel) & ~np.isnan(self._paid))):
                differs = np.abs(self._paid[own] - 1) > SAME_PRICE
                is_off_rate[own] = ndimage.uniform_filter1d(1.0 * differs, ORDERS_IN_A_ROW) > OFTEN
                if len(odd := own[-ORDERS_IN_A_ROW:][differs[-ORDERS_IN_A_ROW:]]) > OFTEN * ORDERS_IN_A_ROW:
                    latest[channel] = OffRate(self._orders["time"][own[-1]], float(np.median(self._paid[odd])))
        return is_off_rate, latest


def _usual_shares(group: Ints, has_a_plan: Bools, shares: Floats) -> Floats:
    """For each order, the median share of the rate that was paid under its plan. Without a plan it is the whole."""
    usual, known = np.ones(group.max() + 1), has_a_plan & ~np.isnan(shares)
    if len(groups := np.unique(group[known])):
        usual[groups] = ndimage.median(shares[known], group[known], groups)
    return np.asarray(usual.clip(0.01)[group])


def _terms(usual: Floats, list_price: Floats, quantity: Floats, *, is_fixed: Bools) -> Floats:
    """Where a stock has no rate, we have no say in what other channels charge for it."""
    terms = np.tile(usual, (len(quantity), 1, 1))
    terms[..., : EFFECTIVE_COST + 1] *= quantity[:, None, None]
    terms[:, 0, : HIGH + 1] *= (list_price / terms[:, 0, REFERENCE])[:, None]
    terms[is_fixed, 0, LOW : HIGH + 1] = list_price[is_fixed, None]
    terms[..., QUANTITY], terms[:, 1:, ROLE] = quantity[:, None], Role.ADD_ON
    return terms
