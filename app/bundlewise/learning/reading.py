"""Applies the rules to the log, a chunk at a time, and keeps the reports in step with what they say.

Reading a chunk depends only on its quotes and on what its neighbours have told it. So there is one answer to every
kind of news, from a late report to a repeated search: the chunks that it touches are read again.
"""

from dataclasses import replace
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from bundlewise.db.database import Connection
from bundlewise.learning.fitting import encode_chunk
from bundlewise.learning.new_quotes import TRY_AGAIN_AFTER, despite_faults, ready_quotes
from bundlewise.learning.rules.columns import ANONYMOUS, QuoteColumns, still_open
from bundlewise.learning.rules.readings import RULE_STATE, Read, read_quotes
from bundlewise.learning.rules.repeats import SEARCH, Searches, find_repeats, matching, searches_of, shared_customers
from bundlewise.learning.state import CHUNKS_A_STEP, Learning
from bundlewise.models import model_table
from bundlewise.offers import offer_table
from bundlewise.pricing.data import Bools, Ints
from bundlewise.quotes import chunks, outcomes
from bundlewise.quotes.chunks import Chunk
from bundlewise.quotes.observations import observations
from bundlewise.quotes.outcomes import NO_PURCHASE
from bundlewise.quotes.quote import SET_ASIDE, Quote
from bundlewise.reports import tallies
from bundlewise.reports.tallies import period_changes
from bundlewise.times import END_OF_TIME

QUOTES_A_CHUNK = 2000
MOST_SHARED_CUSTOMERS, CHUNKS_READ_AGAIN = 1000, 50


def take_in_writes(learning: Learning) -> None:
    """Reopens the chunks whose quotes have been written to."""
    has_more = True
    while has_more:
        with learning.saving() as connection:
            has_more = chunks.reopen_written(connection, learning.key)


class Reader:
    def __init__(self, learning: Learning) -> None:
        self._learning, self._key, self._searches = learning, learning.key, SearchIndex(learning)
        self.fresh = [observations(learning.offer, [])]  # the quotes that count, of those read for the first time
        self.long_runs_at: list[int] = []

    def read(self) -> bool:
        """Says whether there is more to read. New quotes may reopen old chunks, so those come twice."""
        self._read_again()
        more_new = self._read_new()
        return self._read_again() or more_new

    def _read_new(self) -> bool:
        learning, log = self._learning, self._learning.log
        for _ in range(CHUNKS_A_STEP):
            with learning.database.read() as connection:
                chunk = chunks.at(connection, self._key, start := learning.state.read_until)
            if chunk is None or chunk.quotes >= QUOTES_A_CHUNK or log.end_of_batch(chunk.start, start) < start:
                chunk = Chunk(start, start, RULE_STATE.dump_python(learning.progress.rule_state))
            if not (ready := ready_quotes(learning, QUOTES_A_CHUNK - chunk.quotes)):
                return False
            self._read(chunk._replace(stop=ready[-1].created_at + 1), log.to_be_read(chunk.start, start) + ready)
        return True

    def _read_again(self) -> bool:
        learning = self._learning
        for _ in range(CHUNKS_A_STEP):
            with learning.database.read() as connection:
                due = [start for start, _ in chunks.due(connection, self._key, learning.began_at)]
                # They take turns, so that a stream of news for early chunks does not starve the later ones.
                turn = min(due, key=lambda start: (start < learning.progress.reread_until, start), default=None)
                if turn is None or not (chunk := chunks.at(connection, self._key, turn)):
                    return False
            learning.progress.reread_until = chunk.stop
            # Quotes that came in behind the learner, or their orders, may have swollen it.
            if (stop := learning.log.end_of_batch(chunk.start, chunk.stop, QUOTES_A_CHUNK, times=2)) < chunk.stop:
                chunk, self._searches = split(learning, chunk, stop), SearchIndex(learning)
            self._read(chunk, learning.log.to_be_read(chunk.start, chunk.stop))
        return True

    def _read(self, chunk: Chunk, quotes: list[Quote]) -> None:
        despite_faults(partial(self._apply_rules, chunk), self._learning.offer, quotes)

    def _apply_rules(self, chunk: Chunk, all_quotes: list[Quote]) -> None:
        quotes = [quote for quote in all_quotes if quote.source != SET_ASIDE]
        learning, batch, time = self._learning, QuoteColumns.of(quotes), self._learning.now()
        state, progress, window = learning.state, learning.progress, learning.offer.window
        self._note_shared(shared_customers(batch) - learning.shared_customers, chunk)
        is_shared = np.isin(batch.customer, list(learning.shared_customers))
        batch = replace(batch, search=np.where(is_shared, ANONYMOUS, batch.search))
        rule_state = RULE_STATE.validate_python(chunk.rule_state)
        read = read_quotes(
            batch,
            rule_state,
            chunk.silent_until,
            now=time,
            window=window,
            ignore=learning.ignores_silence,
            floods=progress.floods,
            runs_of_buyers=progress.runs_of_buyers,
            bursts=progress.bursts,
        )
        marked = read.readings | (is_shared & (read.readings > 0)) * outcomes.SHARED_CUSTOMER
        marked |= np.array([bool(quote.terms.quantities) for quote in quotes], bool) * (marked > 0) * outcomes.BY_UNIT
        readings, searches, affected, repeat_delay = self._searches.mark_repeats(chunk, batch, marked)
        reread = list(map(Quote.read_as, quotes, readings.tolist()))
        money_moved = np.array(
            [new.purchase_read != old.purchase_read for new, old in zip(reread, quotes, strict=True)], bool
        )
        pairs = zip(reread, quotes, strict=True)
        other_units = np.array([new.purchase_read.units != old.purchase_read.units for new, old in pairs], bool)
        changed = (readings != batch.earlier_reading) | money_moved
        changes = period_changes(added=compress(reread, changed), removed=compress(quotes, changed))
        new, counted = encode_chunk(learning, chunk, reread)
        new = new._replace(
            due_at=min(batch.expires_at[still_open(batch, time)].tolist(), default=None),
            quotes=len(batch),
            answered=int(batch.has(outcomes.REPORTED).sum()),
            waiting=int((readings == 0).sum()),
            waiting_since=min(batch.time[readings == 0].tolist(), default=None),
            readings=chunks.pack({quote.quote_id: quote.reading for quote in reread}),
            purchases={each.quote_id: each.purchase_read for each in reread if each.purchase_read != NO_PURCHASE},
            searches=searches,
        )
        new = _with_set_aside(new, chunk, [quote for quote in all_quotes if quote.source == SET_ASIDE], time)
        fresh = counted[batch.earlier_reading[outcomes.counts(readings)] == 0]

        with learning.saving() as connection:
            chunks.put(connection, self._key, new)
            self._tell_neighbours(connection, new, read)
            chunks.reopen(connection, self._key, affected)
            tallies.add(connection, self._key, changes)
            if len(fresh):
                model_table.drop_checkpoints(connection, self._key, after=int(fresh.time[0]))
                state.unlearned = True
            if new.visits or chunk.visits:
                learning.stock_changed()
            if revised_at := _first_revised(batch, readings, other_units):
                learning.history_changed(connection, revised_at)
            if new.stop >= state.read_until:
                state.read_until, progress.rule_state = new.stop, read.for_next
            state.quotes_read += new.quotes - chunk.quotes
            state.answered_read += new.answered - chunk.answered
            # It halves with each new chunk, so that one slow customer is not waited for ever after.
            progress.repeat_delay = max(progress.repeat_delay // (1 if chunk.quotes else 2), repeat_delay)
        self.fresh.append(fresh)
        self.long_runs_at += read.long_runs_at

    def _tell_neighbours(self, connection: Connection, chunk: Chunk, read: Read) -> None:
        known = chunks.rule_state(connection, self._key, chunk.stop)
        if known is not None and RULE_STATE.validate_python(known) != read.for_next:
            chunks.reopen(connection, self._key, [chunk.stop], rule_state=RULE_STATE.dump_python(read.for_next))
        chunks.tell_earlier(connection, self._key, chunk, read.silent_until)

    def _note_shared(self, found: set[int], chunk: Chunk) -> None:
        """Serving processes hear of it through the offer, and the quotes around are read again."""
        learning = self._learning
        if found and len(learning.shared_customers) < MOST_SHARED_CUSTOMERS:
            with learning.saving() as connection:
                offer_table.change(connection, self._key, shared_customers=sorted(learning.shared_customers | found))
                earlier = chunks.starts(connection, self._key, 0, chunk.start)[-CHUNKS_READ_AGAIN:]
                chunks.reopen(
                    connection,
                    self._key,
                    [*earlier, *chunks.starts(connection, self._key, chunk.start, learning.now())],
                )
            learning.shared_customers |= found


def split(learning: Learning, chunk: Chunk, time: int) -> Chunk:
    """Makes two chunks of one, and returns the first. Reading it tells the second what comes before."""
    later, searches = chunks.unpack(chunk.readings), np.frombuffer(chunk.searches, SEARCH)
    ids = (quote.quote_id for quote in learning.log.to_be_read(chunk.start, time))
    earlier = {quote_id: later.pop(quote_id) for quote_id in ids if quote_id in later}
    first = Chunk(
        chunk.start,
        time,
        chunk.rule_state,
        due_at=chunks.AT_ONCE,
        quotes=len(earlier),
        set_aside=chunk.set_aside,
        readings=chunks.pack(earlier),
        purchases={quote_id: each for quote_id, each in chunk.purchases.items() if quote_id in earlier},
        searches=searches[searches["time"] < time].tobytes(),
    )
    # It keeps the counts of answered and waiting quotes, whose sums stay right until both have been read.
    second = chunk._replace(
        start=time,
        due_at=chunks.AT_ONCE,
        quotes=chunk.quotes - len(earlier),
        readings=chunks.pack(later),
        purchases={quote_id: each for quote_id, each in chunk.purchases.items() if quote_id in later},
        searches=searches[searches["time"] >= time].tobytes(),
        rows_layout=None,
    )
    with learning.saving() as connection:
        for each in (first, second):
            chunks.put(connection, learning.key, each)
    return first


def _with_set_aside(new: Chunk, old: Chunk, placeholders: list[Quote], time: int) -> Chunk:
    """What the tallies have of such a quote from before cannot be taken out, so the chunk remembers it."""
    if not placeholders:
        return new._replace(set_aside=None)
    causes = {each.quote_id: "" if each.outcome.bits & outcomes.VOID else each.warnings[0] for each in placeholders}
    earlier = {quote_id: reading for quote_id, reading in chunks.unpack(old.readings).items() if quote_id in causes}
    return new._replace(
        set_aside=causes,
        due_at=min(new.due_at or END_OF_TIME, time + TRY_AGAIN_AFTER),
        quotes=new.quotes + len(causes),
        readings=chunks.pack(earlier | chunks.unpack(new.readings)),
        purchases={**new.purchases, **{each: old.purchases[each] for each in causes.keys() & old.purchases.keys()}},
    )


def _first_revised(batch: QuoteColumns, readings: Ints, other_units: Bools) -> int | None:
    """The time of the first quote that teaches something else than it did."""
    before, revised = batch.earlier_reading, outcomes.counts(batch.earlier_reading) != outcomes.counts(readings)
    revised |= other_units & outcomes.counts(readings)
    for position in range(batch.products_priced.max(initial=0)):
        old, new = (np.nan_to_num(outcomes.observed(each, position), nan=-1) for each in (before, readings))
        revised |= (old != new) & (position < batch.products_priced) & outcomes.counts(readings)
    return next(iter(batch.time[revised & (before > 0)].tolist()), None)


class Marked(NamedTuple):
    readings: Ints
    searches: bytes  # for the chunk to keep
    affected: list[int]  # the starts of the other chunks that have to be read again
    longest_delay: int


class SearchIndex:
    """It keeps the searches of the chunks that it has seen, so it is good only while the lease is held."""

    def __init__(self, learning: Learning) -> None:
        self._learning, self._by_start = learning, dict[int, Searches]()

    def mark_repeats(self, chunk: Chunk, batch: QuoteColumns, readings: Ints) -> Marked:
        takes_part = (outcomes.counts(readings) | outcomes.is_sold_out(readings)) & (batch.search != ANONYMOUS)
        earlier = np.frombuffer(chunk.searches, SEARCH)
        purged = earlier[earlier["time"] < chunk.start]
        searches = np.concatenate([purged, searches_of(batch[takes_part])])
        self._by_start[chunk.start] = searches
        window = int((batch.expires_at - batch.time).max(initial=self._learning.offer.window))
        wanted = np.concatenate([searches, earlier])
        others = matching(self._near(chunk, window), wanted) if len(wanted) else {}
        repeats, marks = find_repeats(searches, np.concatenate([searches[:0], *others.values()])), 0 * readings
        marks[takes_part] = repeats.is_repeat[len(purged) :] * outcomes.REPEAT
        marks[batch.names_an_item] = 0  # a page can be asked for again, for a second room
        marks[batch.erased] = batch.earlier_reading[batch.erased] & outcomes.REPEAT * (readings[batch.erased] > 0)
        changed = {search for search, *_ in set(searches.tolist()) ^ set(earlier.tolist())} if others else set()
        affected = [start for start, same in others.items() if changed & set(same["search"].tolist())]
        return Marked(readings | marks, searches.tobytes(), affected, repeats.longest_delay)

    def _near(self, chunk: Chunk, window: int) -> dict[int, Searches]:
        learning = self._learning
        with learning.database.read() as connection:
            near = chunks.starts(connection, learning.key, chunk.start - window, chunk.stop + window)
            if unseen := set(near) - self._by_start.keys():
                found = chunks.searches(connection, learning.key, min(unseen), max(unseen) + 1)
                self._by_start |= {start: np.frombuffer(found[start], SEARCH) for start in unseen}
        return {start: self._by_start[start] for start in near if start != chunk.start}
