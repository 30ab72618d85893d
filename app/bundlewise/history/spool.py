"""Packed chunks, which wait in a temporary file until all of a file's rows have been seen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import IO

import numpy as np

from bundlewise.deciding.visits import visits_of
from bundlewise.domain.observations import observations
from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import Quote
from bundlewise.pricing.data import Observations
from bundlewise.store import codecs
from bundlewise.store.imported_rows import pack_imported
from bundlewise.store.imports import Packed, Place, learned

BOOKING_HOURS = 18 / 24
_GOLDEN_RATIO = 0.6180339887498949


@dataclass
class Spool:
    file: IO[bytes]
    offer: Offer
    rows: int = 0
    learned_rows: int = 0
    # The earlier chunks that are stored anew without their corrected rows, with the number of those.
    corrected: dict[Place, int] = field(default_factory=dict)
    _chunks: list[tuple[Place | None, int, list[int]]] = field(default_factory=list)

    def add(self, quotes: Sequence[Quote]) -> tuple[Sequence[Quote], Observations]:
        """Returns the rows that are learned from, and their arrays."""
        arrays = observations(self.offer, counted := learned(quotes))
        if quotes:
            self._write(None, quotes, arrays)
        self.rows, self.learned_rows = self.rows + len(quotes), self.learned_rows + len(counted)
        return counted, arrays

    def correct(self, place: Place, staying: Sequence[Quote], removed: int) -> None:
        self._write(place, staying, observations(self.offer, learned(staying)))
        self.corrected[place] = removed

    def new_chunks(self) -> Iterator[Packed]:
        return (self._read(start, sizes) for place, start, sizes in self._chunks if not place)

    def corrected_chunks(self) -> Iterator[tuple[Place, Packed]]:
        return ((place, self._read(start, sizes)) for place, start, sizes in self._chunks if place)

    def _write(self, place: Place | None, quotes: Sequence[Quote], arrays: Observations) -> None:
        parts = pack_imported(quotes), codecs.pack_arrays(arrays), self._visits(quotes)
        self._chunks.append((place, self.file.seek(0, 2), list(map(self.file.write, parts))))

    def _read(self, start: int, sizes: list[int]) -> Packed:
        self.file.seek(start)
        content, rows, visits = map(self.file.read, sizes)
        return Packed(content, rows, visits or None)

    def _visits(self, quotes: Sequence[Quote]) -> bytes:
        """Rows with a date but no time are spread over their day, or the last days' booking curve would have gaps."""
        if not (visits := visits_of(self.offer, quotes)):
            return b""
        time = visits.time + (visits.time % 1 == 0) * (np.arange(len(visits)) * _GOLDEN_RATIO % 1) * BOOKING_HOURS
        return codecs.pack_arrays(replace(visits, time=time, cancelled_at=np.maximum(visits.cancelled_at, time)))
