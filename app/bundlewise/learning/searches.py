"""Applies the rule on repeats across chunks, since a customer's searches may lie anywhere within a window."""

from typing import NamedTuple

import numpy as np

from bundlewise.domain import outcomes
from bundlewise.learning.rules.columns import ANONYMOUS, QuoteColumns
from bundlewise.learning.rules.repeats import SEARCH, Searches, find_repeats, matching, searches_of
from bundlewise.learning.state import Learning
from bundlewise.pricing.data import Ints
from bundlewise.store import chunks
from bundlewise.store.chunks import Chunk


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
