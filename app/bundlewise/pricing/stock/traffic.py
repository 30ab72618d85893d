"""Adds up an offer's searches and bookings by stock and lead time, in memory that does not grow with their number.

A *booking* here is an order without a quote. It is a visit that is heard of only if it ends in a sale.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bundlewise.pricing.data import Bools, Floats, Ints
from bundlewise.pricing.stock.visits import Visits

# The edges of the classes of lead time: from three hours to six weeks, weekly to seven months, and on to three years.
LEAD_TIMES = np.r_[0, 42 / 1.25 ** np.arange(27)[::-1], 49:211:7, 210 * 1.15 ** np.arange(1, 13)]
CLASSES, MIDDLES = len(LEAD_TIMES) - 1, (LEAD_TIMES[1:] + LEAD_TIMES[:-1]) / 2
EXAMPLES_A_STOCK, RECENT_VISITS = 12, 6000
# The items and uses of all the examples together. Each takes about 300 bytes during a solve.
MOST_EXAMPLE_LINES = 250_000
# A kind's large party is the one that so many requests reach, and this share of them. A request for over twice as many
# units is a group's. It is rare and says little of other dates, so it is forecast as one large party.
LARGE_PARTIES, SHARE_OF_LARGE_PARTIES, REQUESTS_TO_KNOW_PARTIES, GROUP = 5, 0.005, 20, 2
STOCK = np.dtype(
    [
        ("kind", np.int32),
        ("is_history", bool),  # it is known from a file of bookings, whose scale is not that of requests
        ("closes_at", float),
        ("date", np.int32),
        ("left", float),
        ("lowest", float),  # the price that will really be charged lies between these multiples of the reference price
        ("highest", float),
        ("first_seen", float),
        ("visits", np.int32),
        ("bookings", np.int32),
        # Units, by lead time. A visit asks for every item of its page, whichever it buys.
        ("requested", np.float32, CLASSES),  # by searches
        ("ordered", np.float32, CLASSES),  # by bookings
        ("booked", np.float32, CLASSES),  # by the sales of both that still stand
        ("booked_price", np.float32),  # the sum of those units' prices, relative to their list prices
        ("gained", np.float32, CLASSES),  # sold at that lead time, less those given back then
        # Days by lead time, times the share of the bookings at list prices that rates and closures have put off.
        ("put_off", np.float32, CLASSES),
    ]
)

Span = tuple[float, float]


class Gap(NamedTuple):
    """A time for which a share of the bookings has not been reported."""

    start: float
    stop: float
    share: float


class Calendar(NamedTuple):
    """The open stocks in order of closing, with the fields of STOCK that only the calendar knows."""

    id: NDArray[np.bytes_]
    kind: NDArray[np.bytes_]
    is_managed: Bools
    closes_at: Floats
    date: Ints
    left: Floats
    lowest: Floats
    highest: Floats


def class_of(lead_times: Floats) -> Ints:
    return np.asarray((LEAD_TIMES.searchsorted(lead_times, side="right") - 1).clip(0, CLASSES - 1))


def overlap(shortest: Floats | float, longest: Floats) -> Floats:
    """(n, CLASSES): the days that each span of lead times has in each class."""
    days = np.minimum(longest[:, None], LEAD_TIMES[1:], dtype=np.float32)
    days -= np.maximum(np.reshape(shortest, (-1, 1)), LEAD_TIMES[:-1], dtype=np.float32)
    return np.asarray(days.clip(0, out=days))


class Traffic:
    """Visits must be added newest first, since the latest are kept as examples."""

    def __init__(self, now: float, large_party: Mapping[bytes, float] = {}) -> None:
        self._large_party = large_party
        self.now, self.ids, self.kinds = now, list[bytes](), dict[tuple[bytes, bool], int]()
        self._numbers: dict[tuple[bytes, bool], int] = {}
        self._stocks = np.zeros(0, STOCK)
        # When searches were being recorded, by whether they are history, and when bookings were.
        self.spans: dict[bool, list[tuple[float, float]]] = defaultdict(list)
        self.bookings_since, self.gaps = now, list[Gap]()
        # The latest visits, and enough others for each open stock to have its examples.
        self.examples: list[Visits] = []
        self._example_lines = Counter[str]()
        self.visits = self.bookings = self.spanning_dates = 0  # without history
        # In units, by the lead time of the booking, and then by that of the day.
        self.cancelled, self.days_booked = np.zeros((2, CLASSES, CLASSES))
        self.units, self.squared_units = 0.0, 0.0

    @property
    def stocks(self) -> Any:
        return self._stocks[: len(self.ids)]

    @property
    def party(self) -> float:
        """How many units of one stock are usually asked for together."""
        return self.squared_units / self.units

    def days_since_bookings_began(self) -> Floats:
        closes_at = self.stocks["closes_at"]
        return overlap(closes_at - self.now, closes_at - self.bookings_since)

    def days_on_sale(self) -> Floats:
        """The days at list prices that would have drawn as many bookings, by (stock, lead time)."""
        days = self.days_since_bookings_began()
        days -= self.stocks["put_off"]
        return np.asarray(days.clip(0, out=days))

    def add(self, visits: Visits, *, until: float, is_history: bool = False) -> None:
        """Adds searches. `until` is the time up to which cancellations are known."""
        if not len(visits):
            return
        units, first = self._usual_units(visits), visits.first_uses()
        visits = self._renumbered(visits, is_history)
        if not is_history:
            self._keep_examples(visits, first, units, "visits", self.visits)
            self.visits += len(visits)
        self._count(visits, first, units, "visits", "requested")
        self._add_sales(visits, units, until)

    def add_bookings(self, visits: Visits, weights: Floats) -> None:
        """`weights` says how much each use counts as demand at our rates."""
        if not self.bookings:
            self._large_party = {**large_parties([visits]), **self._large_party}
        units, first = self._usual_units(visits), visits.first_uses()
        visits = self._renumbered(visits, False)
        self._keep_examples(visits, first, units, "bookings", self.bookings)
        self.bookings += len(visits)
        self._count(visits, first, units * weights, "bookings", "ordered")
        self._add_sales(visits, units, self.now)

    def enter(self, ids: NDArray[np.bytes_], kinds: NDArray[np.bytes_], dates: Ints, closes_at: Floats) -> Ints:
        """Returns the numbers of some rows of the calendar. That one was never booked is evidence too."""
        numbers, _ = self._enter(ids, kinds, is_history=False)
        self._stocks["date"][numbers], self._stocks["closes_at"][numbers] = dates, closes_at
        return numbers

    def take_calendar(self, calendar: Calendar) -> Ints:
        """Says how the open stocks stand now, and returns their numbers in the calendar's order.

        One that no request has named is added if an admin made it, since that it was not asked for is evidence too.
        """
        is_wanted = calendar.is_managed | np.array(
            [(each, False) in self._numbers for each in calendar.id.tolist()], bool
        )
        calendar = Calendar(*(column[is_wanted] for column in calendar))
        numbers = self.enter(calendar.id, calendar.kind, calendar.date, calendar.closes_at)
        for name in ("left", "lowest", "highest"):
            self._stocks[name][numbers] = getattr(calendar, name)
        return numbers

    def _enter(self, ids: NDArray[np.bytes_], kinds: NDArray[np.bytes_], *, is_history: bool) -> tuple[Ints, Bools]:
        """The numbers of these stocks, and which of them are new."""
        known = len(self.ids)
        numbers = np.array([self._numbers.setdefault((a, is_history), len(self._numbers)) for a in ids.tolist()], int)
        self.ids += ids[is_new := numbers >= known].tolist()
        if len(self.ids) > len(self._stocks):
            self._stocks = np.concatenate([self._stocks[:known], np.zeros(len(self.ids) - known + known // 4, STOCK)])
        new = self._stocks[known : len(self.ids)]
        new["kind"] = [self.kinds.setdefault((kind, is_history), len(self.kinds)) for kind in kinds[is_new].tolist()]
        new["is_history"], new["first_seen"] = is_history, np.inf
        return numbers, is_new

    def _renumbered(self, visits: Visits, is_history: bool) -> Visits:
        """The visits with their stocks numbered as here. Stocks that are new are entered as their last use has them."""
        numbers, is_new = self._enter(visits.stock_id, visits.stock_kind, is_history=is_history)
        if is_new.any():
            last, in_order = np.zeros(len(numbers), int), visits.time[visits.use_visit].argsort(kind="stable")
            last[visits.use_stock[in_order]] = in_order
            self._stocks["closes_at"][numbers[is_new]] = visits.use_closes_at[last[is_new]]
            self._stocks["date"][numbers[is_new]] = visits.stock_date[is_new]
        unnamed = {name: getattr(visits, name)[:0] for name in ("stock_id", "stock_kind", "stock_date")}
        return replace(visits, use_stock=numbers[visits.use_stock], **unnamed)

    def _usual_units(self, visits: Visits) -> Floats:
        """Those of each use, with a group's cut down to a large party's."""
        kinds, kind_of = np.unique(visits.stock_kind, return_inverse=True)
        large = np.array([self._large_party.get(kind, np.inf) for kind in kinds.tolist()])[kind_of[visits.use_stock]]
        return np.where(visits.use_units > GROUP * large, large, visits.use_units)

    def _count(self, visits: Visits, first: Ints, units: Floats, count: str, by_lead_time: str) -> None:
        stock, units, time = visits.use_stock[first], units[first], visits.time[visits.use_visit[first]]
        lead_time = visits.use_closes_at[first] - time
        self.stocks[count] += np.bincount(stock, minlength=len(self.ids))
        np.minimum.at(self.stocks["first_seen"], stock, time)
        self._add_to(by_lead_time, stock, class_of(lead_time), units * (lead_time >= 0))
        self.units, self.squared_units = self.units + units.sum(), self.squared_units + float(units @ units)

    def _add_sales(self, visits: Visits, usual_units: Floats, until: float) -> None:
        sold = visits.use_bought
        visit, stock, closes_at = visits.use_visit[sold], visits.use_stock[sold], visits.use_closes_at[sold]
        lead_time, cancelled_at = closes_at - visits.time[visit], visits.cancelled_at[visit]
        booked_in, units, is_gone = class_of(lead_time), visits.use_units[sold], ~np.isnan(cancelled_at)
        cancelled_in = np.minimum(class_of(closes_at - cancelled_at), booked_in)
        self._add_to("booked", stock, booked_in, units * ~is_gone)
        price = np.append(visits.item_price / visits.item_reference, 1)[visits.use_item[sold]]
        self.stocks["booked_price"] += np.bincount(stock, units * ~is_gone * price, len(self.ids))
        self._add_to("gained", np.r_[stock, stock], np.r_[booked_in, cancelled_in], np.r_[units, -units * is_gone])
        units, in_time = usual_units[sold], cancelled_at < closes_at
        np.add.at(self.cancelled, (booked_in[in_time], cancelled_in[in_time]), units[in_time])
        ended = np.minimum(closes_at - np.fmin(cancelled_at, until), lead_time)
        self.days_booked += _days_below(booked_in, lead_time, units) - _days_below(booked_in, ended, units)

    def _add_to(self, field: str, stock: Ints, lead_class: Ints, units: Floats) -> None:
        if len(stock):
            first, stop = stock.min(), stock.max() + 1
            sums = np.bincount((stock - first) * CLASSES + lead_class, units, (stop - first) * CLASSES)
            self._stocks[field][first:stop] += sums.reshape(-1, CLASSES)

    def _keep_examples(self, visits: Visits, first: Ints, usual_units: Floats, count: str, later_visits: int) -> None:
        """Searches and bookings each have their own share of the examples."""
        dates, visit = self.stocks["date"][visits.use_stock], visits.use_visit
        self.spanning_dates += len(np.unique(visit[1:][(np.diff(dates) != 0) & (np.diff(visit) == 0)]))
        if not visits.has_covariates or self._example_lines[count] > MOST_EXAMPLE_LINES:
            return
        newest_first = first[::-1]
        newest_first = newest_first[self.stocks["closes_at"][visits.use_stock[newest_first]] > self.now]
        stock = visits.use_stock[newest_first]
        is_wanted = self.stocks[count][stock] + rank_within(stock) < EXAMPLES_A_STOCK
        chosen = np.arange(len(visits))[::-1] < RECENT_VISITS - later_visits
        chosen[visit[newest_first[is_wanted]]] = True
        chosen[visit[usual_units < visits.use_units]] = False
        if chosen.any():
            self.examples.insert(0, kept := visits if chosen.all() else visits.where(chosen))
            self._example_lines[count] += len(kept.item_visit) + len(kept.use_visit)


def _days_below(group: Ints, lead_times: Floats, units: Floats) -> Floats:
    """(CLASSES, CLASSES): for each group, the sum of `units * overlap(0, lead_times)`, without that large array."""
    lead_times = lead_times.clip(0, LEAD_TIMES[-1])
    ends_in = class_of(lead_times)
    ending, parts = (
        np.bincount(group * CLASSES + ends_in, each, CLASSES**2).reshape(CLASSES, CLASSES)
        for each in (units, units * (lead_times - LEAD_TIMES[ends_in]))
    )
    return np.asarray(parts + (ending.sum(axis=1, keepdims=True) - ending.cumsum(axis=1)) * np.diff(LEAD_TIMES))


def large_parties(recent: Sequence[Visits]) -> dict[bytes, float]:
    """In units, for each kind of stock that has had enough requests to tell."""
    parties: dict[bytes, list[float]] = defaultdict(list)
    for visits in recent:
        kinds, kind_of = np.unique(visits.stock_kind, return_inverse=True)
        pairs, pair_of = np.unique(visits.use_visit * len(kinds) + kind_of[visits.use_stock], return_inverse=True)
        np.maximum.at(units := np.zeros(len(pairs)), pair_of, visits.use_units)
        for kind, party in zip(kinds[pairs % len(kinds)].tolist(), units.tolist(), strict=True):
            parties[kind].append(party)
    return {
        kind: sorted(own)[-max(LARGE_PARTIES, round(SHARE_OF_LARGE_PARTIES * len(own)))]
        for kind, own in parties.items()
        if len(own) >= REQUESTS_TO_KNOW_PARTIES
    }


def rank_within(groups: Ints) -> Ints:
    """For each entry, how many earlier ones are of its group."""
    order, ranks = groups.argsort(kind="stable"), np.empty(len(groups), int)
    ranks[order] = np.arange(len(groups)) - groups[order].searchsorted(groups[order])
    return ranks
