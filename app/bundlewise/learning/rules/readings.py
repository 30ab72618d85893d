"""What each quote's reports, or their absence, are taken to mean."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter

from bundlewise.domain import outcomes
from bundlewise.domain.outcomes import Reason
from bundlewise.learning.rules.columns import QuoteColumns
from bundlewise.learning.rules.declines import Declines, find_missing_declines
from bundlewise.learning.rules.floods import Spans, is_within
from bundlewise.learning.rules.readiness import must_wait
from bundlewise.learning.rules.silence import Silence, find_outages
from bundlewise.pricing.data import Ints


@dataclass(frozen=True)
class RuleState:
    """All that the rules have to know of the quotes before a batch."""

    silence: Silence = field(default_factory=Silence)
    declines: Declines = field(default_factory=Declines)


RULE_STATE = TypeAdapter(RuleState)


class Read(NamedTuple):
    readings: Ints  # without the marks of repeats
    for_next: RuleState
    silent_until: int | None  # for the batch before
    long_runs_at: list[int]  # when runs of nothing but buyers became plain


def read_quotes(
    batch: QuoteColumns,
    rule_state: RuleState,
    silent_until: int | None,
    *,
    now: int,
    window: int,
    ignore: bool,
    floods: Spans = (),
    runs_of_buyers: Spans = (),
    bursts: Spans = (),
) -> Read:
    """`ignore` is the offer's setting for silence. A quote keeps the one under which it was first read."""
    ignored = np.where(batch.earlier_reading, batch.earlier_reading & outcomes.SILENCE_IGNORED, ignore).astype(bool)
    readings = (
        batch.outcome & (outcomes.REPORTED | outcomes.CANCELLED) | batch.has(outcomes.REPORTED) * outcomes.ANSWERED
    )
    readings |= ignored * outcomes.SILENCE_IGNORED
    waits, void = must_wait(batch, now), batch.has(outcomes.VOID)
    flooded = is_within(floods, batch.time) & ~void
    closed = ~waits & ~void & ~batch.sold_out & ~flooded

    quotes, ignored = batch[closed], ignored[closed]
    outages = find_outages(quotes, rule_state.silence, silent_until, window)
    missing = find_missing_declines(quotes, rule_state.declines)
    meanings = [
        (outages.left_out, Reason.feedback_silent.bits),
        (is_within(bursts, quotes.time), Reason.page_of_quotes.bits),
        (missing.only_buyers | is_within(runs_of_buyers, quotes.time), Reason.no_declines.bits),
        (~ignored, outcomes.PURCHASES << outcomes.DECLINED),  # what was not bought was declined
        (~quotes.bought & ~quotes.declined, Reason.unanswered.bits),
        (quotes.bought & missing.of_leads, Reason.no_declines.bits),
        (quotes.bought & missing.of_add_ons, outcomes.ADD_ONS_UNTRUSTED),
    ]
    readings[closed] |= np.select([applies for applies, _ in meanings], [bits for _, bits in meanings])
    readings[batch.bought & ~void] |= outcomes.BOOKED
    readings[batch.sold_out & ~void & ~flooded] |= Reason.sold_out.bits
    readings[flooded] |= Reason.crawler.bits
    readings[void] |= Reason.void.bits
    readings[waits] = 0
    return Read(readings, RuleState(outages.after, missing.after), outages.silent_until, missing.long_runs_at)
