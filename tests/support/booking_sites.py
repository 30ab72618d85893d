"""A hotel that hears only of bookings, as arrays, for tests and benchmarks of the mathematics. Times are in days."""

import numpy as np

from bundlewise.calendar.stock import StockRow, name_code, stock_code
from bundlewise.learning.bookings import Orders
from bundlewise.learning.knowledge import plan_stock
from bundlewise.offers.definition import Offer as Definition
from bundlewise.offers.offer import Offer
from bundlewise.pricing import learners
from bundlewise.pricing.adaptive.elasticity import typical_chances
from bundlewise.pricing.stock.bookings import ENTRY
from bundlewise.pricing.stock.rate_log import PUBLISHED, Sheet
from bundlewise.times import DAY
from tests.support.hotel import HOTEL, PUBLIC

OFFER = Offer.new(Definition.model_validate(HOTEL | PUBLIC | {"currency": "EUR"}))
UNTRAINED, LIST, BREAKFAST, HORIZON = learners.untrained(OFFER.design), 10_000, 1500, 40


def as_the_model_expects(prices):
    """The share of those who would book at the list price who do so at these multiples of it."""
    grid = np.linspace(0.3, 3, 100)
    chances = typical_chances(OFFER.design, UNTRAINED.policy.demand, grid)
    return np.interp(prices, grid, chances) / np.interp(1, grid, chances)


class Hotel:
    """Night n of each kind closes on day n + 1. Its tables are by (day, row), with the nights of each kind together."""

    def __init__(self, nights=160, kinds=1, seed=0):
        self.random, self.nights, self.kinds = np.random.default_rng(seed), nights, kinds
        self.ids = [f"{kind}/{night}" for kind in range(kinds) for night in range(nights)]
        self.codes, self.night = np.array(list(map(stock_code, self.ids))), np.tile(np.arange(nights), kinds)
        self.prices = np.ones((nights, len(self.ids)), np.float32)
        self.tests, self.shortest = 0 * self.prices, np.ones(self.prices.shape, np.uint16)
        self.breakfast, self.capacity, self.pages = np.full(nights, BREAKFAST), 10_000, []

    def run_price_tests(self, size=0.03):
        week = (self.night - 4) // 7 + 1
        signs = self.random.choice([-1, 1], (self.nights // 3, week.max() + 1))
        self.tests = size * signs[(np.arange(self.nights)[:, None] + week) // 7, week].astype(np.float32) * self.prices

    def visitors(self, expected, stay=1):
        """The time and the first row of each. `expected` is for each arrival, and most of them come late."""
        row = np.arange(len(self.ids)).repeat(self.random.poisson(np.broadcast_to(expected, len(self.ids))))
        time = self.night[row] + 1 - HORIZON * self.random.beta(0.9, 1.5, len(row))
        kept = np.flatnonzero((time > 0) & (self.night[row] + stay <= self.nights))
        return time[kept][time[kept].argsort()], row[kept][time[kept].argsort()]

    def sell(
        self, expected, stay=1, response=as_the_model_expects, pays=None, takes=None, channel="site", plan="", **fields
    ):
        """`expected` would book at list prices. `pays` gives what a channel charges, from our rate."""
        time, row = self.visitors(expected * (most := 2), stay)
        cells = time.astype(int)[:, None], row[:, None] + np.arange(stay)
        rate = (self.prices[cells] + self.tests[cells]).mean(axis=1)
        paid = pays(rate) if pays else rate
        books = (self.random.random(len(row)) < response(paid) / most) & self.shortest[cells].all(axis=1)
        entries = np.zeros((len(row), stay + 1), ENTRY)
        entries["is_first"][:, 0], entries["time"], entries["cancelled_after"] = True, time[:, None], np.nan
        entries["channel"], entries["plan"] = name_code(channel), name_code(plan)
        entries["stock"][:, :-1], entries["units"][:, :-1] = self.codes[cells[1]], 1
        entries["paid"][:, :-1], entries["paid"][:, -1] = LIST * paid[:, None], self.breakfast[cells[0][:, 0]]
        entries["product"][:, -1] = name_code("breakfast")
        for name, value in fields.items():
            entries[name] = value
        is_kept = np.ones(entries.shape, bool)
        is_kept[:, -1] = self.random.random(len(row)) < (takes(entries["paid"][:, -1]) if takes else 0)
        self.pages.append(entries[is_kept & books[:, None]])
        return self

    def sheet(self, day):
        rows = np.flatnonzero(self.night >= day)
        lines = np.zeros(len(rows) + 1, PUBLISHED)
        tests = self.tests[day, rows]
        lines[-1] = name_code("breakfast"), self.breakfast[day], 0, 0, 1
        lines["code"][:-1], lines["reference"][:-1], lines["shortest"][:-1] = (
            self.codes[rows],
            LIST,
            self.shortest[day, rows],
        )
        lines["price"][:-1], lines["test"][:-1] = LIST * (self.prices[day, rows] + tests), LIST * tests
        return Sheet(day, lines)

    def rows(self, entries):
        in_order = self.codes.argsort()
        nights = in_order[self.codes.searchsorted(entries["stock"][entries["product"] == 0], sorter=in_order)]
        counts = zip(self.ids, self.night.tolist(), np.bincount(nights, minlength=len(self.ids)).tolist(), strict=True)
        return [
            StockRow(
                a, a.partition("/")[0], n, (n + 1) * DAY, True, capacity=self.capacity, booked=booked, list_price=LIST
            )
            for a, n, booked in sorted(counts, key=lambda each: each[1])
        ]

    def plan(self, now=100.5, searches=(), offer=OFFER, learner=UNTRAINED):
        entries = np.concatenate(self.pages)
        entries = entries[entries["time"].argsort(kind="stable")]
        entries = entries[entries["time"] + entries["reported_after"] < now]
        rows, sheets = self.rows(entries), map(self.sheet, range(min(int(now), self.nights - 1), -1, -1))
        orders = Orders(lambda: [entries], sheets, [row for row in rows if row.closes_at <= now * DAY])
        open_rows = [row for row in rows if row.closes_at > now * DAY]
        return plan_stock(offer, learner, open_rows, searches, round(now * DAY), orders=orders)
