"""Tells whether one file repeats another, where single rows cannot be told apart."""

import numpy as np

from bundlewise.pricing.data import Ints

FEWEST_ROWS, DOUBLINGS = 20, 7
_MIXER = 0x5851F42D4C957F2D


def share_in_common(ours: Ints, theirs: Ints) -> float:
    """The share of the shorter file that the other has too, from the hashes of their rows.

    A row, or a run of rows, counts if each file has it exactly once. Chance alone gives a share of at most 1/e, however
    few kinds of row there are. Single rows show a file that was sorted anew, and long runs one with few kinds.
    """
    if len(ours) == len(theirs) > 1 and (np.sort(ours) == np.sort(theirs)).all():
        return 1.0
    share = 0.0
    for step in (2**each for each in range(DOUBLINGS)):
        if (shorter := min(len(ours), len(theirs))) < max(FEWEST_ROWS, step):
            break
        share = max(share, len(np.intersect1d(_singles(ours), _singles(theirs), assume_unique=True)) / shorter)
        ours, theirs = ((each[:-step] ^ each[:-step] >> 29) * _MIXER + each[step:] for each in (ours, theirs))
    return share


def _singles(hashes: Ints) -> Ints:
    values, counts = np.unique(hashes, return_counts=True)
    return np.asarray(values[counts == 1])
