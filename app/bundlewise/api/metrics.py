"""Prometheus metrics. They hold no names, since they are for the operator, and cover all tenants."""

import asyncio
import os
from collections import Counter as Tally
from collections.abc import Awaitable, Iterator
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric, SummaryMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from bundlewise.db.database import Database, briefly
from bundlewise.errors import UnavailableError
from bundlewise.learning import state_table
from bundlewise.learning.status import ALERTS
from bundlewise.times import SECOND

BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)


class Metrics:
    def __init__(self, database: Database) -> None:
        self._database, self._registry = database, CollectorRegistry()
        # With several processes the values live in shared files, and are collected from there.
        shared = "PROMETHEUS_MULTIPROC_DIR" in os.environ
        if shared:
            MultiProcessCollector(self._registry)  # type: ignore[no-untyped-call]
        own = None if shared else self._registry
        latency = Histogram(
            "bundlewise_request_seconds", "Time to answer.", ["route", "status"], registry=own, buckets=BUCKETS
        )
        quotes = Counter("bundlewise_quotes", "Quotes answered.", ["strategy", "source"], registry=own)
        self.latency, self.quotes = cache(latency.labels), cache(quotes.labels)

    async def text(self, readiness_check: Awaitable[None]) -> bytes:
        is_ready, offers = await asyncio.gather(_passes(readiness_check), self._offers())
        return generate_latest(self._registry) + generate_latest(_Learning(offers, is_ready, self._database.now()))

    async def _offers(self) -> list[state_table.Health] | None:
        try:
            return await briefly(state_table.health, self._database)
        except UnavailableError:
            return None


async def _passes(check: Awaitable[None]) -> bool:
    try:
        await check
    except UnavailableError:
        return False
    return True


class _Learning(Collector):
    """Read from the database, so that every replica reports on every worker."""

    def __init__(self, offers: list[state_table.Health] | None, is_ready: bool, now: int) -> None:
        self._offers, self._is_ready, self._now = offers, is_ready, now

    def collect(self) -> Iterator[Metric]:
        offers = self._offers
        yield GaugeMetricFamily("bundlewise_database_up", "Whether the database answers.", offers is not None)
        yield GaugeMetricFamily("bundlewise_ready", "Whether /health/ready passes.", self._is_ready)
        if offers is None:
            return
        oldest = [each.oldest_unread_at for each in offers]
        fits, seconds = sum(each.fits for each in offers), sum(each.fit_seconds for each in offers)
        failures = sum(each.fit_failures for each in offers)
        lag = max((self._now - time for time in oldest if time is not None), default=0) / SECOND
        yield GaugeMetricFamily("bundlewise_learning_lag_seconds", "Age of the oldest unread quote.", lag)
        yield SummaryMetricFamily("bundlewise_fit_seconds", "Time spent on fits.", fits, seconds)
        yield CounterMetricFamily("bundlewise_fit_failures", "Fits that were not published.", failures)
        raised: Tally[str] = Tally()
        by_offer = GaugeMetricFamily(
            "bundlewise_offer_alert", "1 for each alert that is raised.", labels=["tenant_id", "offer_id", "code"]
        )
        for offer in offers:
            for code in [*offer.alerts, *["no_worker"] * offer.is_neglected]:
                raised[code] += 1
                by_offer.add_metric([str(offer.tenant_id), str(offer.offer_id), code], 1)
        yield by_offer
        gauge = GaugeMetricFamily("bundlewise_alerts", "Offers that have each alert.", labels=["code"])
        for code in ALERTS:
            gauge.add_metric([code], raised[code])
        yield gauge
