"""The quotes that count, as a learner's arrays. Each chunk keeps its own, so that fits need not decode the log."""

import io
import zlib
from collections.abc import Iterable, Iterator

import numpy as np

from bundlewise.domain.observations import counted_records, observations
from bundlewise.learning.state import Learning
from bundlewise.pricing.data import Observations
from bundlewise.store import chunks
from bundlewise.store.chunks import Chunk
from bundlewise.store.quotes import Quote


def encode(learning: Learning, chunk: Chunk, quotes: Iterable[Quote]) -> tuple[Chunk, Observations]:
    """The chunk with its rows stored in it, and those rows."""
    rows = observations(learning.spec, counted_records(quotes))
    return chunk._replace(rows=_pack(rows), rows_revision=learning.stored.data_revision), rows


def between(learning: Learning, start: int, stop: int) -> Iterator[tuple[Observations, int]]:
    """A chunk at a time, each with the time up to which it reaches. After an edit they are encoded anew."""
    with learning.database.read() as connection:
        starts = chunks.starts(connection, learning.key, start, stop) if start < stop else []
    for each in starts:
        with learning.database.read() as connection:
            reached, packed, revision = chunks.rows(connection, learning.key, each)
        is_current = revision == learning.stored.data_revision
        rows = _unpack(packed) if is_current else _encode_anew(learning, each, reached)
        first, after = rows.time.searchsorted([start, stop])
        yield rows[first:after], min(reached, stop)


def _encode_anew(learning: Learning, start: int, stop: int) -> Observations:
    with learning.database.read() as connection:
        chunk = chunks.at(connection, learning.key, start)
    assert chunk is not None
    chunk, rows = encode(learning, chunk, learning.log.between(start, stop))
    with learning.saving() as connection:
        chunks.put(connection, learning.key, chunk)
    return rows


def _pack(rows: Observations) -> bytes:
    """Column by column, since like values then stand together and compress well."""
    np.savez(file := io.BytesIO(), **{name: np.asfortranarray(array) for name, array in vars(rows).items()})  # type: ignore[arg-type]
    return zlib.compress(file.getvalue(), 1)


def _unpack(packed: bytes) -> Observations:
    arrays = np.load(io.BytesIO(zlib.decompress(packed)))
    return Observations(**{name: np.ascontiguousarray(array) for name, array in arrays.items()})
