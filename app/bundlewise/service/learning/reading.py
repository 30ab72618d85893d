"""Reads new and revised quotes: settles what each one means, and has it marked."""

from collections.abc import Iterator

import numpy as np

from bundlewise.pricing.data import Observations
from bundlewise.service import outcomes
from bundlewise.service.learning.desk import Desk
from bundlewise.service.learning.gaps import Span
from bundlewise.service.learning.marking import mark, was_answered
from bundlewise.service.learning.readiness import MOST_OPEN_IN_A_STRETCH, STRETCH, ready_pages
from bundlewise.service.learning.silence import REPORTS_DUE
from bundlewise.service.learning.verdicts import judge
from bundlewise.service.records import Record, observations
from bundlewise.store.database import now
from bundlewise.store.log import PAGE
from bundlewise.store.quotes import Quote

# A step reads about this many quotes, and then lets other offers have their turn.
QUOTES_A_STEP = 20_000
_UNINFORMATIVE = (outcomes.Reason.void, outcomes.Reason.feedback_silent)


class Reader:
    def __init__(self, desk: Desk) -> None:
        self._desk, self._log, self._progress = desk, desk.log, desk.progress
        self._ignoring = desk.offer.unanswered == "ignore"
        self._window = desk.stored.window
        self.fresh: list[Observations] = []  # the new quotes that count
        self.quotes_read = 0

    @property
    def has_more(self) -> bool:
        return self.quotes_read >= QUOTES_A_STEP

    def has_news(self) -> bool:
        """Writes nothing, so it needs no lease."""
        if self._log.revised():
            return True
        return not self._is_held_back() and any(self._ready_pages())

    def read(self) -> None:
        while not self.has_more and (revised := self._log.revised()):
            self._read_revised(revised)
            if len(revised) < PAGE:
                break
        if self.has_more or self._is_held_back():
            return
        for page in self._ready_pages():
            self._read_new(page)
            if self.has_more:
                return

    def _ready_pages(self) -> Iterator[list[Quote]]:
        cold = self._desk.state.quotes_read < STRETCH
        return ready_pages(self._log, now(), self._window, self._progress.newest_read, cold=cold)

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
            progress.silence.gaps.add_past(0, first.created_at - self._window)
        if self._ignoring and not progress.declines.ever:
            not_a_decline = outcomes.LEAD_BOUGHT | outcomes.VOID
            if not (first := self._log.first_unread(with_any=outcomes.LEAD_DECLINED, without=not_a_decline)):
                progress.held_back = "no_declines"
                return True
            progress.declines.ever = True
            progress.declines.gaps.add_past(0, first.created_at - self._window)
        return False

    def _read_new(self, page: list[Quote]) -> None:
        progress, blueprint = self._progress, self._desk.blueprint
        passed_over = sum(quote.created_at < progress.newest_read for quote in page)
        progress.declines.note_add_ons(page)
        for quote in page[passed_over:] if self._ignoring else ():
            progress.declines.follow(quote)
        judged = [self._judged(quote) for quote in page]
        rows = observations(blueprint, [Record.of(quote) for quote in judged])
        earlier = self._read_quotes_in(self._follow_silence(judged, rows, passed_over))
        covers = progress.silence.gaps.covers
        judged = [self._judged(each) if not each.outcome and covers(each.created_at) else each for each in judged]
        progress.bounds.note(blueprint, page)
        # Those that were passed over are mostly declines. Read in a bunch, they would look like a fall in demand,
        # so a bunch is left to a full fit, which does not test for shifts.
        bunch = passed_over if passed_over > MOST_OPEN_IN_A_STRETCH + len(page) // 10 else 0
        marked = mark(self._desk, new=judged, again=earlier, relearn_from=page[0].created_at if bunch else None)
        self.quotes_read += len(page)
        fresh = np.array([outcomes.counts(marked.readings[each.quote_id]) for each in page])
        fresh[:bunch] = False
        # A decline that a later search withdrew has been tested for shifts already. So that repeated searches do
        # not add up to a fall in demand, as many new declines are left to the full fit that is due anyway.
        fresh[np.flatnonzero(fresh & (rows.bought[:, 0] == 0))[: marked.declines_withdrawn]] = False
        self.fresh.append(rows[fresh])

    def _read_revised(self, revised: list[Quote]) -> None:
        def count(start: int, stop: int, at_most: int) -> int:
            return self._log.count(read=True, start=start, stop=stop, at_most=at_most)

        progress = self._progress
        progress.declines.note_add_ons(revised)
        late = [each for each in revised if each.outcome & outcomes.REPORTED and not each.reading & outcomes.ANSWERED]
        declined = [each.created_at for each in late if outcomes.decode(each.outcome, 1)[0] is False]
        freed = progress.silence.hear_late([each.created_at for each in late], count)
        freed += progress.declines.hear_late(declined, count)
        again = {quote.quote_id: quote for quote in [*self._read_quotes_in(freed), *revised]}
        mark(self._desk, new=[], again=list(again.values()))
        self.quotes_read += len(revised)

    def _read_quotes_in(self, spans: list[Span]) -> list[Quote]:
        """Leaves out those whose first report is still waiting, since that has to cut its gap when its turn comes."""
        pages = (page for start, stop in spans for page in self._log.pages(read=True, start=start, stop=stop))
        return [each for page in pages for each in page if bool(each.outcome & outcomes.REPORTED) == was_answered(each)]

    def _judged(self, quote: Quote) -> Quote:
        return judge(self._progress, quote, ignoring_silence=self._ignoring)

    def _follow_silence(self, page: list[Quote], rows: Observations, passed_over: int) -> list[Span]:
        """Returns the gaps that opened, since they may reach back over quotes that were read before."""
        silence, demand = self._progress.silence, self._desk.learner.demand(rows.x, rows.reference)
        chances = demand.probabilities(rows.subset, rows.prices)[:, 0].tolist()
        opened, searches = [], set()
        for index, (quote, chance) in enumerate(zip(page, chances, strict=True)):
            bought = bool(quote.outcome & outcomes.LEAD_BOUGHT)
            if outcomes.reason(quote.reading) in _UNINFORMATIVE:
                continue
            if index < passed_over:
                # Its neighbours were read earlier, so it is no part of the run. It still bears on the rates.
                silence.note(bought=bought if quote.outcome else None, chance=chance)
            elif quote.outcome:
                silence.hear(bought=bought, chance=chance)
            elif quote.customer is None or quote.fingerprint not in searches or silence.gaps.growing:
                searches.add(quote.fingerprint)
                if silence.miss(quote.created_at, chance=chance):
                    opened.append(silence.gaps.spans[-1])
        self._progress.newest_read = max(self._progress.newest_read, page[-1].created_at)
        return opened
