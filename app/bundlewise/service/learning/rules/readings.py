"""What each quote's reports, or their absence, are taken to mean."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter

from bundlewise.pricing.data import Ints
from bundlewise.service import outcomes
from bundlewise.service.learning.rules.declines import Declines, find_missing_declines
from bundlewise.service.learning.rules.page import Page
from bundlewise.service.learning.rules.readiness import must_wait
from bundlewise.service.learning.rules.silence import Silence, find_outages
from bundlewise.service.outcomes import Reason


@dataclass(frozen=True)
class LeadIn:
    """All that the rules have to know of the quotes before a page."""

    silence: Silence = field(default_factory=Silence)
    declines: Declines = field(default_factory=Declines)


LEAD_IN = TypeAdapter(LeadIn)


class Read(NamedTuple):
    readings: Ints  # without the marks of repeats
    for_next: LeadIn
    silent_until: int | None  # for the page before


def read_page(page: Page, lead_in: LeadIn, silent_until: int | None, *, now: int, window: int, ignore: bool) -> Read:
    """`ignore` is the offer's setting for silence. A quote keeps the one under which it was first read."""
    ignored = np.where(page.earlier_reading, page.earlier_reading & outcomes.SILENCE_IGNORED, ignore).astype(bool)
    readings = page.outcome & (outcomes.REPORTED | outcomes.CANCELLED) | page.has(outcomes.REPORTED) * outcomes.ANSWERED
    readings |= ignored * outcomes.SILENCE_IGNORED
    waits, void = must_wait(page, now), page.has(outcomes.VOID)
    closed = ~waits & ~void

    quotes, ignored = page[closed], ignored[closed]
    outages = find_outages(quotes, lead_in.silence, silent_until, window)
    missing = find_missing_declines(quotes, lead_in.declines)
    meanings = [
        (outages.left_out, Reason.feedback_silent.bits),
        (~ignored, outcomes.PURCHASES << outcomes.DECLINED),  # what was not bought was declined
        (~quotes.bought & ~quotes.declined, Reason.unanswered.bits),
        (quotes.bought & missing.of_leads, Reason.no_declines.bits),
        (quotes.bought & missing.of_add_ons, outcomes.ADD_ONS_UNTRUSTED),
    ]
    readings[closed] |= np.select([applies for applies, _ in meanings], [bits for _, bits in meanings])
    readings[void] |= Reason.void.bits
    readings[waits] = 0
    return Read(readings, LeadIn(outages.after, missing.after), outages.silent_until)
