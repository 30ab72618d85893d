"""One client in several processes, threads and event loops."""

import asyncio
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from bundlewise.client import AsyncClient, ListPrices
from bundlewise.client.senders import MOST_THREADS
from tests.support.processes import ROOT, eventually
from tests.support.shop import ok

FALLBACK = {"flights": ListPrices("EUR", {"fare": "150.00", "bag": "30.00"})}
# These run as programs of their own, since this process holds the service and must not fork.
START = """
import os, sys, time, traceback
from bundlewise.client import ListPrices
from tests.client.conftest import KINDS

url, key, kind = sys.argv[1:]

def in_children(work, names):
    children = []
    for name in names:
        if not (child := os.fork()):
            try:
                work(name)
            except BaseException:
                traceback.print_exc()
                os._exit(1)
            os._exit(0)
        children.append(child)
    assert [os.waitpid(child, 0)[1] for child in children] == [0] * len(names)
"""
QUOTES_AT_ONCE = """
pricing = KINDS[kind](url, key, retries=0, timeout=20)

def work(name):
    for number in range(20):
        assert pricing.quote(quote_id=f"{name}{number}").quote_id == f"{name}{number}"
    pricing.close()

pricing.quote()
in_children(work, "ab")
work("parent")
"""
RETRIES_IN_EACH = """
import httpx
from bundlewise.client import Client

class LosesQuotes(httpx.HTTPTransport):
    def handle_request(self, request):
        response = super().handle_request(request)
        if request.url.path == "/quote":
            response.close()
            raise httpx.ReadTimeout("lost")
        return response

fallback = {"flights": ListPrices("EUR", {"fare": 150})}
pricing = Client(url, key, retries=0, timeout=20, fallback=fallback, transport=LosesQuotes())

def work(name):
    assert pricing.quote(quote_id=name).is_fallback
    while not pricing.get_quote(name)["void"]:
        time.sleep(0.05)

pricing.quote(quote_id="parent")  # the parent's background retries are running at the fork
in_children(work, "ab")
pricing.close()
"""
AT_EXIT = """
import atexit
pricing = KINDS[kind](url, key, timeout=20)
atexit.register(lambda: pricing.quote(quote_id="last"))
"""


def run(program, shop, kind="sync"):
    subprocess.run([sys.executable, "-c", START + program, shop.url, shop.key, kind], cwd=ROOT, check=True, timeout=90)


@pytest.mark.parametrize("client_kind", ["sync", "sync, own transport", "async", "async, own transport"])
def test_forked_processes_each_get_their_own_quotes(sqlite_shop, client_kind):
    run(QUOTES_AT_ONCE, sqlite_shop, client_kind)
    assert sqlite_shop.status()["quotes"] == 61


def test_forked_processes_each_retry_in_the_background(sqlite_shop):
    run(RETRIES_IN_EACH, sqlite_shop)
    assert all(ok(sqlite_shop.http.get(f"/quotes/{name}"))["void"] for name in ("a", "b", "parent"))


def test_a_call_while_the_program_exits(sqlite_shop):
    run(AT_EXIT, sqlite_shop)
    assert sqlite_shop.status()["quotes"] == 1


def test_one_client_serves_one_event_loop_after_another(sqlite_shop, connect):
    pricing = connect(sqlite_shop.url, sqlite_shop.key, timeout=60, retries=0, fallback=FALLBACK)
    assert [pricing.quote().source for _ in range(3)] == ["learner"] * 3


@pytest.mark.parametrize("connect", ["sync", "async"], indirect=True)
def test_threads_share_a_client(sqlite_shop, connect):
    pricing, ids = connect(sqlite_shop.url, sqlite_shop.key, timeout=60, retries=0), list(map(str, range(40)))
    with ThreadPoolExecutor(8) as threads:
        assert list(threads.map(lambda each: pricing.quote(quote_id=each).quote_id, ids)) == ids


def test_background_retries_outlive_the_event_loop_that_began_them(sqlite_shop, monkeypatch):
    quote_id = sqlite_shop.quote()["quote_id"]
    pricing = AsyncClient(sqlite_shop.url, sqlite_shop.key, timeout=60, retries=0, fallback=FALLBACK)
    with monkeypatch.context() as outage:
        outage.setattr(httpx.HTTPTransport, "handle_request", lambda *_: 1 / 0)
        assert asyncio.run(pricing.void(quote_id)) is None
    assert eventually(lambda: ok(sqlite_shop.http.get(f"/quotes/{quote_id}"))["void"])
    asyncio.run(pricing.close())


def test_a_crowd_of_tasks_takes_a_bounded_number_of_threads(sqlite_shop):
    async def crowd():
        async with AsyncClient(sqlite_shop.url, sqlite_shop.key, timeout=60, retries=0) as pricing:
            quotes = await asyncio.gather(*(pricing.quote() for _ in range(2 * MOST_THREADS)))
            return quotes, [each for each in set(threading.enumerate()) - before if each.name == "bundlewise-sender"]

    before = set(threading.enumerate())
    quotes, threads = asyncio.run(crowd())
    assert len({quote.quote_id for quote in quotes}) == 2 * MOST_THREADS
    assert 0 < len(threads) <= MOST_THREADS
