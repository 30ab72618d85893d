"""Named arrays as they are stored."""

import io
import zlib

import numpy as np

from bundlewise.pricing.data import Arrays, Observations
from bundlewise.pricing.stock.visits import Visits


def pack_named(arrays: Arrays) -> bytes:
    """They go column by column, since like values then stand together and compress well."""
    np.savez(file := io.BytesIO(), allow_pickle=False, **{name: np.asfortranarray(a) for name, a in arrays.items()})
    return zlib.compress(file.getvalue(), 1)


def unpack_named(packed: bytes) -> Arrays:
    return {name: np.ascontiguousarray(array) for name, array in np.load(io.BytesIO(zlib.decompress(packed))).items()}


def pack_arrays(rows: Observations | Visits) -> bytes:
    return pack_named(vars(rows))


def unpack_arrays(packed: bytes) -> Observations:
    return Observations(**unpack_named(packed))


def unpack_visits(packed: bytes) -> Visits:
    return Visits(**unpack_named(packed))
