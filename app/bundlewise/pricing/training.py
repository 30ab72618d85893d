"""How a learner takes in new rows. The service and the in-process trials both train this way."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bundlewise.pricing.data import Customers, Observations
from bundlewise.pricing.encoding import DAY_OF_VISIT
from bundlewise.pricing.learner import FitError, Learner
from bundlewise.pricing.shifts import Shift, ShiftTest

# Updates rest on an approximation of the past. A full fit renews it once the rows have grown by this
# factor, and every time while there are so few that it is poor.
FULL_FIT_GROWTH = 1.25
ALWAYS_IN_FULL_BELOW = 2000
SWITCH_NEEDS_ROWS = 300
RECENT_CUSTOMERS = 300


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
