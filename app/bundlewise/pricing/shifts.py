"""Notices that demand has moved: CUSUM tests on the outcomes of the lead and of each add-on."""

from dataclasses import dataclass, field
from math import log
from typing import NamedTuple

import numpy as np

from bundlewise.pricing.data import Floats, Observations

# Moves in the log-odds to test for. The large ones catch a shock soon, the small ones catch drift.
# The last two raise no alarm. They only place a very large shift, which the others would date too early.
MOVES = np.array([0.6, -0.6, 0.25, -0.25, 3.0, -3.0])
_ALARMING = slice(-2)
THRESHOLD = 14.0
# This many customers are skipped while the model is too new to test.
FIRST_REST = 1000
REST_AFTER_SHIFT = 500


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
