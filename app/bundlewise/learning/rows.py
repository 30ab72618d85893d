"""The quotes that count, as a learner's arrays. Each chunk keeps its own, so that fits need not decode the log."""

from collections.abc import Iterator, Sequence

from bundlewise.deciding.visits import visits_of
from bundlewise.domain import outcomes
from bundlewise.domain.observations import observations
from bundlewise.domain.quote import Quote
from bundlewise.learning.state import Learning
from bundlewise.pricing.data import Observations
from bundlewise.pricing.stock.visits import Visits
from bundlewise.store import chunks
from bundlewise.store.chunks import Chunk
from bundlewise.store.codecs import pack_arrays, unpack_arrays, unpack_visits


def encode(learning: Learning, chunk: Chunk, quotes: Sequence[Quote]) -> tuple[Chunk, Observations]:
    """The chunk with its rows and its visits stored in it, and those rows."""
    rows = observations(learning.offer, [quote for quote in quotes if outcomes.counts(quote.reading)])
    visits = visits_of(learning.offer, quotes)
    return chunk._replace(
        rows=pack_arrays(rows), visits=pack_arrays(visits) if visits else None, rows_layout=learning.offer.array_layout
    ), rows


def between(learning: Learning, start: int, stop: int) -> Iterator[tuple[Observations, int]]:
    """Yields a chunk's rows at a time, with the time up to which it reaches. After an edit they are encoded anew."""
    with learning.database.read() as connection:
        starts = chunks.starts(connection, learning.key, start, stop) if start < stop else []
    for each in starts:
        with learning.database.read() as connection:
            reached, packed, layout = chunks.rows(connection, learning.key, each)
        rows = unpack_arrays(packed) if layout == learning.offer.array_layout else _encode_anew(learning, each)[1]
        first, after = rows.time.searchsorted([start, stop])
        yield rows[first:after], min(reached, stop)


def visits_since(learning: Learning, since: int) -> Iterator[Visits]:
    """Yields a chunk's visits at a time, newest first."""
    with learning.database.read() as connection:
        starts = chunks.starts(connection, learning.key, since, learning.state.read_until)
    for each in reversed(starts):
        with learning.database.read() as connection:
            _, packed, layout = chunks.visits(connection, learning.key, each)
        if packed and layout != learning.offer.array_layout:
            packed = _encode_anew(learning, each)[0].visits
        if packed:
            yield unpack_visits(packed)


def _encode_anew(learning: Learning, start: int) -> tuple[Chunk, Observations]:
    with learning.database.read() as connection:
        chunk = chunks.at(connection, learning.key, start)
    assert chunk is not None
    chunk, rows = encode(learning, chunk, learning.log.between(start, chunk.stop))
    with learning.saving() as connection:
        chunks.put(connection, learning.key, chunk)
    return chunk, rows
