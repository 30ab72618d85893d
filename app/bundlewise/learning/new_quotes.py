"""Finds the quotes that may be read next, and sets aside those that cannot be read."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from bundlewise.errors import UnavailableError, cause_of
from bundlewise.learning.rules.columns import STRETCH, UNEXPIRED_FOR_EACH_OPEN, QuoteColumns, readable, still_open
from bundlewise.learning.rules.silence import REPORTS_DUE
from bundlewise.learning.state import Learning
from bundlewise.offers.offer import Offer
from bundlewise.quotes import chunks, outcomes
from bundlewise.quotes.observations import observations, visits_of
from bundlewise.quotes.quote import Quote, placeholder
from bundlewise.reports.tallies import period_changes
from bundlewise.times import SECOND

T = TypeVar("T")

# A chunk with such quotes is read again after this long, so that they count once they or the program are mended.
TRY_AGAIN_AFTER = 3600 * SECOND


def ready_quotes(learning: Learning, most: int) -> list[Quote]:
    """A whole stretch is always looked at, since its first quotes may be open."""
    log, start, time = learning.log, learning.state.read_until, learning.began_at
    if _is_held_back(learning):
        return []
    if not (quotes := log.to_be_read(start, log.end_of_batch(start, time, max(most, STRETCH)))):
        return []
    batch = despite_faults(QuoteColumns.of, learning.offer, quotes)
    if not (open_quotes := int(still_open(batch, time).sum())):
        return quotes
    with learning.database.read() as connection:
        last = chunks.at(connection, learning.key, start)
        waiting = sum(count for _, _, count in chunks.waiting(connection, learning.key))
    unexpired = log.count(
        time - learning.offer.window, start, at_most=UNEXPIRED_FOR_EACH_OPEN * (waiting + open_quotes)
    )
    latest = np.array(list(chunks.unpack(last.readings).values())[-STRETCH:] if last else [], int)
    count = readable(batch, time, latest_waiting=latest == 0, waiting=waiting, unexpired=unexpired)
    return [quote for quote in quotes if count and quote.created_at <= quotes[count - 1].created_at]


def _is_held_back(learning: Learning) -> bool:
    """Silence teaches nothing before the first report, and under `ignore`, nor do purchases before a decline."""
    log, progress, start = learning.log, learning.progress, learning.state.read_until
    progress.held_back = None
    never_heard = progress.rule_state.silence.last_report_at is None
    if never_heard and not log.has_outcome(start, with_any=outcomes.REPORTED, without=outcomes.TEACHES_NOTHING):
        if log.count(start, learning.now() - learning.offer.window, at_most=REPORTS_DUE) == REPORTS_DUE:
            progress.held_back = "feedback_silent"
        return True
    if learning.ignores_silence and not progress.heard_a_decline:
        not_a_decline = outcomes.LEAD_BOUGHT | outcomes.VOID
        progress.heard_a_decline = log.has_outcome(start, with_any=outcomes.LEAD_DECLINED, without=not_a_decline)
        progress.held_back = None if progress.heard_a_decline else "no_declines"
    return progress.held_back is not None


def despite_faults(work: Callable[[list[Quote]], T], offer: Offer, quotes: list[Quote]) -> T:
    """If the work fails, each quote is tried by itself, and it is done again with placeholders for those at fault."""
    try:
        return work(quotes)
    except UnavailableError:
        raise
    except Exception:
        return work([_or_placeholder(offer, quote) for quote in quotes])


def _or_placeholder(offer: Offer, quote: Quote) -> Quote:
    try:
        QuoteColumns.of([quote])
        answered = quote.read_as(quote.outcome.bits & outcomes.KEPT_IN_A_READING | outcomes.ANSWERED)
        if quote.decision.alternatives:
            observations(offer, [answered])
            period_changes(added=[answered], removed=[quote])
        visits_of(offer, [answered])
    except Exception as error:
        return placeholder(quote.quote_id, quote.created_at, quote.outcome.bits, cause_of(error))
    return quote
