"""Applies the rules to the log, a chunk at a time, and keeps the reports in step with what they say.

Reading a chunk depends only on its quotes and on what its neighbours have told it. So there is one answer to every
kind of news, from a late report to a repeated search: the chunks that it touches are read again.
"""

from itertools import compress

import numpy as np

from bundlewise.pricing.data import Ints
from bundlewise.service import outcomes
from bundlewise.service.learning import rows
from bundlewise.service.learning.new_quotes import QUOTES_A_CHUNK, next_chunk
from bundlewise.service.learning.rules.page import ANONYMOUS, Page
from bundlewise.service.learning.rules.readiness import still_open
from bundlewise.service.learning.rules.readings import LEAD_IN, read_page
from bundlewise.service.learning.rules.repeats import SEARCH, Searches, find_repeats, matching, searches_of
from bundlewise.service.learning.state import Learning
from bundlewise.service.records import observations
from bundlewise.service.tallying import period_changes
from bundlewise.store import chunks, models, tallies
from bundlewise.store.chunks import Chunk
from bundlewise.store.database import now
from bundlewise.store.quotes import Quote, with_readings

# A step reads so many old chunks and so many new ones, and then lets other offers have their turn.
CHUNKS_A_STEP = 10


class Reader:
    def __init__(self, learning: Learning) -> None:
        self._learning, self._key = learning, learning.key
        self._searches: dict[int, Searches] = {}  # of the chunks seen so far, by their starts
        self.fresh = [observations(learning.spec, [])]  # the quotes that count, of those read for the first time

    def read(self) -> bool:
        """Says whether there is more to read."""
        with self._learning.saving() as connection:
            more_writes = chunks.reopen_written(connection, self._key)
        for _ in range(CHUNKS_A_STEP):
            if not (due := self._first_due()):
                break
            quotes = next(self._learning.log.pages(due.start, due.stop, size=2 * QUOTES_A_CHUNK), [])
            if len(quotes) > 1.5 * QUOTES_A_CHUNK:  # swollen by quotes that came in behind the learner
                due = split(self._learning, due, quotes[-1].created_at + 1)
                self._searches.clear()
            self._read(due, quotes)
        for _ in range(CHUNKS_A_STEP):
            if not (new := next_chunk(self._learning)):
                return more_writes or self._first_due() is not None
            self._read(*new)
        return True

    def _first_due(self) -> Chunk | None:
        with self._learning.database.read() as connection:
            start = chunks.first_due(connection, self._key, now())
            return None if start is None else chunks.at(connection, self._key, start)

    def _read(self, chunk: Chunk, quotes: list[Quote]) -> None:
        learning, page, time = self._learning, Page.of(quotes), now()
        lead_in, window = LEAD_IN.validate_python(chunk.lead_in), learning.stored.window
        read = read_page(page, lead_in, chunk.silent_until, now=time, window=window, ignore=learning.ignores_silence)
        readings, searches, affected = self._with_repeats(chunk, page, read.readings)
        waiting = readings == 0
        new = chunk._replace(
            due_at=int(page.expires_at[still_open(page, time)].min()) if waiting.any() else None,
            quotes=len(page),
            answered=int(page.has(outcomes.REPORTED).sum()),
            waiting=int(waiting.sum()),
            readings=chunks.pack(dict(zip((each.quote_id for each in quotes), readings.tolist(), strict=True))),
            searches=searches.tobytes(),
        )
        reread, changed = with_readings(quotes, readings.tolist()), readings != page.earlier_reading
        new, counted = rows.encode(learning, new, reread)
        fresh = counted[page.earlier_reading[outcomes.counts(readings)] == 0]
        changes, state = (
            period_changes(added=compress(reread, changed), removed=compress(quotes, changed)),
            learning.state,
        )

        with learning.saving() as connection:
            chunks.put(connection, self._key, new)
            chunks.tell_neighbours(connection, self._key, new, LEAD_IN.dump_python(read.for_next), read.silent_until)
            chunks.reopen(connection, self._key, affected)
            tallies.add(connection, self._key, changes)
            if len(fresh):
                models.drop_checkpoints(connection, self._key, after=int(fresh.time[0]))
                state.unlearned = True
            if revised_at := _first_revised(page, readings):
                learning.history_changed(connection, revised_at)
            if new.stop >= state.read_until:
                state.read_until, learning.progress.lead_in = new.stop, read.for_next
            state.quotes_read += new.quotes - chunk.quotes
            state.answered_read += new.answered - chunk.answered
        self.fresh.append(fresh)

    def _with_repeats(self, chunk: Chunk, page: Page, readings: Ints) -> tuple[Ints, Searches, list[int]]:
        """The readings with repeats marked, the chunk's searches, and the other chunks that their changes bear on."""
        takes_part = outcomes.counts(readings) & (page.search != ANONYMOUS)
        searches, earlier = searches_of(page[takes_part]), np.frombuffer(chunk.searches, SEARCH)
        self._searches[chunk.start] = searches
        window = int((page.expires_at - page.time).max(initial=self._learning.stored.window))
        others = self._same_searches(chunk, np.concatenate([searches, earlier]), window)
        repeats = find_repeats(searches, np.concatenate([searches[:0], *others.values()]))
        progress, readings = self._learning.progress, readings.copy()
        progress.repeat_delay = max(progress.repeat_delay, repeats.longest_delay)
        readings[takes_part] |= repeats.is_repeat * outcomes.REPEAT
        changed = {search for search, *_ in set(searches.tolist()) ^ set(earlier.tolist())} if others else set()
        return readings, searches, [start for start, same in others.items() if changed & set(same["search"].tolist())]

    def _same_searches(self, chunk: Chunk, wanted: Searches, window: int) -> dict[int, Searches]:
        """Those in the other chunks within a window of this one, by their starts."""
        if not len(wanted):
            return {}
        with self._learning.database.read() as connection:
            near = chunks.starts(connection, self._key, chunk.start - window, chunk.stop + window)
            if unseen := set(near) - self._searches.keys():
                found = chunks.searches(connection, self._key, min(unseen), max(unseen) + 1)
                self._searches |= {start: np.frombuffer(found[start], SEARCH) for start in unseen}
        return matching({start: self._searches[start] for start in near if start != chunk.start}, wanted)


def split(learning: Learning, chunk: Chunk, time: int) -> Chunk:
    """Makes two chunks of one, and returns the first. Reading it tells the second what comes before."""
    if not chunk.start < time < chunk.stop:
        return chunk
    later, searches = chunks.unpack(chunk.readings), np.frombuffer(chunk.searches, SEARCH)
    ids = (quote.quote_id for quote in learning.log.between(chunk.start, time))
    earlier = {quote_id: later.pop(quote_id) for quote_id in ids if quote_id in later}
    # The counts all stay with the second until each is read, which keeps their sum right.
    first = Chunk(chunk.start, time, chunk.lead_in, due_at=chunks.AT_ONCE, readings=chunks.pack(earlier))
    first = first._replace(searches=searches[searches["time"] < time].tobytes())
    second = chunk._replace(start=time, due_at=chunks.AT_ONCE, readings=chunks.pack(later), rows_revision=None)
    with learning.saving() as connection:
        chunks.put(connection, learning.key, first)
        chunks.put(connection, learning.key, second._replace(searches=searches[searches["time"] >= time].tobytes()))
    return first


def _first_revised(page: Page, readings: Ints) -> int | None:
    """The time of the first quote that teaches something else than it did."""
    before, revised = page.earlier_reading, outcomes.counts(page.earlier_reading) != outcomes.counts(readings)
    for position in range(page.products_priced.max(initial=0)):
        old, new = (np.nan_to_num(outcomes.observed(each, position), nan=-1) for each in (before, readings))
        revised |= (old != new) & (position < page.products_priced) & outcomes.counts(readings)
    return next(iter(page.time[revised & (before > 0)].tolist()), None)
