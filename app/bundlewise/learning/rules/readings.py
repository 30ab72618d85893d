"""What each quote's reports, or their absence, are taken to mean.

Under `unanswered: ignore` that happens where declines are not reported, and always where only buyers are quoted.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter

from bundlewise.learning.rules.columns import QuoteColumns, must_wait
from bundlewise.learning.rules.misleading import Spans, is_within
from bundlewise.learning.rules.silence import Silence, find_outages
from bundlewise.pricing.data import Bools, Ints
from bundlewise.quotes import outcomes
from bundlewise.quotes.outcomes import Reason

# This many purchases and silences without a decline mean that declines go unreported.
WITHOUT_DECLINES = 20
# So many purchases in a row mean that only buyers are quoted. Where 97% buy, one run in 9,000 is so long by chance.
ONLY_BUYERS = 300
BARGAIN = 0.9  # Everyone may well buy below this share of the list price, so those purchases do not add to a run.


@dataclass(frozen=True)
class Declines:
    """State carried between batches. The counts are capped at their limits."""

    purchases_since: int = 0
    silences_since: int = 0
    ever_of_an_add_on: bool = False
    add_ons_bought: int = 0
    purchases_in_a_row: int = 0

    @property
    def only_buyers(self) -> bool:
        return self.purchases_in_a_row >= ONLY_BUYERS

    @property
    def missing(self) -> bool:
        return min(self.purchases_since, self.silences_since) >= WITHOUT_DECLINES

    @property
    def missing_for_add_ons(self) -> bool:
        return not self.ever_of_an_add_on and self.add_ons_bought >= WITHOUT_DECLINES


class MissingDeclines(NamedTuple):
    of_leads: Bools
    of_add_ons: Bools
    only_buyers: Bools
    long_runs_at: list[int]  # the times at which a run of buyers became that long
    after: Declines


def find_missing_declines(batch: QuoteColumns, before: Declines) -> MissingDeclines:
    """The batch holds closed quotes that are not void. Each count starts with the entry that came before it."""
    purchases = _since(batch.declined, batch.bought, before.purchases_since)
    silences = _since(batch.declined, ~batch.bought & ~batch.declined, before.silences_since)
    add_on_declined = np.logical_or.accumulate(np.r_[before.ever_of_an_add_on, batch.add_on_declined])
    add_ons_bought = before.add_ons_bought + int(batch.has(outcomes.ADD_ONS_BOUGHT).sum())
    full_price = batch.bought & (batch.price_level >= BARGAIN)
    in_a_row = _since(~batch.bought, full_price, before.purchases_in_a_row, most=ONLY_BUYERS)
    after = Declines(
        purchases_since=int(purchases[-1]),
        silences_since=int(silences[-1]),
        ever_of_an_add_on=bool(add_on_declined[-1]),
        add_ons_bought=min(add_ons_bought, WITHOUT_DECLINES),
        purchases_in_a_row=int(in_a_row[-1]),
    )
    of_leads = np.minimum(purchases, silences)[1:] >= WITHOUT_DECLINES
    is_long = in_a_row >= ONLY_BUYERS
    long_runs_at = batch.time[is_long[1:] & ~is_long[:-1]].tolist()
    return MissingDeclines(of_leads, ~add_on_declined[1:], is_long[1:], long_runs_at, after)


def _since(resets: Bools, events: Bools, earlier: int, most: int = WITHOUT_DECLINES) -> Ints:
    totals = np.cumsum(np.r_[earlier, events])
    counts: Ints = totals - np.maximum.accumulate(totals * np.r_[False, resets])
    return counts.clip(max=most)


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
    readings = batch.outcome & outcomes.KEPT_IN_A_READING | batch.has(outcomes.REPORTED) * outcomes.ANSWERED
    readings |= ignored * outcomes.SILENCE_IGNORED
    waits, void = must_wait(batch, now), batch.has(outcomes.TEACHES_NOTHING)
    flooded = is_within(floods, batch.time) & ~void
    closed = ~waits & ~void & ~batch.sold_out & ~flooded

    quotes, ignored = batch[closed], ignored[closed]
    outages = find_outages(quotes, rule_state.silence, silent_until, window)
    missing = find_missing_declines(quotes, rule_state.declines)
    meanings: list[tuple[Bools, Ints | int]] = [
        (outages.left_out, Reason.feedback_silent.bits),
        (is_within(bursts, quotes.time), Reason.page_of_quotes.bits),
        (missing.only_buyers | is_within(runs_of_buyers, quotes.time), Reason.no_declines.bits),
        # What was not bought was declined.
        (~ignored, outcomes.first_positions(quotes.products_priced) << outcomes.DECLINED),
        (~quotes.bought & ~quotes.declined, Reason.unanswered.bits),
        (quotes.bought & missing.of_leads, Reason.no_declines.bits),
        (quotes.bought & missing.of_add_ons, outcomes.ADD_ONS_UNTRUSTED),
    ]
    readings[closed] |= np.select([applies for applies, _ in meanings], [bits for _, bits in meanings])
    readings[batch.sold_out & ~void & ~flooded] |= Reason.sold_out.bits
    readings[flooded] |= Reason.crawler.bits
    readings[void] |= Reason.void.bits
    readings[waits] = 0
    return Read(readings, RuleState(outages.after, missing.after), outages.silent_until, missing.long_runs_at)
