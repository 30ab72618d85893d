"""Tells a broken feedback pipe from a fall in demand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from bundlewise.service.learning.gaps import Count, Gaps, Span

REPORTS_DUE = 20
# A rate that rests on few reports takes a longer silence to be sure of, but no longer than this.
MOST_REPORTS_DUE = 50
# The rates rest on about this many of the latest reports.
MEMORY = 500
# A stray report or two do not show that the pipe works again.
REPORTS_TO_RECOVER = 3


@dataclass
class Silence:
    """Follows quotes in the order they were made, and keeps the spans whose silence means nothing."""

    gaps: Gaps = field(default_factory=Gaps)
    reports_to_recover: int = 0
    # Decaying sums over the quotes outside the gaps.
    quotes: float = 0.0
    purchases: float = 0.0
    expected_purchases: float = 0.0
    declines: float = 0.0
    # The run of silent quotes since the last report.
    run_start: int = 0
    run_quotes: int = 0
    run_expected_purchases: float = 0.0

    @property
    def alarming(self) -> bool:
        return self.reports_to_recover > 0

    @property
    def quotes_for_a_gap(self) -> int:
        """How long a silent run has to be, at the usual prices."""
        return math.ceil(REPORTS_DUE * (self.quotes + 1) / (self.purchases + self.declines + 1))

    def hear(self, *, bought: bool, chance: float) -> None:
        """The next quote had a report. The model gave its lead this chance at the price shown."""
        if not self.gaps.growing:
            self.quotes += self.run_quotes
            self.expected_purchases += self.run_expected_purchases
        elif bought:
            self.declines = 0.0  # the shop may have gone over to reporting purchases only
        self.note(bought=bought, chance=chance)
        self.reports_to_recover = max(self.reports_to_recover - 1, 0)
        self.gaps.growing, self.run_quotes, self.run_expected_purchases = False, 0, 0.0

    def note(self, *, bought: bool | None, chance: float) -> None:
        """Adds a quote to the rates. None is silence."""
        keep = 1 if bought is None else 1 - 1 / MEMORY
        self.quotes = keep * self.quotes + 1
        self.expected_purchases = keep * self.expected_purchases + chance
        self.purchases = keep * self.purchases + (bought is True)
        self.declines = keep * self.declines + (bought is False)

    def miss(self, time: int, *, chance: float) -> bool:
        """The next quote had no report. True when this one turns its run into a gap."""
        if not self.run_quotes:
            self.run_start = time
        self.run_quotes += 1
        self.run_expected_purchases += chance
        opens = not self.gaps.growing and self._too_quiet()
        if opens or self.gaps.growing:
            self.gaps.grow(self.run_start, time)
            self.reports_to_recover = REPORTS_TO_RECOVER
        return opens

    def hear_late(self, times: Sequence[int], count: Count) -> list[Span]:
        """Quotes made at these times, read as silent, have been reported on after all. Returns what counts again."""
        was_growing = self.gaps.growing
        freed = self.gaps.cut(times, count, self.quotes_for_a_gap)
        if not self.gaps.growing and max(times, default=-1) >= self.run_start:
            self.run_quotes, self.run_expected_purchases = 0, 0.0
            self.reports_to_recover = 0 if was_growing else max(self.reports_to_recover - len(times), 0)
        return freed

    def _too_quiet(self) -> bool:
        """Whether the run is as unlikely as no report when 20 were due."""
        calibration = self.purchases / max(self.expected_purchases, 1e-9)
        purchases = min(calibration * self.run_expected_purchases, self.run_quotes)
        share_of_declines_reported = self.declines / max(self.quotes - self.purchases, 1e-9)
        due = purchases + share_of_declines_reported * (self.run_quotes - purchases)
        reports = self.purchases + self.declines
        return due >= MOST_REPORTS_DUE or (reports > 0 and reports * math.log1p(due / reports) >= REPORTS_DUE)
