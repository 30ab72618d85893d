"""What a quote's reports, or their absence, are taken to mean."""

from bundlewise.service import outcomes
from bundlewise.service.learning.progress import Progress
from bundlewise.service.outcomes import Reason
from bundlewise.store.quotes import Quote


def note_declines(progress: Progress, quote: Quote, *, ignoring_silence: bool) -> None:
    """Keeps track of whether the storefront reports declines at all. Call it once for each new quote, in order."""
    lead = outcomes.decode(quote.outcome, 1)[0]
    if lead is False or not ignoring_silence:
        progress.purchases_since_decline = progress.silences_since_decline = 0
    elif not quote.outcome & outcomes.VOID:
        progress.purchases_since_decline += lead is True
        progress.silences_since_decline += lead is None


def verdict(progress: Progress, quote: Quote, *, ignoring_silence: bool) -> int:
    """The reading of a quote that is complete or has expired. Repeats are marked afterwards."""
    reading = quote.outcome & outcomes.REPORTED
    if reading:
        reading |= outcomes.ANSWERED
    if quote.outcome & outcomes.VOID:
        return reading | Reason.void.bits
    if not reading and progress.silence.covers(quote.created_at):
        return Reason.feedback_silent.bits
    if not ignoring_silence:
        return reading | outcomes.PURCHASES << outcomes.DECLINED
    if not reading & (outcomes.LEAD_BOUGHT | outcomes.LEAD_DECLINED):
        return reading | Reason.unanswered.bits
    if reading & outcomes.LEAD_BOUGHT:
        if progress.declines_stopped or quote.created_at < (progress.declines_from or 0):
            return reading | Reason.no_declines.bits
        if not progress.add_on_declined:
            return reading | outcomes.ADD_ONS_UNTRUSTED
    return reading
