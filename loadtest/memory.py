"""Judges whether a process's memory keeps rising."""

from itertools import pairwise

# Below this many readings, a second apart, a process is still filling its caches when the run ends.
LEAST_READINGS = 300
# A rise of less than this share, from one fifth of the run to the next, is noise.
NOISE = 0.005


def fifths(readings):
    """The lowest reading in each fifth of the run. A leak raises it, and a peak, such as a full fit's, does not."""
    return [min(readings[len(readings) * i // 5 : len(readings) * (i + 1) // 5]) for i in range(5)]


def keeps_rising(readings):
    """The first fifth is the warm-up. After it, memory that levels off rises less and less, and a leak does not."""
    _, *levels = fifths(readings)
    first, middle, last = (after / before - 1 for before, after in pairwise(levels))
    return min(middle, last) > NOISE and last > first / 2
