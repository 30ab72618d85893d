"""Whether learning keeps up with serving. Every quote has a customer."""

import itertools
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np
import orjson
import sqlalchemy as sa

from bundlewise.db import tables
from bundlewise.db.database import real_time
from bundlewise.simulator.crowd import draw_crowd
from bundlewise.times import SECOND
from loadtest.figures import show
from loadtest.measuring import seconds
from loadtest.seeding import AIRLINE, airline_service, forget_learning, learned, stored_bytes
from tests.support.databases import KINDS
from tests.support.processes import Process, http_client

BACKLOG, BATCH, CROWD, LOAD_SECONDS = 150_000, 1000, 10_000, 120


@lru_cache(maxsize=2)
def _crowd(number):
    return draw_crowd(AIRLINE, CROWD, seed=10 + number)


def trade(http, run, start):
    """A batch of quotes and their feedback. Returns the time that the two calls took, without the storefront's own."""
    crowd, who, took = _crowd(start // CROWD), np.arange(start, start + BATCH) % CROWD, []

    def call(path, field, items):
        content, started = orjson.dumps({field: items}), time.perf_counter()
        answer = http.post(path, content=content).raise_for_status()
        took.append(time.perf_counter() - started)
        return orjson.loads(answer.content)["results"]

    labels = [f"{run}.{number}" for number in range(start, start + BATCH)]
    requests = [
        {"quote_id": label, "customer": label, "covariates": crowd.covariates[each]}
        for label, each in zip(labels, who.tolist(), strict=True)
    ]
    shown = [quote["prices"] for quote in call("/quote/batch", "quotes", requests)]
    prices = np.array([[100 * float(price) for price in (*each.values(), "nan")][:2] for each in shown])
    bought = crowd.decisions(who, np.array([int("bundle" in each) for each in shown]), prices).tolist()
    messages = [
        {"quote_id": label, "outcomes": {key: yes == 1 for key, yes in zip(keys, answers, strict=False) if yes >= 0}}
        for label, keys, answers in zip(labels, shown, bought, strict=True)
    ]
    call("/feedback/batch", "feedback", messages)
    return sum(took)


def _cost_a_quote(shop):
    """Of learning all that waits."""
    before = learned(shop)
    took = seconds(lambda: shop.http.post("/offers/airline/refit", timeout=3600).raise_for_status())
    assert not shop.client.status("airline")["waiting"]
    return took / (learned(shop) - before)


def _without_vacuum(shop):
    settings = "autovacuum_enabled = off, toast.autovacuum_enabled = off"
    with shop.database.write() as connection:
        for name in tables.metadata.tables:
            connection.exec_driver_sql(f"ALTER TABLE {name} SET ({settings})")


def _spread_out(shop, seconds_apart):
    """Moves the backlog into the past, and has the learner start from the beginning."""
    number = sa.cast(sa.func.substr(tables.quotes.c.quote_id, 3), sa.BigInteger)
    made = real_time() - (BACKLOG + 1000 - number) * seconds_apart * SECOND
    with shop.database.write() as connection:
        moved = tables.quotes.update().where(tables.quotes.c.quote_id.startswith("b."))
        connection.execute(moved.values(created_at=made, expires_at=made + 1800 * SECOND))
    forget_learning(shop)


def _backlog(kind, count=BACKLOG, seconds_apart=None):
    """For each quote: the seconds to learn it and to serve it, and the bytes."""
    with airline_service(kind) as shop:
        size = 0
        if not shop.database.is_sqlite:
            _without_vacuum(shop)
            size = stored_bytes(shop)
        serving = sum(trade(shop.http, "b", start) for start in range(0, count, BATCH)) / count
        if seconds_apart:
            _spread_out(shop, seconds_apart)
        return _cost_a_quote(shop), serving, size and (stored_bytes(shop) - size) / count


def backlog(options):
    """Learning a backlog of 150,000 quotes"""
    for kind in KINDS:
        rounds = np.array([(_backlog(kind), _backlog(kind, seconds_apart=30)) for _ in range(options.rounds)])
        (cost, serving, size), _ = np.median(rounds, axis=0)
        # Each cost is taken over the serving time of its own run, since the machine's speed changes between runs.
        ratio, when_sparse = np.median(rounds[..., 0] / rounds[..., 1], axis=0)
        detail = f"{1e6 * cost:.0f} against {1e6 * serving:.0f} µs a quote"
        show(f"{kind}, over the time of its quotes and feedback", ratio, "<=", 0.6, detail)
        show("  with quotes half a minute apart, times that", when_sparse / ratio, "<=", 1.5)
        if size:
            show("  bytes a quote in all tables, before any vacuum", size, "<=", 850)


def long_backlog(_options):
    """Learning a backlog ten times as long"""
    for kind in KINDS:
        (short, short_serving, _), (cost, serving, _) = _backlog(kind), _backlog(kind, 10 * BACKLOG)
        detail = f"{1e6 * cost:.0f} against {1e6 * serving:.0f} µs a quote"
        show(f"{kind}, times the ratio for 150,000", cost / serving / (short / short_serving), "<=", 1.5, detail)


def _lags_under_load(shop):
    """Each second, the age of the oldest answered quote that the model does not rest on. And the customers served."""
    starts, answered_at, lags = itertools.count(0, BATCH), [], []
    before, deadline = learned(shop), time.monotonic() + LOAD_SECONDS

    def storefront():
        http = http_client(shop.url, shop.key)
        while time.monotonic() < deadline:
            trade(http, "l", next(starts))
            answered_at.append(time.monotonic())

    with Process(shop.address, "worker"), ThreadPoolExecutor() as pool:
        storefronts = [pool.submit(storefront) for _ in range(2)]
        while time.sleep(1) or time.monotonic() < deadline:
            unlearned = answered_at[(learned(shop) - before) // BATCH :]
            lags.append(time.monotonic() - unlearned[0] if unlearned else 0)
        for each in storefronts:
            each.result()
    return lags, BATCH * len(answered_at)


def lag(_options):
    """The worker's lag, while one process serves batches at full load for two minutes"""
    for kind in KINDS:
        with airline_service(kind) as shop:
            lags, customers = _lags_under_load(shop)
        # A full fit holds up the rest for a few seconds, so single lags say little.
        medians = [statistics.median(quarter) for quarter in np.array_split(lags, 4)]
        detail = (
            f"medians {', '.join(f'{each:.1f}' for each in medians)}; longest {max(lags):.1f}; "
            f"{customers / LOAD_SECONDS:,.0f} customers a second"
        )
        show(f"{kind}, growth from the first quarter to the last, s", medians[-1] - medians[0], "<=", 0.5, detail)


SECTIONS = [backlog, long_backlog, lag]
