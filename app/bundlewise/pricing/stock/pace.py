"""What a stock's pace so far says of the demand that is still to come.

At an airline a date that starts fast stays busy. At a resort, summer guests only book earlier than winter guests do.
So nothing is assumed: the booking curve is cut into *stages*, and a Poisson regression learns from the offer's own
past how four *signs* at the end of one stage foretold each later stage. Its errors on the dates that have closed are
the forecast's deviation.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage, signal

from bundlewise.pricing.data import Floats, Ints
from bundlewise.pricing.stock.traffic import LEAD_TIMES, MIDDLES

STAGES = 6
YEAR = 364  # days, so that weekdays match
# How far dates tell of each other, in days: the neighbours, the latest to have passed a stage, and last year's.
NEIGHBOURS, LATEST, LAST_YEAR = 7.0, 14.0, 2.5
# A sign is a ratio to the usual, shrunk toward 1 by one of these variances.
OWN, SEASON, DATE = 0.08, 0.05, 0.15
# Before any evidence, the weights of a constant and of the signs: the stock's own pace, its neighbours', how the latest
# dates fared in the stage in question, and how last year's did. Each may differ between early and late stages.
FIRST_WEIGHTS, DOUBT_OF_WEIGHTS, DOUBT_OF_TRENDS = np.array([0, 0.8, 0.8, 0.3, 0.8]), 0.6, 0.9
# Dates share stays and weather, and each is a case for several pairs of stages. So many cases tell as much as one.
ALIKE = 15.0
FIRST_DEVIATION, DATES_TO_KNOW_ERRORS = 0.3, 6
MOST_STOCKS_TO_FIT, STEPS = 5000, 4


class Stages(NamedTuple):
    """Each has as much of the demand. The first has the longest lead times."""

    holding: Floats  # (CLASSES, STAGES) the share of each class of lead times that is in each stage
    middle: Floats  # each one's mean lead time
    end: Floats  # and its shortest

    @classmethod
    def of(cls, rates: Floats) -> Self:
        """From the units a day in each class."""
        units = rates * np.diff(LEAD_TIMES)
        earlier = STAGES * np.r_[1, 1 - units.cumsum() / units.sum()].clip(0, 1)  # the demand before each edge
        passed = (earlier[:, None] - np.arange(STAGES)).clip(0, 1)
        holding = passed[:-1] - passed[1:] + 1e-9 * np.eye(STAGES)[earlier[1:].astype(int).clip(max=STAGES - 1)]
        holding /= holding.sum(axis=1, keepdims=True)
        end = np.interp(np.arange(1, STAGES + 1), earlier[::-1], LEAD_TIMES[::-1])
        return cls(holding.astype(np.float32), (units * MIDDLES) @ holding / (units @ holding), end)


def departures(
    stages: Stages, date: Ints, lead_time: Floats, came: Floats, due: Floats, whole: Floats
) -> tuple[Floats, Floats]:
    """The factor by which each stock will depart from the usual in each stage, and the deviation of its total.

    The arrays are by (stock, stage): what came, what was due so far, and what is due in all.
    """
    signs, some = _Signs(date, came, due), np.flatnonzero(due.any(axis=1))
    some = some[:: 1 + len(some) // MOST_STOCKS_TO_FIT]
    seen, later = np.triu_indices(STAGES, 1)
    row, pair = np.nonzero(
        (due[some][:, later] > 0.3 * whole[some][:, later]) & (due[some].cumsum(axis=1)[:, seen] > 0)
    )
    stock, seen, later = some[row], seen[pair], later[pair]
    x = signs.at(stock, seen, later, stages.end[seen] - stages.middle[later])
    stocks_a_date = len(some) / max(len(np.unique(date[some])), 1)
    weights = _regress(x, came[stock, later], due[stock, later], ALIKE * np.sqrt(stocks_a_date))

    closed, case = lead_time[stock] <= 0, row * STAGES + seen
    totals = (came[stock, later], due[stock, later] * np.exp(x @ weights))
    actual, foretold = np.reshape([np.bincount(case, a * closed, len(some) * STAGES) for a in totals], (2, -1, STAGES))
    deviations = _deviations(actual, foretold, stocks_a_date)

    now = (lead_time[:, None] < stages.end[:-1]).sum(axis=1)
    stock, factors = np.arange(len(date)), np.zeros(came.shape, np.float32)
    for stage, middle in enumerate(stages.middle):
        factors[:, stage] = np.exp(signs.at(stock, now, np.full(len(date), stage), lead_time - middle) @ weights)
    return factors, deviations[(now - 1).clip(0)]


class _Signs:
    """Logarithms of what came over what was due."""

    def __init__(self, date: Ints, came: Floats, due: Floats) -> None:
        self._day = day = date - date.min()
        around = _around(_by_day(day, came, due), LAST_YEAR, own_weight=1)
        level = _log_ratio(around.sum(axis=2, keepdims=True), DATE)
        around[1] *= np.exp(level)
        self._last_year = np.pad(level + _log_ratio(around, OWN), ((YEAR, 0), (0, 0)))[day]
        due = due * np.exp(FIRST_WEIGHTS[-1] * self._last_year)  # so that the other signs say only what is new
        in_stage, so_far = (_by_day(day, *each) for each in ((came, due), (came.cumsum(axis=1), due.cumsum(axis=1))))
        self._neighbours = _log_ratio(_around(so_far, NEIGHBOURS, own_weight=0), SEASON)[day]
        self._own = _log_ratio(np.array([came.cumsum(axis=1), due.cumsum(axis=1) * np.exp(self._neighbours)]), OWN)
        self._latest = _log_ratio(signal.lfilter([1], [1, -np.exp(-1 / LATEST)], in_stage, axis=1), SEASON)

    def at(self, stock: Ints, seen: Ints, later: Ints, days_between: Floats) -> Floats:
        """The regressors for a later stage, which is so many days ahead, from the stages up to one that is seen."""
        day = self._day[stock]
        passed = day - np.ceil(days_between + 1).clip(1, None).astype(int)
        latest = np.where(passed >= 0, self._latest[passed.clip(0), later], 0)
        own, neighbours = self._own[stock, seen], self._neighbours[stock, seen]
        signs = np.c_[np.ones(len(day)), own, neighbours, latest, self._last_year[stock, later]]
        return np.asarray(np.c_[signs, signs * (later[:, None] / (STAGES - 1) - 0.5)])


def _by_day(day: Ints, came: Floats, due: Floats) -> Floats:
    """(2, days, STAGES): both, summed by date. A stock's weight is bounded, since it differs from its fellows."""
    cell, size = (day[:, None] * STAGES + np.arange(STAGES)).ravel(), (day.max() + 1) * STAGES
    return np.reshape([np.bincount(cell, (a / (1 + OWN * due)).ravel(), size) for a in (came, due)], (2, -1, STAGES))


def _around(by_day: Floats, days: float, *, own_weight: float) -> Floats:
    """Sums in which other dates count less the further off they are."""
    kernel = np.exp(-np.abs(np.r_[-4 * days : 4 * days + 1]) / days)
    kernel[len(kernel) // 2] = own_weight
    return np.asarray(ndimage.convolve1d(by_day, kernel, axis=1, mode="constant"))


def _log_ratio(came_and_due: Floats, variance: float) -> Floats:
    came, due = came_and_due
    return np.asarray(np.log((came + 1 / variance) / (due + 1 / variance)))


def _regress(x: Floats, came: Floats, due: Floats, alike: float) -> Floats:
    """The posterior's mode, by Newton's method."""
    centre = np.r_[FIRST_WEIGHTS, 0 * FIRST_WEIGHTS]
    precision = np.repeat([DOUBT_OF_WEIGHTS, DOUBT_OF_TRENDS], len(FIRST_WEIGHTS)) ** -2.0
    weights, worth = centre, 1 / (1 + OWN * due) / alike
    for _ in range(STEPS):
        expected = due * np.exp(x @ weights)
        gradient = x.T @ (worth * (came - expected)) - precision * (weights - centre)
        step = np.linalg.solve((x.T * (worth * expected)) @ x + np.diag(precision), gradient)
        weights = weights + step / max(np.abs(step).max(), 1)
    return np.asarray(weights)


def _deviations(actual: Floats, foretold: Floats, stocks_a_date: float) -> Floats:
    """After each stage: the relative error that chance does not explain. It starts from FIRST_DEVIATION."""
    worth = (1 + OWN * foretold) ** -2.0 * OWN**2 / stocks_a_date  # a busy date counts as one
    excess, dates = (worth * (np.square(actual - foretold) - foretold)).sum(axis=0), (worth * foretold**2).sum(axis=0)
    variance = (excess + DATES_TO_KNOW_ERRORS * FIRST_DEVIATION**2) / (dates + DATES_TO_KNOW_ERRORS)
    return np.asarray(np.sqrt(variance.clip(0.05**2, 1)))
