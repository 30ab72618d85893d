"""The quotes that count, as a learner's arrays. Each chunk keeps its own, so that fits need not decode the log."""

import zlib
from collections.abc import Iterable, Iterator

import numpy as np

from bundlewise.offer_spec import OfferSpec
from bundlewise.pricing.data import Observations
from bundlewise.service.learning.state import Learning
from bundlewise.service.records import counted_records, observations
from bundlewise.store import chunks
from bundlewise.store.chunks import Chunk
from bundlewise.store.quotes import Quote


def encode(learning: Learning, chunk: Chunk, quotes: Iterable[Quote]) -> tuple[Chunk, Observations]:
    """The chunk with its rows stored in it, and those rows."""
    rows = observations(learning.spec, counted_records(quotes))
    # Column by column, since like values then stand together and compress well.
    packed = zlib.compress(b"".join(array.tobytes(order="F") for array in vars(rows).values()), 1)
    return chunk._replace(rows=packed, rows_revision=learning.stored.data_revision), rows


def between(learning: Learning, start: int, stop: int) -> Iterator[tuple[Observations, int]]:
    """A chunk at a time, each with the time up to which it reaches. After an edit they are encoded anew."""
    with learning.database.read() as connection:
        starts = chunks.starts(connection, learning.key, start, stop) if start < stop else []
    for each in starts:
        with learning.database.read() as connection:
            reached, packed, revision = chunks.rows(connection, learning.key, each)
        is_current = revision == learning.stored.data_revision
        rows = _unpack(learning.spec, packed) if is_current else _encode_anew(learning, each, reached)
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


def _unpack(spec: OfferSpec, packed: bytes) -> Observations:
    content, kinds = zlib.decompress(packed), vars(observations(spec, [])).values()
    widths = [kind.itemsize * int(np.prod(kind.shape[1:])) for kind in kinds]
    count, offset, arrays = len(content) // sum(widths), 0, []
    for kind, width in zip(kinds, widths, strict=True):
        arrays.append(np.ndarray((count, *kind.shape[1:]), kind.dtype, content, offset, order="F").copy())
        offset += count * width
    return Observations(*arrays)
