"""Spans of quotes in which a kind of report went missing. Each runs from a start up to a stop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

Span = tuple[int, int]
# The number of quotes from a start up to a stop, counted no further than a limit.
Count = Callable[[int, int, int], int]
MOST_SPANS = 1000


@dataclass
class Gaps:
    spans: list[Span] = field(default_factory=list)
    growing: bool = False  # the last span

    def covers(self, time: int) -> bool:
        return any(start <= time < stop for start, stop in reversed(self.spans))

    def add_past(self, start: int, stop: int) -> None:
        self.spans = sorted([*self.spans[-MOST_SPANS:], (start, stop)], key=lambda span: span[1])

    def grow(self, start: int, time: int) -> None:
        """Takes in the quote made at this time. `start` is used if no span is growing yet."""
        if self.growing:
            start = self.spans.pop()[0]
        self.spans, self.growing = [*self.spans[-MOST_SPANS:], (start, time + 1)], True

    def cut(self, times: Sequence[int], count: Count, enough: int) -> list[Span]:
        """The missing reports have come for the quotes made at these times.

        A piece between them stays a gap only if it has enough quotes on its own. Returns the others.
        """
        kept, freed = [], list[Span]()
        for start, stop in self.spans:
            if not (cuts := sorted(time for time in times if start <= time < stop)):
                kept.append((start, stop))
                continue
            for before, after in pairwise([start - 1, *cuts, stop]):
                if count(before + 1, after, enough) == enough:
                    kept.append((before + 1, after))
                elif freed and freed[-1][1] == before:
                    freed[-1] = (freed[-1][0], after)
                else:
                    freed.append((before + 1, after))
        self.growing = self.growing and bool(kept) and kept[-1][1] == self.spans[-1][1]
        self.spans = kept
        return freed
