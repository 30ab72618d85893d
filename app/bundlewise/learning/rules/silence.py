"""Tells a broken feedback pipe from a fall in demand. A *run* is the silent quotes between two reports."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bundlewise.learning.rules.columns import ANONYMOUS, QuoteColumns
from bundlewise.pricing.data import Bools, Floats
from bundlewise.quotes import outcomes
from bundlewise.times import END_OF_TIME

# A run is an outage if this many reports were due in it, at the rate of the latest MEMORY reports.
REPORTS_DUE = 20
MEMORY = 100
# A stray report or two do not show that the pipe works again.
REPORTS_TO_RECOVER = 3
# Sales are assumed to fall with this power of the price. It is fixed, so that only the log decides what counts.
ELASTICITY = 4


@dataclass(frozen=True)
class Silence:
    """State carried between batches."""

    # For each of the latest reports: the quotes since the one before, the price level if it sold, and 1 if it did not.
    quotes: list[float] = field(default_factory=list)
    price_levels: list[float] = field(default_factory=list)
    declines: list[float] = field(default_factory=list)
    last_report_at: int | None = None
    last_search: int = ANONYMOUS
    reports_since_outage: int = REPORTS_TO_RECOVER
    # The run since the last report.
    run_quotes: int = 0
    run_reports_due: float = 0.0

    @property
    def is_alarming(self) -> bool:
        return self.reports_since_outage < REPORTS_TO_RECOVER

    @property
    def silent_until(self) -> int:
        """The last run is left out until this time, unless later quotes change that."""
        return END_OF_TIME if self.last_report_at is None or not self.reports_since_outage else 0


class Outages(NamedTuple):
    left_out: Bools
    after: Silence
    silent_until: int | None  # a revised value for the quotes before the batch


def find_outages(batch: QuoteColumns, before: Silence, silent_until: int | None, window: int) -> Outages:
    """The batch holds closed quotes that are not void. `silent_until` comes from the quotes after it."""
    reported = batch.has(outcomes.REPORTED)
    ends, known = np.flatnonzero(reported), len(before.quotes)
    run_of, weights = ends.searchsorted(np.arange(len(batch))), _new_silences(batch, ~reported, before.last_search)
    lengths = np.bincount(run_of, weights, len(ends) + 1)
    lengths[0] += before.run_quotes
    quotes = np.r_[before.quotes, lengths[:-1] + 1]
    price_levels = np.r_[before.price_levels, np.where(batch.bought, batch.price_level.round(3).clip(0.001), 0)[ends]]
    declines = np.r_[before.declines, ~batch.bought[ends]]
    until = np.zeros(len(lengths), int)  # for each run, the time up to which it is left out
    until[0] = before.silent_until
    if before.last_report_at is None and len(ends):
        # The storefront may not have been reporting at all before that.
        until[0], quotes[0] = batch.time[ends[0]] - window, min(quotes[0], MEMORY)

    due, last_outage, edges = 0.0, -before.reports_since_outage, np.r_[0, ends, len(batch)]
    for run in sorted({0, *np.flatnonzero(lengths >= REPORTS_DUE).tolist(), len(ends)}):
        if not run and before.last_report_at is None:
            continue
        recent, rows = slice(max(known + run - MEMORY, 0), known + run), slice(edges[run], edges[run + 1])
        chances = _report_chances(batch[rows], quotes[recent], price_levels[recent], declines[recent])
        due = float(weights[rows] @ chances) + (0 if run else before.run_reports_due)
        reports = int(np.count_nonzero(price_levels[recent] + declines[recent]))
        # A rate that rests on few reports may be too high, so two of its standard errors are allowed for.
        if until[run] or due >= REPORTS_DUE * (1 + 2 / math.sqrt(max(reports, 1))):
            until[run], last_outage = END_OF_TIME, run
            quotes[known + run : known + run + 1] = 1
            if run < len(ends) and batch.bought[ends[run]]:
                declines[recent] = 0  # the shop may have gone over to reporting purchases only

    # Within an outage nothing is counted further, so that a change in one batch need not be passed through them all.
    in_outage = until[-1] == END_OF_TIME
    after = Silence(
        quotes=quotes[-MEMORY:].tolist(),
        price_levels=price_levels[-MEMORY:].tolist(),
        declines=declines[-MEMORY:].tolist(),
        last_report_at=int(batch.time[ends[-1]]) if len(ends) else before.last_report_at,
        last_search=int(np.r_[before.last_search, batch.search][-1]),
        reports_since_outage=min(len(ends) - last_outage, REPORTS_TO_RECOVER),
        run_quotes=int(min(lengths[-1], MEMORY) if in_outage else lengths[-1]),
        run_reports_due=0.0 if in_outage else due,
    )
    if silent_until is not None:
        until[-1] = silent_until
    earlier = END_OF_TIME if len(batch) and until[0] > batch.time[0] else int(until[0])
    return Outages(~reported & (batch.time < until[run_of]), after, None if earlier == before.silent_until else earlier)


def _new_silences(batch: QuoteColumns, silent: Bools, last_search: int) -> Floats:
    """Gives 1 to each silent quote that does not repeat the one before, since reloads are no outage."""
    is_new = (batch.search == ANONYMOUS) | (batch.search != np.r_[last_search, batch.search][:-1])
    return np.where(silent & is_new, 1.0, 0.0)


def _report_chances(run: QuoteColumns, quotes: Floats, price_levels: Floats, declines: Floats) -> Floats:
    """Estimates each quote's chance of a report from the recent rate. Above-usual prices lower it."""
    paid = price_levels[price_levels > 0]
    usual = paid.mean() if len(paid) else 1.0
    sales = len(paid) * (usual / np.maximum(run.price_level, usual)) ** ELASTICITY
    return (sales + declines.sum()) / max(quotes.sum(), 1)  # type: ignore[no-any-return]
