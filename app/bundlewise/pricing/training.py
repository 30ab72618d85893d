"""How a learner takes in new rows, and notices by CUSUM tests that demand has moved."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import log
from typing import NamedTuple

import numpy as np

from bundlewise.pricing.data import Customers, Floats, Observations
from bundlewise.pricing.encoding import DAY_OF_VISIT
from bundlewise.pricing.learner import FitError, Learner

# Moves in the log-odds to test for. The large ones catch a shock soon, the small ones catch drift.
# The last two raise no alarm. They only place a very large shift, which the others would date too early.
MOVES = np.array([0.6, -0.6, 0.25, -0.25, 3.0, -3.0])
_ALARMING = slice(-2)
THRESHOLD = 14.0
# This many customers are skipped while the model is too new to test.
FIRST_REST = 1000
REST_AFTER_SHIFT = 500

# Updates rest on an approximation of the past. A full fit renews it once the rows have grown by this
# factor, and every time while there are so few that it is poor.
FULL_FIT_GROWTH = 1.25
ALWAYS_IN_FULL_BELOW = 2000
SWITCH_NEEDS_ROWS = 300
RECENT_CUSTOMERS = 300


class Shift(NamedTuple):
    began: int
    noticed: int


@dataclass(frozen=True)
class ShiftTest:
    """For each product and move: the evidence so far, and the time since which it has been building."""

    rest: int = FIRST_REST
    scores: list[list[float]] = field(default_factory=list)
    since: list[list[int]] = field(default_factory=list)
    rows_since_drift: int | None = None  # None unless the last shift was a small one

    @property
    def threshold(self) -> float:
        """A drift is likely to go on, so less evidence is needed. The odds of that fall as the calm lasts."""
        if self.rows_since_drift is None:
            return THRESHOLD
        return min(log(max(self.rows_since_drift, REST_AFTER_SHIFT)) - 1, THRESHOLD)

    @property
    def is_calm(self) -> bool:
        """Requires half the threshold, since under slow drift some plausible model stays just below it."""
        return not self.scores or bool(np.max(np.array(self.scores)[:, _ALARMING]) < self.threshold / 2)

    def after(
        self, rows: Observations, chances: Floats, alike: Floats | float = 1.0
    ) -> tuple["ShiftTest", Shift | None]:
        """Tests rows against their out-of-sample predicted chances. `alike` is as `Learner.visitors_a_test`."""
        calm_for = None if self.rows_since_drift is None else self.rows_since_drift + len(rows)
        if self.rest >= len(rows):
            return ShiftTest(self.rest - len(rows), rows_since_drift=calm_for), None
        rows, chances = rows[self.rest :], chances[self.rest :]
        shape = (chances.shape[1], len(MOVES))
        carried = np.shape(self.scores) == shape
        scores = np.array(self.scores) if carried else np.zeros(shape)
        since = np.array(self.since) if carried else np.full(shape, rows.time[0])

        log_ratios = rows.bought[..., None] * MOVES - np.log1p(chances[..., None] * np.expm1(MOVES))
        sums = scores + np.nan_to_num(log_ratios / np.reshape(alike, (-1, 1))).cumsum(axis=0)
        paths = sums - np.minimum.accumulate(np.minimum(sums, 0), axis=0)
        starts = np.maximum.accumulate(np.where(paths == 0, rows.time[:, None, None] + 1, since), axis=0)
        if len(alarms := np.argwhere(paths[..., _ALARMING] > self.threshold)):
            row, product, _ = alarms[0]
            began = starts[row, product, move := paths[row, product].argmax()]
            is_drift = abs(MOVES[move]) == abs(MOVES).min()
            return ShiftTest(REST_AFTER_SHIFT, rows_since_drift=0 if is_drift else None), Shift(
                int(began), int(rows.time[row])
            )
        return ShiftTest(0, paths[-1].tolist(), starts[-1].tolist(), calm_for), None


@dataclass(frozen=True)
class Training:
    rows_at_full_fit: int = 0
    shift_test: ShiftTest = field(default_factory=ShiftTest)
    shifts: tuple[Shift, ...] = ()


def update(
    learner: Learner, training: Training, fresh: Observations, settled: Observations
) -> tuple[Learner, Training, bool]:
    """Learns from the fresh rows alone, and tests the settled ones for a shift. The flag says that a full fit is due.

    The two are the same rows unless recent ones may still change.
    """
    test, outdated = training.shift_test, learner.outdated
    if not learner.follows_shifts:
        settled = settled[:0]
    while len(fresh) or len(settled):
        # A backlog is taken in small slices, so that the model which judges a row is never far behind it.
        size = max(100, learner.rows // 10, test.rest) if len(settled) else len(fresh)
        if len(settled):
            test, shift = _tested(learner, test, settled[:size])
            if shift:
                return learner, replace(training, shift_test=test, shifts=(*training.shifts, shift)), True
        if len(fresh):
            learner = learn_safely(learner, fresh[:size])
        fresh, settled = fresh[size:], settled[size:]
    due = learner.rows < ALWAYS_IN_FULL_BELOW or learner.rows >= FULL_FIT_GROWTH * training.rows_at_full_fit
    return learner, replace(training, shift_test=test), due or outdated


def _tested(learner: Learner, test: ShiftTest, rows: Observations) -> tuple[ShiftTest, Shift | None]:
    """A surprise is no shift if another plausible model expected it, as at a price that has never been tried."""
    # The effects of the days are left out, or they would explain any shift away.
    x, alike = rows.x * [each.covariate != DAY_OF_VISIT for each in learner.design.columns], learner.visitors_a_test
    tested, shift = test.after(rows, learner.demand(x, rows.reference).probabilities(rows.subset, rows.prices), alike)
    for demand in learner.plausible_demands(x, rows.reference) if shift else ():
        excused, still = test.after(rows, demand.probabilities(rows.subset, rows.prices), alike)
        if not still and excused.is_calm:
            return excused, None
    return tested, shift


def learn_safely(learner: Learner, rows: Observations) -> Learner:
    """Raises FitError instead of returning a model that could not be used."""
    try:
        learner = learner.learn(rows)
    except (ValueError, ArithmeticError) as error:
        raise FitError(str(error)) from error
    if not all(np.isfinite(array).all() for array in learner.arrays().values()):
        raise FitError("the fitted parameters are not finite")
    return learner


def marking_shifts(rows: Observations, shifts: Sequence[Shift], since: int) -> Observations:
    """Flags the first row after each shift that began at `since` or later."""
    flags = np.zeros(len(rows) + 1, dtype=bool)
    flags[np.searchsorted(rows.time, [shift.began for shift in shifts if shift.began >= since])] = True
    return replace(rows, after_shift=flags[:-1])


def should_switch(learner: Learner, recent: Customers) -> bool:
    return learner.rows >= SWITCH_NEEDS_ROWS and len(recent) > 0 and learner.prefers_bundling(recent)
