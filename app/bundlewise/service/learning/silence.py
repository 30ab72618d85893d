"""Tells a broken feedback pipe from a fall in demand."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

REPORTS_DUE = 20
# The rates rest on about this many of the latest reports.
MEMORY = 500
MOST_GAPS = 1000


@dataclass
class Silence:
    """Follows quotes in the order they were made, and keeps the spans whose silence means nothing."""

    gaps: list[tuple[int, int]] = field(default_factory=list)  # from a start up to a stop
    broken: bool = False  # the last gap is still growing
    # Decaying sums over the quotes outside the gaps.
    quotes: float = 0.0
    purchases: float = 0.0
    expected_purchases: float = 0.0
    declines: float = 0.0
    # The run of silent quotes since the last report.
    run_start: int = 0
    run_quotes: int = 0
    run_expected_purchases: float = 0.0

    def covers(self, time: int) -> bool:
        return any(start <= time < stop for start, stop in reversed(self.gaps))

    def hear(self, *, bought: bool, chance: float) -> None:
        """The next quote had a report. The model gave its lead this chance at the price shown."""
        # After a gap the old rate is trusted less, or a shop that now reports less would be left out for ever.
        keep = 0.25 if self.broken else 1 - 1 / MEMORY
        if self.broken:
            self.end_run()
        self.quotes = keep * self.quotes + self.run_quotes + 1
        self.expected_purchases = keep * self.expected_purchases + self.run_expected_purchases + chance
        self.purchases = keep * self.purchases + bought
        self.declines = keep * self.declines + (not bought)
        self.end_run()

    def miss(self, time: int, *, chance: float) -> bool:
        """The next quote had no report. True when this one turns its run into a gap."""
        if self.broken:
            self.gaps[-1] = (self.gaps[-1][0], time + 1)
            return False
        if not self.run_quotes:
            self.run_start = time
        self.run_quotes += 1
        self.run_expected_purchases += chance
        if self._too_quiet(self._due_in_run()):
            self.broken = True
            self.gaps = [*self.gaps[-MOST_GAPS:], (self.run_start, time + 1)]
        return self.broken

    def end_run(self) -> None:
        self.broken, self.run_quotes, self.run_expected_purchases = False, 0, 0.0

    def hear_late(self, times: Sequence[int], count: Callable[[int, int, int], int]) -> list[tuple[int, int]]:
        """Quotes made at these times, read as silent, have been reported on after all.

        They cut the gaps, and a piece stays a gap only if it is too quiet on its own. Returns the spans that
        count again. `count(start, stop, at_most)` gives the number of quotes in a span.
        """
        if self.run_quotes and not self.broken and max(times, default=-1) >= self.run_start:
            self.end_run()
        rate = (self.purchases + self.declines + 1) / (self.quotes + 1)
        enough = math.ceil(REPORTS_DUE / rate)
        gaps, freed = [], list[tuple[int, int]]()
        for start, stop in self.gaps:
            if not (cuts := sorted(time for time in times if start <= time < stop)):
                gaps.append((start, stop))
                continue
            for before, after in pairwise([start - 1, *cuts, stop]):
                if count(before + 1, after, enough) == enough:
                    gaps.append((before + 1, after))
                elif freed and freed[-1][1] == before:
                    freed[-1] = (freed[-1][0], after)
                else:
                    freed.append((before + 1, after))
        if self.broken and (not gaps or gaps[-1][1] != self.gaps[-1][1]):
            self.end_run()
        self.gaps = gaps
        return freed

    def _due_in_run(self) -> float:
        calibration = self.purchases / max(self.expected_purchases, 1e-9)
        purchases = min(calibration * self.run_expected_purchases, self.run_quotes)
        share_of_declines_reported = self.declines / max(self.quotes - self.purchases, 1e-9)
        return purchases + share_of_declines_reported * (self.run_quotes - purchases)

    def _too_quiet(self, due: float) -> bool:
        """As unlikely as no report when 20 were due. A rate that rests on few reports takes a longer silence."""
        reports = self.purchases + self.declines
        return reports > 0 and reports * math.log1p(due / reports) >= REPORTS_DUE
