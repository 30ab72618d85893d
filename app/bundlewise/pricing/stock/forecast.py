"""How many more units of each stock will be asked for, by searches and bookings together.

Prices do not change searches. They do change bookings, so a day at a high rate counts as a shorter day, and one on
which the stock was sold out does not count.

A usual stock's demand follows the booking curve of its kind and weekday. `pace` says how each stock departs from that.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bundlewise.pricing.data import Floats, Ints
from bundlewise.pricing.stock.pace import MOST_STOCKS_TO_FIT, OWN, Stages, departures
from bundlewise.pricing.stock.traffic import CLASSES, LEAD_TIMES, MIDDLES, Span, Traffic, overlap

# At lead times that no stock has reached yet, requests are taken to quicken with this power of the time left.
QUICKENING = 0.8
# That starts from several classes, each weighing this much of the next, so that one quiet day does not end all demand.
MEMORY = 0.5
# The variances of the factors: for a kind, for a weekday, and for a weekday in one stage.
KIND, WEEKDAY, WEEKDAY_IN_A_STAGE = 1.0, 0.05, 0.02
# A class of lead times needs so many requests to depart from its neighbour, and a kind from the other kinds.
REQUESTS_FOR_A_CLASS, REQUESTS_FOR_A_KIND = 3.0, 30.0
# Once so many dates have passed a lead time, it is mostly known.
DATES_TO_KNOW = 4
DATES_FOR_A_WEEKDAY = 3  # with fewer, the usual bookings are mostly those of all weekdays


@dataclass(frozen=True)
class Forecast:
    to_come: Floats  # (stocks, CLASSES) the units of searches, and of bookings at list prices, by lead time
    unreported: Floats  # (stocks,) the units of the bookings that have been made, and not heard of
    searched: Floats  # (stocks,) the share of what is to come that is searches
    usual: Floats  # (stocks, CLASSES) the units a day of a usual stock of its kind and weekday
    watched: "Watched"
    deviation: Floats  # (stocks,) of the logarithm of what is to come, as the dates that have closed show it
    unseen: Floats  # (stocks,) the share of it that is at lead times which few dates have reached

    def of(self, stocks: Ints) -> "Forecast":
        arrays = {name: each[stocks] for name, each in vars(self).items() if name != "watched"}
        return Forecast(**arrays, watched=Watched(*(each[stocks] for each in self.watched)))


class Watched(NamedTuple):
    """Days by (stock, lead time), each times the share of the stock's demand that could show on them."""

    by_searches: Floats
    by_bookings: Floats
    unreported: Floats  # their bookings are still to be heard of


def forecast(traffic: Traffic) -> Forecast:
    stocks, date = traffic.stocks, traffic.stocks["date"].astype(int)
    counts = stocks["requested"] + stocks["ordered"]
    watched, searched = _watched(traffic, counts)
    exposure = np.maximum(watched.by_searches + watched.by_bookings, np.float32(0.01) * (counts > 0))
    counts /= np.float32(clump := _clump(traffic, counts, exposure))  # these are then like Poisson's
    rates, seen, scale = exposure, counts.sum(axis=1), np.ones(len(stocks))
    for _ in range(2):
        rates = _booking_curves(counts, exposure, stocks["kind"], scale)
        expected = np.einsum("ij,ij->i", exposure, rates)
        factor = _ratios(stocks["is_history"].astype(int), seen, expected, KIND)
        factor *= _ratios(stocks["kind"], seen, expected * factor, KIND)
        scale = scale * factor
        rates *= (factor * _ratios(date % 7, seen, expected * factor, WEEKDAY))[:, None]

    stages, lead_time = Stages.of(rates.sum(axis=0)), stocks["closes_at"] - traffic.now
    came, due = counts @ stages.holding, (exposure * rates) @ stages.holding
    weekdays = np.transpose([_ratios(date % 7, *each, WEEKDAY_IN_A_STAGE) for each in zip(came.T, due.T, strict=True)])
    rates *= weekdays.astype(np.float32) @ stages.holding.T
    whole = rates @ (np.diff(LEAD_TIMES)[:, None] * stages.holding).astype(np.float32)
    factors, deviation = departures(stages, date, lead_time, came, due * weekdays, whole)
    rates *= clump
    own = rates * (factors @ stages.holding.T)
    to_come, unreported = own * overlap(0, lead_time), np.einsum("ij,ij->i", own, watched.unreported)
    return Forecast(to_come, unreported, searched, rates, watched, deviation, _unseen(date, exposure, to_come))


def _watched(traffic: Traffic, counts: Floats) -> tuple[Watched, Floats]:
    """Also returns the share of each stock's demand that shows as searches. A kind that was added later starts then."""
    stocks, kinds = traffic.stocks, len(traffic.kinds)
    kind, closes_at, starts = stocks["kind"], stocks["closes_at"], np.full(kinds, np.inf)
    np.minimum.at(starts, kind, stocks["first_seen"])
    starts[np.bincount(kind, stocks["visits"] + stocks["bookings"], kinds) < REQUESTS_FOR_A_KIND] = -np.inf

    def days(span: Span) -> Floats:
        return overlap(closes_at - span[1], closes_at - np.maximum(starts[kind], span[0]))

    by_searches, by_bookings, unreported = np.zeros((3, len(stocks), CLASSES), np.float32)
    for is_history, spans in traffic.spans.items():
        reached = -np.inf
        for start, end in sorted(spans):
            by_searches += days((max(start, reached), end)) * (stocks["is_history"] == is_history)[:, None]
            reached = max(reached, end)
    if not traffic.bookings:
        return Watched(by_searches, by_bookings, unreported), np.ones(len(stocks))

    on_sale = traffic.days_on_sale() / traffic.days_since_bookings_began().clip(1e-9) * ~stocks["is_history"][:, None]
    by_bookings = days((traffic.bookings_since, traffic.now)) * on_sale
    for start, stop, share in traffic.gaps:
        missed = np.minimum(np.float32(share) * days((start, stop)) * on_sale, by_bookings)
        by_bookings -= missed
        unreported += missed * (stop >= traffic.now)

    curve = counts.sum(axis=0) / ((by_searches + by_bookings).sum(axis=0) + 1e-3)
    searches, bookings = (
        np.bincount(kind, stocks[field].sum(axis=1), kinds) / (np.bincount(kind, each @ curve, kinds) + 1)
        for field, each in (("requested", by_searches), ("ordered", by_bookings))
    )
    unknown = 1e-9 * (searches + bookings).sum() + 1e-30  # a kind that nobody has asked for is like the others
    searched = (searches + 1e-9 * searches.sum()) / (searches + bookings + unknown)
    searched = np.where(stocks["is_history"], 1, searched[kind]).astype(np.float32)[:, None]
    for each, part in (by_searches, searched), (by_bookings, 1 - searched), (unreported, 1 - searched):
        each *= part
    return Watched(by_searches, by_bookings, unreported), searched[:, 0]


def _unseen(date: Ints, exposure: Floats, to_come: Floats) -> Floats:
    stocks_a_date = len(date) / len(np.unique(date))
    dates = (exposure > 0).sum(axis=0) / stocks_a_date
    return np.asarray(to_come @ np.exp(-dates / DATES_TO_KNOW, dtype=np.float32) / (to_come.sum(axis=1) + 1e-9))


def _clump(traffic: Traffic, units: Floats, exposure: Floats) -> float:
    """How many units are asked for together: by one party, or by a group whose members each send a request.

    A group shows in how unevenly a stock's requests fall between two neighbouring classes of lead time.
    """
    party, some = traffic.party, slice(None, None, 1 + len(units) // MOST_STOCKS_TO_FIT)
    counts, exposure = units[some] / np.float32(party), exposure[some]
    due = exposure * _booking_curves(counts, exposure, traffic.stocks["kind"][some], np.ones(len(counts)))
    both, share = counts[:, 1:] + counts[:, :-1], due[:, 1:] / (due[:, 1:] + due[:, :-1] + 1e-9)
    scatter, by_chance = np.square(counts[:, 1:] - both * share).sum(), (both * share * (1 - share)).sum()
    return float(party * max(1, (scatter + REQUESTS_FOR_A_KIND) / (by_chance + REQUESTS_FOR_A_KIND)))


def _booking_curves(counts: Floats, exposure: Floats, kind: Ints, scale: Floats) -> Floats:
    """Each stock's requests a day by lead time. Kinds share a shape, and depart from it as their data show."""
    by_kind = _members(kind)
    of_kinds, exposure = by_kind @ counts, (by_kind * scale.astype(np.float32)) @ exposure
    seen, watched = of_kinds.sum(axis=0, dtype=float), exposure.sum(axis=0, dtype=float)
    longest = int(np.flatnonzero(seen).max(initial=0))
    usual = (MIDDLES + 0.05 * MIDDLES[longest]) ** -QUICKENING
    shape, came, due = (
        (seen + 1e-9) / (watched + 1e-9 / 1e-6),
        seen[longest] + 1e-9,
        watched[longest] * usual[longest] + 1e-3,
    )
    for each in range(longest - 1, -1, -1):
        guess = usual[each] * came / due
        shape[each] = (seen[each] + REQUESTS_FOR_A_CLASS) / (watched[each] + REQUESTS_FOR_A_CLASS / guess)
        came, due = MEMORY * came + seen[each], MEMORY * due + watched[each] * usual[each]
    expected = exposure * shape
    expected *= (of_kinds.sum(axis=1) + 1)[:, None] / (expected.sum(axis=1) + 1)[:, None]
    curves = shape * (of_kinds + REQUESTS_FOR_A_KIND) / (expected + REQUESTS_FOR_A_KIND)
    return np.asarray(curves.astype(np.float32)[kind] * scale.astype(np.float32)[:, None])


def _members(group: Ints) -> Any:
    """A sparse matrix that sums the stocks of each group."""
    return sparse.csr_array((np.ones(len(group), np.float32), (group, np.arange(len(group)))))


def _ratios(group: Ints, seen: Floats, expected: Floats, variance: float) -> Floats:
    """For each stock, the factor of its group. A stock's weight is bounded, since it differs from its fellows."""
    excess, weight = (np.bincount(group, each / (1 + OWN * expected)) for each in (seen - expected, expected))
    return np.asarray((1 + excess / (weight + 1 / variance)).clip(1e-3)[group])


def usually_gained(traffic: Traffic, numbers: Ints) -> Floats:
    """(numbers, CLASSES): the units that a usual stock of each one's kind and weekday has gained up to now."""
    stocks, since = traffic.stocks, traffic.stocks["first_seen"][~traffic.stocks["is_history"]].min()
    passed = overlap(stocks["closes_at"] - traffic.now, stocks["closes_at"] - since)
    passed /= np.diff(LEAD_TIMES)
    usual: Floats = np.zeros(1, np.float32)
    for group, weight in (stocks["kind"], 1e-9), (stocks["kind"] * 7 + stocks["date"] % 7, DATES_FOR_A_WEEKDAY):
        gained, dates = ((_members(group) @ each)[group[numbers]] for each in (stocks["gained"], passed))
        usual = (gained + weight * usual) / (dates + weight)
    return np.asarray(usual * passed[numbers])
