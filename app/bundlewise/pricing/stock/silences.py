"""Tells a spell in which requests did not reach us from one in which no one asked. Times are in days.

A storefront that is on its fallback for a fortnight still has visitors. If those days counted as watched, the forecast
would take the silence for a fall in demand.
"""

from collections.abc import Iterable

import numpy as np

from bundlewise.pricing.data import Floats

Span = tuple[float, float]

# An ordinary gap is one that comes about once a fortnight, and has come three times, as a weekend's may.
ORDINARY_EVERY, ORDINARY_TIMES = 14, 3
# A silence is twice as long as that, and this long at least, and so many requests were due in it.
SHORTEST, REQUESTS_DUE = 1.0, 20


def find_silences(times: Floats, requests: int, now: float) -> list[Span]:
    """`times` are in order, and stand for so many requests. One that goes on until now comes last."""
    gaps = np.diff(times, append=max(now, times[-1]))
    rank = max(ORDINARY_TIMES, round(gaps.sum() / ORDINARY_EVERY))
    if len(gaps) <= rank:
        return []
    ordinary = np.sort(gaps)[-rank]
    is_long = gaps > max(2 * ordinary, SHORTEST)
    is_silence = is_long & (gaps * requests >= REQUESTS_DUE * gaps[~is_long].sum())
    return list(zip(times[is_silence].tolist(), (times + gaps)[is_silence].tolist(), strict=True))


def without(span: Span, gaps: Iterable[Span]) -> list[Span]:
    """The parts of the span that are in none of the gaps."""
    (reached, end), parts = span, []
    for start, stop in sorted(gaps):
        parts.append((reached, min(start, end)))
        reached = max(reached, stop)
    return [(start, stop) for start, stop in [*parts, (reached, end)] if start <= stop]
