"""What a quote's reports, or their absence, are taken to mean."""

from bundlewise.service import outcomes
from bundlewise.service.learning.progress import Progress
from bundlewise.service.outcomes import Reason
from bundlewise.store.quotes import Quote


def judge(progress: Progress, quote: Quote, *, ignoring_silence: bool) -> Quote:
    """A quote that is complete or has expired, with its reading. Repeats are marked afterwards."""
    return Quote(*quote[:-1], _reading(progress, quote, ignoring_silence))


def _reading(progress: Progress, quote: Quote, ignoring_silence: bool) -> int:
    reading = quote.outcome & outcomes.REPORTED
    if reading:
        reading |= outcomes.ANSWERED
    if quote.outcome & outcomes.VOID:
        return reading | Reason.void.bits
    if not reading and progress.silence.gaps.covers(quote.created_at):
        return Reason.feedback_silent.bits
    if not ignoring_silence:
        return reading | outcomes.PURCHASES << outcomes.DECLINED
    if not reading & (outcomes.LEAD_BOUGHT | outcomes.LEAD_DECLINED):
        return reading | Reason.unanswered.bits
    if reading & outcomes.LEAD_BOUGHT:
        if progress.declines.gaps.covers(quote.created_at):
            return reading | Reason.no_declines.bits
        if not progress.declines.ever_of_an_add_on:
            return reading | outcomes.ADD_ONS_UNTRUSTED
    return reading
