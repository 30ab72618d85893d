"""How many more units of each stock will be asked for, and how many will come back.

Requests are forecast, since prices do not change them.

A stock's requests come at the rate of its kind's booking curve, times factors for its weekday, the same time last
year, the dates around it, and itself. Each factor is a ratio of what came to what was expected, shrunk toward 1.

A date that starts fast may be busy, or may only be booked early. So the booking curve is cut into a few *stages*, and
how well the stages of other dates agreed tells how much of a difference *lasts*, and how much *passes*.

The chance on each day is a product of two factors: one for how old the booking is, since many are cancelled soon after
they are made, and one for the time that is left.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bundlewise.pricing.data import Floats, Ints
from bundlewise.pricing.stock.traffic import CLASSES, LEAD_TIMES, MIDDLES, Traffic, class_of, overlap

ROUNDS = 2
YEAR = 364  # days, so that weekdays match
# At lead times that no stock has reached yet, requests are taken to quicken with this power of the time left.
QUICKENING = 0.8
# That starts from several classes, each weighing this much of the next, so that one quiet day does not end all demand.
MEMORY = 0.5
STAGES = 5
WEEKS_OF_PICKUP = 8
# The variances of the factors. The last two are estimated, and these are where that starts.
WEEKDAY, SEASON, OWN = 0.05, 0.02, 0.08
PAIRS_TO_TRUST = 20
SEASON_DAYS, LAST_YEAR_DAYS, TRUST_IN_LAST_YEAR = 7.0, 3.0, 0.8
# A class of lead times needs so many requests to depart from its neighbour, and a kind from the other kinds.
REQUESTS_FOR_A_CLASS, REQUESTS_FOR_A_KIND = 3.0, 30.0

HAZARD_ROUNDS = 5
# A factor needs so many cancellations to depart from that of its neighbour.
CANCELLATIONS_TO_TRUST = 15.0
_HAS_BEGUN = np.tri(CLASSES)
_AGE = class_of(np.subtract.outer(MIDDLES, MIDDLES) + np.diag(np.diff(LEAD_TIMES) / 3))
_LEAD_TIME = np.tile(np.arange(CLASSES)[::-1], (CLASSES, 1))  # the longest first, as those are seen first


@dataclass(frozen=True)
class Forecast:
    to_come: Floats  # (stocks, CLASSES) units that will be asked for, by lead time
    usual: Floats  # (stocks, CLASSES) those that a usual stock of its kind and weekday would have been asked for so far
    deviation: Floats  # (stocks,) of the logarithm of `to_come`


class _Factors(NamedTuple):
    lasting: Floats  # (n,)
    by_stage: Floats  # (n, STAGES) with what passes
    variance: Floats  # (n,) relative, of the factor for what is to come


def forecast(traffic: Traffic) -> Forecast:
    stocks, exposure = traffic.stocks, _exposure(traffic)
    kind, is_history, closes_at = stocks["kind"], stocks["is_history"], stocks["closes_at"]
    clump = _clump(traffic, exposure)
    counts = stocks["requested"] / np.float32(clump)  # these are then like Poisson's
    date, seen = stocks["date"].astype(int), counts.sum(axis=1)
    level, scale = np.ones(len(stocks)), np.ones(len(stocks))
    for _ in range(ROUNDS):
        rates = _booking_curves(counts, exposure * level[:, None], kind, scale)
        expected = (exposure * rates).sum(axis=1)
        factor = _ratios(is_history.astype(int), seen, expected, np.inf)
        factor *= _ratios(kind, seen, expected * factor, 1.0)
        rates, expected, scale = rates * factor[:, None], expected * factor, scale * factor
        weekday = _ratios(date % 7, seen, expected, WEEKDAY)
        usual = exposure * rates * weekday[:, None]
        year = _last_year(date, seen, usual.sum(axis=1))
        stage = _stages((rates * np.diff(LEAD_TIMES)).sum(axis=0))
        came, due = counts @ stage, usual @ stage * year[:, None]
        season = _season(date, came, due)
        own = _factors(came - due * season.by_stage, due * season.by_stage, OWN)
        level = weekday * year * season.lasting * own.lasting
    factors = (season.by_stage * own.by_stage) @ stage.T * (clump * weekday * year)[:, None]
    to_come = overlap(0, closes_at - traffic.now) * rates * factors
    return Forecast(to_come, usual * clump, np.sqrt(season.variance + own.variance))


def _exposure(traffic: Traffic) -> Floats:
    """The days for which each stock has been watched at each lead time. A kind that was added later starts then."""
    stocks, starts = traffic.stocks, np.full(len(traffic.kinds), np.inf)
    np.minimum.at(starts, stocks["kind"], stocks["first_seen"])
    starts[np.bincount(stocks["kind"], stocks["visits"], len(starts)) < REQUESTS_FOR_A_KIND] = -np.inf
    exposure = np.zeros((len(stocks), CLASSES), np.float32)
    for is_history, spans in traffic.spans.items():
        own, reached = stocks["is_history"] == is_history, -np.inf
        closes_at, since = stocks["closes_at"][own], starts[stocks["kind"][own]]
        for start, end in sorted(spans):
            exposure[own] += overlap(closes_at - end, closes_at - np.maximum(since, max(start, reached)))
            reached = max(reached, end)
    return np.asarray(np.maximum(exposure, np.float32(0.01) * (stocks["requested"] > 0)))


def _clump(traffic: Traffic, exposure: Floats) -> float:
    """How many units are asked for together: by one party, or by a group whose members each send a request.

    A group shows in how unevenly a stock's requests fall between two neighbouring classes of lead time.
    """
    party = traffic.squared_units / traffic.units
    counts = traffic.stocks["requested"] / np.float32(party)
    due = exposure * _booking_curves(counts, exposure, traffic.stocks["kind"], np.ones(len(counts)))
    both, share = counts[:, 1:] + counts[:, :-1], due[:, 1:] / (due[:, 1:] + due[:, :-1] + 1e-9)
    scatter, by_chance = np.square(counts[:, 1:] - both * share).sum(), (both * share * (1 - share)).sum()
    return float(party * max(1, (scatter + REQUESTS_FOR_A_KIND) / (by_chance + REQUESTS_FOR_A_KIND)))


def _booking_curves(counts: Floats, exposure: Floats, kind: Ints, scale: Floats) -> Floats:
    """Each stock's requests a day by lead time. Kinds share a shape, and depart from it as their data show."""
    exposure = exposure * scale[:, None]
    seen, watched = counts.sum(axis=0), exposure.sum(axis=0)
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
    by_kind = np.zeros((2, kind.max() + 1, CLASSES))
    np.add.at(by_kind[0], kind, counts)
    np.add.at(by_kind[1], kind, exposure * shape)
    by_kind[1] *= (by_kind[0].sum(axis=1) + 1)[:, None] / (by_kind[1].sum(axis=1) + 1)[:, None]
    departures = (by_kind[0] + REQUESTS_FOR_A_KIND) / (by_kind[1] + REQUESTS_FOR_A_KIND)
    return np.asarray((shape * departures)[kind] * scale[:, None], np.float32)


def _weights(expected: Floats) -> Floats:
    """How much each ratio tells. It is bounded, since even a well-known stock differs from its fellows."""
    return np.asarray(expected / (1 + OWN * expected))


def _ratios(group: Ints, seen: Floats, expected: Floats, variance: float) -> Floats:
    """For each stock, the factor of its group."""
    excess, weight = (
        np.bincount(group, (seen - expected) / (1 + OWN * expected)),
        np.bincount(group, _weights(expected)),
    )
    return np.asarray((1 + excess / (weight + 1 / variance + 1e-9)).clip(1e-3)[group])


def _stages(requests: Floats) -> Floats:
    """(CLASSES, STAGES): 1 where a class of lead times is in a stage. Each has about as many requests."""
    middles = (requests.cumsum() - requests / 2) / (requests.sum() * (1 + 1e-6))
    return np.asarray(np.eye(STAGES, dtype=np.float32)[(middles * STAGES).astype(int)])


def _around(date: Ints, values: Floats, days: float, *, own_weight: float) -> Floats:
    """Sums by day from the first date on, in which other days count less the further off they are."""
    by_day, kernel = (
        np.zeros((np.ptp(date) + 1, *values.shape[1:])),
        np.exp(-np.abs(np.r_[-5 * days : 5 * days + 1]) / days),
    )
    np.add.at(by_day, date - date.min(), values)
    kernel[len(kernel) // 2] = own_weight
    return np.asarray(ndimage.convolve1d(by_day, kernel, axis=0, mode="constant"))


def _last_year(date: Ints, seen: Floats, expected: Floats) -> Floats:
    """For each stock, the factor that the same dates had a year ago."""
    sums = np.c_[(seen - expected) / (1 + OWN * expected), _weights(expected)]
    excess, weight = _around(date, sums, LAST_YEAR_DAYS, own_weight=1.0).T
    factors = (1 + excess / (weight + 1 / OWN)).clip(0.05) ** TRUST_IN_LAST_YEAR
    return np.asarray(np.append(np.ones(YEAR), factors)[date - date.min()])


def _season(date: Ints, came: Floats, due: Floats) -> _Factors:
    """For each stock, what the dates around its own suggest. They may have reached stages that it has not."""
    sums = (came - due) / (1 + OWN * due), _weights(due)
    excess, weight = (_around(date, each, SEASON_DAYS, own_weight=0.0) for each in sums)
    found = _factors(excess, weight, SEASON, alike=2 * SEASON_DAYS)
    return _Factors(*(each[date - date.min()] for each in found))


def _factors(excess: Floats, due: Floats, prior: float, *, alike: float = 1.0) -> _Factors:
    """From the requests that were due in each stage, and how many more came. So many rows tell as much as one."""
    due = due + 1e-9
    departure, precision = excess / due, due / (1 + 2 * prior * due) * (due > 2)
    weighed, apart = precision * departure, np.abs(np.subtract.outer(*[np.arange(STAGES)] * 2)) > 1
    trust = alike * PAIRS_TO_TRUST / (3 * prior) ** 2
    lasts = ((weighed.T @ weighed)[apart].sum() + trust * prior) / ((precision.T @ precision)[apart].sum() + trust)
    lasts = max(lasts, prior / 10)
    passes = (np.square(weighed) - np.square(precision) * (1 / due + lasts)).sum()
    passes = max(passes / (np.square(precision).sum() + trust / PAIRS_TO_TRUST), 0)

    weight = due / (1 + passes * due)
    doubt = 1 / (weight.sum(axis=1) + 1 / lasts)
    lasting = (weight * departure).sum(axis=1) * doubt
    by_stage = lasting[:, None] + (departure - lasting[:, None]) * weight * passes
    lasting, by_stage = (1 + lasting).clip(0.05), (1 + by_stage).clip(0.05)
    return _Factors(lasting, by_stage, doubt / np.maximum(lasting, 0.3) + passes / 2)


class Cancellations:
    def __init__(self, traffic: Traffic) -> None:
        party = traffic.squared_units / traffic.units
        cancelled, days = traffic.cancelled / party, traffic.days_booked / party
        by_age: Floats = np.ones((CLASSES, CLASSES))
        by_lead_time = by_age
        usual = cancelled.sum() / (days.sum() + 1)
        for _ in range(HAZARD_ROUNDS if usual else 0):
            by_age = _hazard_factors(_AGE, cancelled, days * usual * by_lead_time)
            by_lead_time = _hazard_factors(_LEAD_TIME, cancelled, days * usual * by_age)
        self._hazards = usual * by_age * by_lead_time * _HAS_BEGUN  # a day, by the lead times of booking and of now

    @property
    def staying(self) -> Floats:
        """By the class of its lead time, the chance that a new booking is never cancelled."""
        return np.asarray(np.exp(-(self._hazards * overlap(0, MIDDLES)).sum(axis=1)))

    def returning(self, booked: Floats, lead_times: Floats) -> Floats:
        """The units that will come back to each stock, from those that it has booked at each lead time."""
        return np.asarray((booked * -np.expm1(-overlap(0, lead_times) @ self._hazards.T)).sum(axis=1))


def _hazard_factors(classes: Ints, cancelled: Floats, expected: Floats) -> Floats:
    """For each cell, the factor of its class. A class that little is known of follows the one before."""
    seen, due = (np.bincount(classes.ravel(), each.ravel(), CLASSES) for each in (cancelled, expected))
    factors, last = np.ones(CLASSES), 1.0
    for each in range(CLASSES):
        factors[each] = last = (seen[each] + CANCELLATIONS_TO_TRUST) / (due[each] + CANCELLATIONS_TO_TRUST / last)
    return factors[classes]


def additive_pickup(kind: Ints, date: Ints, lead_time: Floats, gained: Floats) -> Floats:
    """For each stock, the units that it will still gain, or NaN if there is nothing to go by.

    That is the mean net gain, from the same lead time on, of the latest stocks of its kind and weekday that have
    closed (Weatherford and Kimes, 2003). `gained` is by stock and class of lead time.
    """
    pickup, group = np.full(len(kind), np.nan), kind * 7 + date % 7
    for each in np.unique(group[lead_time > 0]):
        closed = np.flatnonzero((group == each) & (lead_time <= 0))
        if len(latest := closed[lead_time[closed].argsort()[-WEEKS_OF_PICKUP:]]):
            own = (group == each) & (lead_time > 0)
            pickup[own] = overlap(0, lead_time[own]) / np.diff(LEAD_TIMES) @ gained[latest].mean(axis=0)
    return pickup
