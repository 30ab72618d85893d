"""Finds the times for which searches or bookings have not been heard of.

A storefront that is on its fallback for a fortnight still has visitors, and a channel whose feed has stopped still
sells. If those days counted as watched, the forecast would take the silence for a fall in demand.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from bundlewise.pricing.data import Floats, Ints
from bundlewise.pricing.stock.traffic import Gap, Span

# An ordinary gap is one that comes about once a fortnight, and has come three times, as a weekend's may.
ORDINARY_EVERY, ORDINARY_TIMES = 14, 3
# A silence is twice as long as that, and this long at least, and so many requests were due in it.
SHORTEST, REQUESTS_DUE = 1.0, 20
# A channel has a feed if it had orders on so many days of the month before. One that is silent for a month, while
# others go on, has been given up.
MONTH, DAYS_OF_A_FEED = 30, 7
ORDERS_THAT_SHOW_A_DELAY = 50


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


def stopped_feeds(time: Floats, channel: Ints, now: float, heard_until: float) -> Iterator[tuple[int, Gap]]:
    """Each silence of a channel, with its share of the orders before it. The orders are in order of time.

    `heard_until` is the time of the latest search or order of any channel.
    """
    for each in np.unique(channel).tolist():
        own = time[channel == each]
        for start, stop in find_silences(own, len(own), now):
            month = own[(own > start - MONTH) & (own <= start)]
            is_a_feed = len(np.unique(month // 1)) >= DAYS_OF_A_FEED
            # A low season is slower than the mean, so its silences must be longer.
            if is_a_feed and len(month) * (stop - start) >= REQUESTS_DUE * (start - month[0]):
                share = len(month) / np.diff(time.searchsorted([start - MONTH, start], side="right")).item()
                is_given_up = min(stop, heard_until) > start + MONTH and (share < 1 or stop >= now)
                yield each, Gap(start, start + MONTH if is_given_up else stop, share)


def late_reports(time: Floats, channel: Ints, delay: Floats, now: float) -> Iterator[tuple[int, Gap]]:
    """For each channel, the last hours, for which it is usually too early to have heard of its orders."""
    is_recent = time > now - MONTH
    for each in np.unique(channel[is_recent]).tolist():
        own = np.flatnonzero(is_recent & (channel == each))
        start = max(time[own[-1]], now - float(np.median(delay[own[-ORDERS_THAT_SHOW_A_DELAY:]])))
        yield each, Gap(start, now, len(own) / is_recent.sum())
