"""Stores what quotes are taken to mean, and keeps the reports and the learning state in step with it."""

from functools import partial
from typing import NamedTuple

from bundlewise.service import outcomes
from bundlewise.service.learning.desk import Desk
from bundlewise.service.learning.repeats import mark_repeats, same_searches
from bundlewise.service.learning.verdicts import judge
from bundlewise.service.tallying import period_changes
from bundlewise.store import models, quotes, tallies
from bundlewise.store.quotes import Quote


class Marked(NamedTuple):
    readings: dict[str, int]  # by quote id
    declines_withdrawn: int  # those that had been counted, and are now repeats


def mark(desk: Desk, *, new: list[Quote], again: list[Quote], relearn_from: int | None = None) -> Marked:
    """Marks new quotes, and judges read ones again, in one transaction."""
    judge_again = partial(judge, desk.progress, ignoring_silence=desk.offer.unanswered == "ignore")
    judged = {quote.quote_id: quote for quote in [*new, *map(judge_again, again)]}
    searches, context = same_searches(desk.log, judged.values(), desk.stored.window)
    before = {quote.quote_id: quote for quote in [*searches, *again]}
    after = {quote.quote_id: quote for quote in mark_repeats([*context, *(before | judged).values()])}
    changed = [old for quote_id, old in before.items() if old.reading != after[quote_id].reading]
    added = [after[quote.quote_id] for quote in [*new, *changed]]
    changes = period_changes([*((quote, -1) for quote in changed), *((quote, 1) for quote in added)])
    relearn = [old.created_at for old in changed if _lesson(old) != _lesson(after[old.quote_id])]
    relearn += [] if relearn_from is None else [relearn_from]
    # A quote that only its repeats changed may have news of its own waiting, so it is left as revised.
    unjudged = [after[old.quote_id]._replace(outcome=-1) for old in changed if old.quote_id not in judged]
    answered = sum(was_answered(quote) for quote in added) - sum(was_answered(quote) for quote in changed)

    with desk.saving() as connection:
        quotes.mark_read(connection, [*(after[quote_id] for quote_id in judged), *unjudged])
        tallies.add(connection, desk.key, changes)
        if relearn:
            desk.history_changed(connection, min(relearn))
        if new:
            models.drop_checkpoints(connection, desk.key, after=new[0].created_at)
            desk.change(stale=True, quotes_read=desk.state.quotes_read + len(new))
        desk.change(answered_read=desk.state.answered_read + answered)
    withdrawn = [old for old in changed if after[old.quote_id].reading == old.reading | outcomes.REPEAT]
    declines = sum(not old.reading & outcomes.LEAD_BOUGHT for old in withdrawn)
    return Marked({quote_id: quote.reading for quote_id, quote in after.items()}, declines)


def was_answered(quote: Quote) -> bool:
    return bool(quote.reading & outcomes.ANSWERED)


def _lesson(quote: Quote) -> object:
    """All that the learner takes from a quote's reading."""
    if not outcomes.counts(quote.reading):
        return None
    count = 1 if quote.reading & outcomes.ADD_ONS_UNTRUSTED else len(quote.shown())
    return outcomes.decode(quote.reading, count)
