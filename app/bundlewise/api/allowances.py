"""Rate limits."""

import time

from bundlewise.errors import RateLimitedError


class Allowances:
    """A token bucket for each tenant, which holds one second's worth."""

    def __init__(self, unit: str, remedy: str) -> None:
        self._unit, self._remedy = unit, remedy
        self._buckets: dict[int, tuple[float, float]] = {}

    def spend(self, tenant_id: int, rate: float, count: int = 1) -> None:
        """A batch may overdraw the bucket, or else one that is larger than the rate would never pass."""
        now, full = time.monotonic(), max(rate, 1.0)
        allowance, then = self._buckets.get(tenant_id, (full, now))
        allowance = min(allowance + (now - then) * rate, full)
        if allowance < 1:
            raise RateLimitedError(f"This tenant is limited to {rate:g} {self._unit} a second. {self._remedy}")
        self._buckets[tenant_id] = (allowance - count, now)
