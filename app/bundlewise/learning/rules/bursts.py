"""Notices a storefront that quotes each item of a page by itself, so that all but one look like refusals."""

from collections import Counter
from collections.abc import Sequence

from bundlewise.schemas.base import SECOND

# This covers ten of the longest pages.
QUOTES_LOOKED_AT = 2000
AT_ONCE, MANY, LEAST_VISITS = 2 * SECOND, 5, 5


def come_in_bursts(requests: Sequence[tuple[int, int | None, str, int]]) -> bool:
    """Whether most visits make many different requests. Each has its time, customer, covariates and fingerprint.

    Without a customer the covariates tell visitors apart, but only in unbroken runs, and where they seldom recur.
    """
    visits: list[tuple[int | str, set[int]]] = []
    latest: dict[int | str, tuple[int, set[int]]] = {}
    before = None
    for time, customer, covariates, fingerprint in requests:
        visitor = covariates if customer is None else customer
        last_time, asked = latest.get(visitor, (0, set()))
        if time - last_time > AT_ONCE or (customer is None and visitor != before):
            visits.append((visitor, asked := set()))
        asked.add(fingerprint)
        latest[visitor], before = (time, asked), visitor
    times_seen = Counter(visitor for visitor, _ in visits)
    bursts = sum(len(asked) >= MANY and (type(visitor) is int or times_seen[visitor] <= 2) for visitor, asked in visits)
    return bursts >= max(LEAST_VISITS, len(visits) / 2)
