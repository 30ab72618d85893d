"""What one tenant's heaviest calls cost another, and what idle offers cost a worker."""

import itertools
import json
import resource
import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from http.client import HTTPConnection

import psutil

from bundlewise import accounts
from bundlewise.learning import state_table
from bundlewise.offers import editing
from bundlewise.quotes.log import usage_of
from loadtest.figures import show
from loadtest.measuring import peak_megabytes, seconds
from loadtest.seeding import AIRLINE, PLAYED, add_tenants, airline_service, learned, play
from loadtest.speed_serving import BODIES, quote_run
from tests.support.processes import Process, eventually, http_client

CALLERS, IDLE_OFFERS, DATA_LIMIT = 8, 1000, 512 * 2**20
PAGE = {f"LH{number}": {"list_price": 100 + number} for number in range(200)}


def _heaviest_calls(shop):
    """Each is a method, a path and a function from a serial number to a body."""
    extras = [{"name": f"extra{i}", "list_price": 20, "min_price": 5, "max_price": 60} for i in range(6)]
    wide = shop.client.get_offer("airline") | {"ancillaries": extras}
    shop.client.put_offer("wide", wide | {"public_prices": True, "price_hold": 3600})
    for name in ("pages", "stored", "files"):
        shop.client.put_offer(name, wide)
    plain, page = BODIES[:1000], BODIES[0] | {"offer": "pages", "items": PAGE}
    for _ in range(4):
        shop.http.post("/quote/batch", json={"quotes": [page | {"offer": "stored"}] * 500}).raise_for_status()
    rows = "".join(f"{100 + number % 97},{'no' if number % 3 else 'yes'}\n" for number in range(50_000))

    def post(path, body):
        content = json.dumps(body)
        return "POST", path, lambda _: content

    return {
        "batches of 1,000": post("/quote/batch", {"quotes": plain}),
        "batches with six extras": post("/quote/batch", {"quotes": [each | {"offer": "wide"} for each in plain]}),
        "batches of 500 pages of 200 items": post("/quote/batch", {"quotes": [page] * 500}),
        "public prices": post("/prices", {"quotes": [each | {"offer": "wide"} for each in plain]}),
        "public prices of 200 items": post("/prices", {"quotes": [page | {"offer": "wide"}] * 10}),
        "previews of 200 items": post("/preview", page),
        "public previews of 200 items": post("/preview", page | {"offer": "wide"}),
        "searches for 1,000 pages": post("/offers/stored/quotes/search", {"limit": 1000}),
        "exports of 2,000 pages": ("GET", "/offers/stored/history", lambda _: None),
        "uploads of 50,000 rows": (
            "POST",
            "/offers/files/history",
            lambda n: f"fare_price,fare_bought\n{n + 99},no\n{rows}",
        ),
    }


def _call(connection, key, method, path, body):
    connection.request(method, path, body, {"Authorization": f"Bearer {key}"})
    answer = connection.getresponse()
    while answer.read(2**20):
        pass
    return answer.status


def _connect(shop):
    return closing(HTTPConnection("127.0.0.1", shop.server.port, timeout=180))


def _neighbours_quotes(shop, key, duration):
    """The median and the longest wait in milliseconds, and how many quotes failed."""
    waits, failures, body = [], 0, json.dumps(BODIES[0])
    with _connect(shop) as connection:
        end = time.monotonic() + duration
        while time.monotonic() < end:
            time.sleep(0.02)
            started = time.perf_counter()
            failures += _call(connection, key, "POST", "/quote", body) != 200
            waits.append(1000 * (time.perf_counter() - started))
    return statistics.median(waits), max(waits), failures


def _beside(shop, call, measure):
    """The result of `measure`, and the statuses that the heavy calls got meanwhile."""
    (method, path, body), done, serial = call, threading.Event(), itertools.count()

    def keep_calling():
        statuses = []
        with _connect(shop) as connection:
            while not done.is_set():
                statuses.append(_call(connection, shop.key, method, path, body(next(serial))))
        return statuses

    with ThreadPoolExecutor(CALLERS) as pool:
        callers = [pool.submit(keep_calling) for _ in range(CALLERS)]
        try:
            result = measure()
        finally:
            done.set()
    return result, [status for caller in callers for status in caller.result()]


def _neighbours(kind, duration):
    with airline_service(kind) as shop:
        psutil.Process(shop.server.popen.pid).rlimit(resource.RLIMIT_DATA, (DATA_LIMIT,) * 2)
        (key,), calls = add_tenants(shop, 1), _heaviest_calls(shop)
        measure, failures = partial(_neighbours_quotes, shop, key, duration), 0
        with ThreadPoolExecutor(1) as pool:
            plain = pool.submit(quote_run, shop, connections=CALLERS, seconds=duration + 1)
            time.sleep(0.5)
            usual, *_ = measure()
        show("median wait beside plain quotes, ms", usual, detail=f"{plain.result().rate:,.0f} of those a second")
        for name, call in calls.items():
            (median, longest, failed), statuses = _beside(shop, call, measure)
            failures += failed + sum(status != 200 for status in statuses)
            memory = peak_megabytes(shop.server.popen.pid)
            detail = f"{median:.1f} ms, at worst {longest:.0f}; {len(statuses)} calls; {memory:.0f} MB so far"
            show(f"  times that, beside {name}", median / usual, "<=", 10, detail)
        show("calls of either tenant that failed", failures, "==", 0)
        show("peak memory of the serving process, MB", peak_megabytes(shop.server.popen.pid), "<=", 350)


def neighbours(options):
    """A tenant's quotes beside eight heavy callers of another, under a data limit of 512 MiB, SQLite"""
    _neighbours("sqlite", options.rounds)


def neighbours_postgresql(options):
    """The same on PostgreSQL"""
    _neighbours("postgresql", options.rounds)


def _idle(kind, rounds):
    with airline_service(kind) as shop:
        key = accounts.create_tenant(shop.database, "quiet")
        names = [f"offer{number}" for number in range(IDLE_OFFERS)]
        for name in names:
            editing.put_offer(shop.database, 2, name, AIRLINE.offer.as_stored(), editing.NO_ONE, usage_of)
        answer = http_client(shop.url, key).post("/quote/batch", json={"quotes": [{"offer": name} for name in names]})
        assert all("prices" in each for each in answer.json()["results"])
        with Process(shop.address, "worker") as worker:
            first_looks = seconds(
                lambda: eventually(lambda: time.sleep(1) or not state_table.with_work(shop.database), 600)
            )
            process, duration, waits = psutil.Process(worker.popen.pid), 2 * rounds, []
            before = sum(process.cpu_times()[:2])
            time.sleep(duration)
            share = (sum(process.cpu_times()[:2]) - before) / duration
            show("the worker's share of a core", share, "<=", 0.05, f"after {first_looks:.0f} s of first looks")
            for turn in range(1, rounds + 1):
                play(shop, 100, seed=turn)
                waits.append(seconds(lambda n=turn: eventually(lambda: learned(shop) >= PLAYED + 100 * n)))
            show("longest wait for an active offer to learn, s", max(waits), "<=", 2)


def idle(options):
    """A worker with 1,000 offers that each have one open quote, SQLite"""
    _idle("sqlite", options.rounds)


def idle_postgresql(options):
    """The same on PostgreSQL"""
    _idle("postgresql", options.rounds)


SECTIONS = [neighbours, neighbours_postgresql, idle, idle_postgresql]
