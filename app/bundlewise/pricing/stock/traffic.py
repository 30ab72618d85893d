"""Adds up an offer's requests by stock and lead time, in memory that does not grow with their number.

A storefront that is on its fallback for a fortnight still has visitors. If those days counted as watched, the forecast
would take the silence for a fall in demand.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bundlewise.pricing.data import Bools, Floats, Ints
from bundlewise.pricing.stock.visits import Visits

# The edges of the classes of lead time. They grow by a quarter from an hour to about three years.
LEAD_TIMES = np.append(0, 1.25 ** np.arange(47) / 24)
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
        ("requested", np.float32, CLASSES),  # units, by lead time
        ("booked", np.float32, CLASSES),  # less those that were cancelled
    ]
)

Span = tuple[float, float]

# An ordinary gap is one that comes about once a fortnight, and has come three times, as a weekend's may.
ORDINARY_EVERY, ORDINARY_TIMES = 14, 3
# A silence is twice as long as that, and this long at least, and so many requests were due in it.
SHORTEST, REQUESTS_DUE = 1.0, 20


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
    low, high = LEAD_TIMES[:-1], LEAD_TIMES[1:]
    return (np.minimum(longest[:, None], high) - np.maximum(np.reshape(shortest, (-1, 1)), low)).clip(0)  # type: ignore[no-any-return]


class Traffic:
    """Visits must be added newest first, since the latest are kept as examples."""

    def __init__(self, now: float, large_party: Mapping[bytes, float] = {}) -> None:
        self._large_party = large_party
        self.now, self.ids, self.kinds = now, list[bytes](), dict[tuple[bytes, bool], int]()
        self._numbers: dict[tuple[bytes, bool], int] = {}
        self._stocks = np.zeros(0, STOCK)
        # When requests were being recorded, by whether they are history.
        self.spans: dict[bool, list[tuple[float, float]]] = defaultdict(list)
        # The latest visits, and enough others for each open stock to have its examples.
        self.examples: list[Visits] = []
        self._example_lines = 0
        self.visits = self.spanning_dates = 0  # of the live requests
        # In units, by the lead time of the booking, and then by that of the day.
        self.cancelled, self.days_booked = np.zeros((2, CLASSES, CLASSES))
        self.units, self.squared_units = 0.0, 0.0

    @property
    def stocks(self) -> Any:
        return self._stocks[: len(self.ids)]

    def add(self, visits: Visits, *, until: float, is_history: bool = False) -> None:
        """`until` is the time up to which cancellations are known."""
        if not len(visits):
            return
        large = np.array([self._large_party.get(kind, np.inf) for kind in visits.stock_kind.tolist()])[visits.use_stock]
        is_group = visits.use_units > GROUP * large
        usual_units = np.where(is_group, large, visits.use_units)
        visits, first = self._renumbered(visits, is_history), visits.first_uses()
        stocks, stock, units = self.stocks, visits.use_stock[first], usual_units[first]
        time = visits.time[visits.use_visit]
        lead_time = visits.use_closes_at - time
        if not is_history:
            self._keep_examples(visits, first, is_group)
            dates, visit = stocks["date"][visits.use_stock], visits.use_visit
            self.spanning_dates += len(np.unique(visit[1:][(np.diff(dates) != 0) & (np.diff(visit) == 0)]))
            self.visits += len(visits)
        np.add.at(stocks["visits"], stock, 1)
        np.minimum.at(stocks["first_seen"], stock, time[first])
        np.add.at(stocks["requested"], (stock, class_of(lead_time[first])), units * (lead_time[first] >= 0))
        self.units, self.squared_units = self.units + units.sum(), self.squared_units + float(units @ units)

        sold = visits.use_bought
        stock, units, closes_at = visits.use_stock[sold], usual_units[sold], visits.use_closes_at[sold]
        cancelled_at = visits.cancelled_at[visits.use_visit[sold]]
        booked_in, in_time = class_of(lead_time[sold]), cancelled_at < closes_at
        np.add.at(stocks["booked"], (stock, booked_in), visits.use_units[sold] * np.isnan(cancelled_at))
        days = overlap(closes_at - np.fmin(cancelled_at, until), lead_time[sold])
        self.days_booked += np.eye(CLASSES)[booked_in].T * units @ days
        cancelled_in = np.minimum(class_of(closes_at - cancelled_at), booked_in)
        np.add.at(self.cancelled, (booked_in[in_time], cancelled_in[in_time]), units[in_time])

    def take_calendar(self, calendar: Calendar) -> Ints:
        """Says how the open stocks stand now, and returns their numbers in the calendar's order.

        One that no request has named is added if an admin made it, since that it was not asked for is evidence too.
        """
        is_wanted = calendar.is_managed | np.array(
            [(each, False) in self._numbers for each in calendar.id.tolist()], bool
        )
        calendar = Calendar(*(column[is_wanted] for column in calendar))
        numbers, _ = self._enter(calendar.id, calendar.kind, is_history=False)
        for name in ("closes_at", "date", "left", "lowest", "highest"):
            self._stocks[name][numbers] = getattr(calendar, name)
        return numbers

    def _enter(self, ids: NDArray[np.bytes_], kinds: NDArray[np.bytes_], *, is_history: bool) -> tuple[Ints, Bools]:
        """The numbers of these stocks, and which of them are new."""
        known = len(self.ids)
        numbers = np.array([self._numbers.setdefault((a, is_history), len(self._numbers)) for a in ids.tolist()], int)
        self.ids += ids[is_new := numbers >= known].tolist()
        if len(self.ids) > len(self._stocks):
            self._stocks = np.concatenate([self._stocks, np.zeros(len(self.ids), STOCK)])
        new = self._stocks[known : len(self.ids)]
        new["kind"] = [self.kinds.setdefault((kind, is_history), len(self.kinds)) for kind in kinds[is_new].tolist()]
        new["is_history"], new["first_seen"] = is_history, np.inf
        return numbers, is_new

    def _renumbered(self, visits: Visits, is_history: bool) -> Visits:
        """The visits with their stocks numbered as here. Stocks that are new are entered as their last use has them."""
        numbers, is_new = self._enter(visits.stock_id, visits.stock_kind, is_history=is_history)
        last, in_order = np.zeros(len(numbers), int), visits.time[visits.use_visit].argsort(kind="stable")
        last[visits.use_stock[in_order]] = in_order
        self._stocks["closes_at"][numbers[is_new]] = visits.use_closes_at[last[is_new]]
        self._stocks["date"][numbers[is_new]] = visits.stock_date[is_new]
        unnamed = {name: getattr(visits, name)[:0] for name in ("stock_id", "stock_kind", "stock_date")}
        return replace(visits, use_stock=numbers[visits.use_stock], **unnamed)

    def _keep_examples(self, visits: Visits, first: Ints, is_group: Bools) -> None:
        if not visits.has_covariates or self._example_lines > MOST_EXAMPLE_LINES:
            return
        newest_first = first[::-1]
        stock = visits.use_stock[newest_first]
        later = self.stocks["visits"][stock] + rank_within(stock)
        is_wanted = (later < EXAMPLES_A_STOCK) & (self.stocks["closes_at"][stock] > self.now)
        chosen = np.arange(len(visits))[::-1] < RECENT_VISITS - self.visits
        chosen[visits.use_visit[newest_first[is_wanted]]] = True
        chosen[visits.use_visit[is_group]] = False
        if chosen.any():
            self.examples.insert(0, kept := visits if chosen.all() else visits.where(chosen))
            self._example_lines += len(kept.item_visit) + len(kept.use_visit)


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


def find_silences(times: Floats, requests: int, now: float) -> list[Span]:
    """`times` are in order, and stand for so many requests. One that goes on until now comes last."""
    gaps = np.diff(times, append=max(now, times[-1]))
    rank = max(ORDINARY_TIMES, round(gaps.sum() / ORDINARY_EVERY))
    if len(gaps) <= rank:
        return []
    ordinary = np.sort(gaps)[-rank]
    is_long = gaps > max(2 * ordinary, SHORTEST)
    is_silence = is_long & (gaps * requests >= REQUESTS_DUE * gaps[~is_long].sum())
    return list(zip(times[is_silence].tolist(), (times + gaps)[is_silence].tolist(), strict=True))


def without(span: Span, gaps: Iterable[Span]) -> list[Span]:
    """The parts of the span that are in none of the gaps."""
    (reached, end), parts = span, []
    for start, stop in sorted(gaps):
        parts.append((reached, min(start, end)))
        reached = max(reached, stop)
    return [(start, stop) for start, stop in [*parts, (reached, end)] if start <= stop]
