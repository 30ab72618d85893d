"""Reads new and revised quotes: settles what each one means, marks it, and keeps the reports in step."""

from collections.abc import Sequence

import numpy as np
import orjson

from bundlewise.pricing.data import Observations
from bundlewise.schemas.base import SECOND
from bundlewise.service import outcomes
from bundlewise.service.learning.desk import Desk
from bundlewise.service.learning.readiness import ready_pages
from bundlewise.service.learning.repeats import mark_repeats
from bundlewise.service.learning.silence import REPORTS_DUE
from bundlewise.service.learning.verdicts import note_declines, verdict
from bundlewise.service.records import Record, observations, products_of
from bundlewise.service.tallying import period_changes
from bundlewise.store import models, quotes, tallies
from bundlewise.store.database import now
from bundlewise.store.log import PAGE
from bundlewise.store.quotes import Quote

# A step reads about this many quotes, and then lets other offers have their turn.
QUOTES_A_STEP = 20_000


class Reader:
    def __init__(self, desk: Desk) -> None:
        self._desk, self._log, self._progress = desk, desk.log, desk.progress
        self._ignoring = desk.offer.unanswered == "ignore"
        self._window = round(desk.offer.feedback_window * SECOND)
        self.fresh: list[Observations] = []  # the new quotes that count
        self.quotes_read = 0

    @property
    def has_more(self) -> bool:
        return self.quotes_read >= QUOTES_A_STEP

    def has_news(self) -> bool:
        """Writes nothing, so it needs no lease."""
        if self._log.revised():
            return True
        return not self._is_held_back() and any(ready_pages(self._log, now(), self._window))

    def read(self) -> None:
        while not self.has_more and (revised := self._log.revised()):
            self._read_revised(revised)
            if len(revised) < PAGE:
                break
        if self.has_more or self._is_held_back():
            return
        for page in ready_pages(self._log, now(), self._window):
            self._read_new(page)
            if self.has_more:
                return

    def _is_held_back(self) -> bool:
        """Silence teaches nothing before the first report, and under `ignore`, nor do purchases before a decline."""
        progress = self._progress
        progress.held_back = None
        if not progress.heard:
            if not (first := self._log.first_unread(with_any=outcomes.REPORTED, without=outcomes.VOID)):
                expired = self._log.count(read=False, stop=now() - self._window, at_most=REPORTS_DUE)
                progress.held_back = "feedback_silent" if expired == REPORTS_DUE else None
                return True
            progress.heard = True
            progress.silence.gaps.append((0, first.created_at - self._window))
        if self._ignoring and progress.declines_from is None:
            not_a_decline = outcomes.LEAD_BOUGHT | outcomes.VOID
            if not (first := self._log.first_unread(with_any=outcomes.LEAD_DECLINED, without=not_a_decline)):
                progress.held_back = "no_declines"
                return True
            progress.declines_from = first.created_at - self._window
        return False

    def _read_new(self, page: list[Quote]) -> None:
        progress, blueprint = self._progress, self._desk.blueprint
        self._note_add_on_declines(page)
        judged = []
        for quote in page:
            note_declines(progress, quote, ignoring_silence=self._ignoring)
            judged.append(self._judged(quote))
        records = [Record.of(quote) for quote in judged]
        rows = observations(blueprint, records)
        earlier = []
        for start, stop in self._follow_silence(judged, rows):
            earlier += [quote for some in self._log.pages(read=True, start=start, stop=stop) for quote in some]
        covers = progress.silence.covers
        judged = [self._judged(q) if not q.outcome and covers(q.created_at) else q for q in judged]
        self._note_prices(judged, records)
        readings = self._store(new=judged, again=earlier)
        self.fresh.append(rows[np.array([outcomes.counts(readings[quote.quote_id]) for quote in page])])

    def _read_revised(self, revised: list[Quote]) -> None:
        self._note_add_on_declines(revised)
        no_longer_silent = [
            quote.created_at
            for quote in revised
            if quote.outcome & outcomes.REPORTED and not quote.reading & outcomes.ANSWERED
        ]

        def count(start: int, stop: int, at_most: int) -> int:
            return self._log.count(read=True, start=start, stop=stop, at_most=at_most)

        freed = self._progress.silence.hear_late(no_longer_silent, count)
        inside = {
            quote.quote_id: quote
            for start, stop in freed
            for some in self._log.pages(read=True, start=start, stop=stop)
            for quote in some
            if not quote.outcome
        }
        self._store(new=[], again=list((inside | {quote.quote_id: quote for quote in revised}).values()))

    def _judged(self, quote: Quote) -> Quote:
        return Quote(*quote[:-1], verdict(self._progress, quote, ignoring_silence=self._ignoring))

    def _note_add_on_declines(self, page: list[Quote]) -> None:
        progress = self._progress
        progress.add_on_declined |= any(quote.outcome & outcomes.ADD_ON_DECLINES for quote in page)
        if self._ignoring and not progress.add_on_declined:
            progress.add_ons_untrusted += sum(quote.outcome & outcomes.PURCHASES > 1 for quote in page)

    def _follow_silence(self, page: list[Quote], rows: Observations) -> list[tuple[int, int]]:
        """Returns the gaps that opened, since they may reach back over quotes that were read before."""
        progress, silence = self._progress, self._progress.silence
        demand = self._desk.learner.demand(rows.x, rows.reference)
        chances = demand.probabilities(rows.subset, rows.prices)[:, 0].tolist()
        opened, searches = [], set()
        for quote, chance in zip(page, chances, strict=True):
            # A quote that was passed over while open is no neighbour of those that it is now read with.
            if quote.created_at < progress.newest_read or outcomes.reason(quote.reading) in _UNINFORMATIVE:
                continue
            progress.newest_read = quote.created_at
            if quote.outcome:
                silence.hear(bought=bool(quote.outcome & outcomes.LEAD_BOUGHT), chance=chance)
            elif quote.customer is None or quote.fingerprint not in searches or silence.broken:
                searches.add(quote.fingerprint)
                if silence.miss(quote.created_at, chance=chance):
                    opened.append(silence.gaps[-1])
        return opened

    def _note_prices(self, page: list[Quote], records: Sequence[Record]) -> None:
        """Counts the learned prices that could not have gone a step lower, or higher."""
        blueprint, keys, learned = self._desk.blueprint, set(), 0
        steps = {name: terms.step for name, terms in zip(blueprint.names, blueprint.usual_shelf.terms, strict=True)}
        focal_step = steps[blueprint.names[0]]
        for quote, record in zip(page[-PAGE // 2 :], records[-PAGE // 2 :], strict=True):
            if quote.source != "learner":
                continue
            learned += 1
            products = products_of(quote.products)
            for key, price in record.prices.items():
                parts = (
                    [products[key]] if key in products else [t for n, t in products.items() if n not in record.prices]
                )
                low, high, step = (sum(t[1] for t in parts), sum(t[2] for t in parts), steps.get(key, focal_step))
                if high - low >= 2 * step:
                    keys.add(key)
                    self._progress.note_price(key, at_low=price - step < low, at_high=price + step > high)
        self._progress.forget_prices(except_for=keys, quotes=learned)

    def _store(self, *, new: list[Quote], again: list[Quote]) -> dict[str, int]:
        """Marks new quotes, and judges read ones again, in one transaction. Returns the readings by id."""
        desk = self._desk
        judged = {quote.quote_id: quote for quote in [*new, *map(self._judged, again)]}
        searches = self._log.searches({quote.fingerprint for quote in judged.values() if quote.customer is not None})
        before = {quote.quote_id: quote for quote in [*searches, *again]}
        after = {quote.quote_id: quote for quote in mark_repeats((before | judged).values())}
        changed = [old for quote_id, old in before.items() if old.reading != after[quote_id].reading]
        added = [after[quote.quote_id] for quote in [*new, *changed]]
        changes = period_changes([*((quote, -1) for quote in changed), *((quote, 1) for quote in added)])
        relearn = [old.created_at for old in changed if _lesson(old) != _lesson(after[old.quote_id])]
        # A quote that only its repeats changed may have news of its own waiting, so it is left as revised.
        unjudged = [after[old.quote_id]._replace(outcome=-1) for old in changed if old.quote_id not in judged]
        answered = sum(_answered(quote) for quote in added) - sum(_answered(quote) for quote in changed)

        with desk.saving() as connection:
            quotes.mark_read(connection, [*(after[quote_id] for quote_id in judged), *unjudged])
            tallies.add(connection, desk.key, changes)
            if relearn:
                desk.history_changed(connection, min(relearn))
            if new:
                models.drop_checkpoints(connection, desk.key, after=new[0].created_at)
                desk.change(stale=True, quotes_read=desk.state.quotes_read + len(new))
            desk.change(answered_read=desk.state.answered_read + answered)
        self.quotes_read += len(judged)
        return {quote_id: quote.reading for quote_id, quote in after.items()}


_UNINFORMATIVE = (outcomes.Reason.void, outcomes.Reason.feedback_silent)


def _answered(quote: Quote) -> bool:
    return bool(quote.reading & outcomes.ANSWERED)


def _lesson(quote: Quote) -> object:
    """All that the learner takes from a quote's reading."""
    if not outcomes.counts(quote.reading):
        return None
    count = 1 if quote.reading & outcomes.ADD_ONS_UNTRUSTED else len(orjson.loads(quote.prices))
    return outcomes.decode(quote.reading, count)
