"""One tenant's heavy calls leave room for all others. `make bench-speed ARGS=neighbours` has the times."""

import asyncio
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack

import pytest

from bundlewise.api import turns
from bundlewise.api.routes import history, learning
from bundlewise.api.turns import Turns, in_slices
from bundlewise.db import database
from bundlewise.errors import UnavailableError
from bundlewise.quotes import log, quoting
from bundlewise.times import END_OF_TIME
from tests.support.processes import eventually
from tests.support.shop import ok

PAGE = {"items": {f"item{number}": {"list_price": 150} for number in range(200)}}


def slices_of(*batches, least_cost=1):
    """The tenant and the size of each slice, in order, when these pairs of a tenant and its items come at once."""
    shared, seen = Turns(), []

    async def send(tenant_id, items):
        async def work(some):
            seen.append((tenant_id, len(some)))
            return list(some)

        shared.note_call(tenant_id, is_small=False)
        await asyncio.sleep(0)
        assert await in_slices(shared, tenant_id, items, work, least_cost=least_cost) == {"results": items}

    async def main():
        await asyncio.gather(*(send(*each) for each in batches))

    asyncio.run(main())
    return seen


def test_slices_are_smaller_for_pages_for_wide_offers_and_in_a_crowd():
    plain = [{"quote_id": number} for number in range(1000)]
    assert slices_of((1, plain)) == [(1, 250)] * 4
    assert slices_of((1, plain), least_cost=2.5) == [(1, 100)] * 10
    assert max(size for _, size in slices_of((1, [PAGE] * 50))) == 9
    assert max(size for _, size in slices_of((1, plain), (2, plain))) == turns.SLICE_IN_A_CROWD


def test_a_tenant_with_one_batch_gets_as_many_turns_as_one_with_six():
    batch = [{}] * 10 * turns.SLICE_IN_A_CROWD
    tenants = [tenant_id for tenant_id, _ in slices_of(*[(1, batch)] * 6, (2, batch))]
    assert tenants[:30].count(2) == 10


def test_the_stored_part_of_a_batch_is_answered_when_the_database_fails_midway():
    async def work(some):
        if some[0]:
            raise UnavailableError("Away.")
        return list(some)

    results = asyncio.run(in_slices(Turns(), 1, list(range(600)), work))["results"]
    assert results[:250] == list(range(250))
    assert [each["error"]["status"] for each in results[250:]] == [503] * 350
    with pytest.raises(UnavailableError):
        asyncio.run(in_slices(Turns(), 1, [1], work))


def test_a_tenants_queue_is_bounded_and_turns_leave_nothing_behind(monkeypatch):
    monkeypatch.setattr(turns, "MOST_WAITING", 3)
    shared, usual = Turns(), sys.getswitchinterval()

    async def main():
        async with AsyncExitStack() as stack:
            await stack.enter_async_context(shared.for_a_thread(1, "import"))
            waiting = [asyncio.create_task(stack.enter_async_context(shared.for_a_thread(1, "import"))) for _ in "abc"]
            await stack.enter_async_context(shared.for_a_thread(2, "import"))
            with pytest.raises(UnavailableError, match="3 such requests"):
                await waiting.pop()
            assert all(task.cancel() for task in waiting)
            await asyncio.wait(waiting)

    asyncio.run(main())
    assert (shared._queues, sys.getswitchinterval()) == ({}, pytest.approx(usual, rel=0.02))


@pytest.mark.parametrize(
    ("module", "name", "send"),
    [
        (history.importing, "import_history", lambda shop: ok(shop.upload("fare_price,fare_bought\n100,no\n"))),
        (learning, "preview", lambda shop: shop.preview()),
    ],
    ids=["uploads", "previews"],
)
def test_others_are_served_while_eight_heavy_calls_last(sqlite_service, sqlite_shop, module, name, send, monkeypatch):
    other, begun, done, work = sqlite_service.new_shop(), [], threading.Event(), getattr(module, name)
    other.put()
    quote = other.quote()
    monkeypatch.setattr(module, name, lambda *arguments: begun.append(1) or (done.wait(60) and work(*arguments)))
    with ThreadPoolExecutor(9) as pool:
        try:
            heavy = [pool.submit(send, sqlite_shop) for _ in range(8)]
            eventually(lambda: begun)
            assert ok(other.http.get(f"/quotes/{quote['quote_id']}"))["prices"] == quote["prices"]
            assert other.quote(quote_id=quote["quote_id"]) == quote
            assert sqlite_shop.patch(paused=True)["paused"]
            assert len(begun) == 1
            heavy.append(pool.submit(send, other))
            eventually(lambda: len(begun) == 2)
        finally:
            done.set()
    assert all(each.result() for each in heavy)


def test_a_public_page_is_priced_off_the_event_loop(sqlite_shop, monkeypatch):
    threads, decide = [], quoting.decide
    monkeypatch.setattr(quoting, "decide", lambda some: threads.append(threading.current_thread().name) or decide(some))
    sqlite_shop.patch(public_prices=True, price_hold=604_800)
    quote = ok(sqlite_shop.http.post("/quote", json=PAGE))
    for path in ("/quote/batch", "/prices"):
        assert ok(sqlite_shop.http.post(path, json={"quotes": [PAGE]}))["results"][0]["items"] == quote["items"]
    assert [name.startswith("turn") for name in threads] == [True] * 3


def test_a_search_that_is_written_in_pieces_has_each_quote_once(sqlite_shop):
    made = [quote["quote_id"] for quote in sqlite_shop.quotes(320)][::-1]
    first = ok(sqlite_shop.http.post("/offers/flights/quotes/search", json={"limit": 250}))
    rest = ok(sqlite_shop.http.post("/offers/flights/quotes/search", json={"limit": 250, "cursor": first["next"]}))
    assert [quote["quote_id"] for quote in first["quotes"]] == made[:250]
    assert ([quote["quote_id"] for quote in rest["quotes"]], rest["next"]) == (made[250:], None)
    assert first["quotes"][0] == ok(sqlite_shop.http.get(f"/quotes/{made[0]}"))


def test_large_pages_are_decoded_a_few_at_a_time(sqlite_service, sqlite_shop, monkeypatch):
    monkeypatch.setattr(log, "BYTES_A_BATCH", 10_000)  # a page takes about 4,400, and a plain quote 50
    made = [quote["quote_id"] for quote in sqlite_shop.quotes(20) + sqlite_shop.quotes(7, **PAGE)]
    stored = log.QuoteLog(sqlite_service.database, sqlite_service.offer_key(sqlite_shop))
    assert [quote.quote_id for batch in stored.batches() for quote in batch] == made
    assert list(map(len, stored.batches())) == [22, 2, 2, 1]
    assert len(stored.newest(0, (END_OF_TIME, ""), None, 25)[0]) == 2


def test_a_read_that_only_waited_for_a_thread_does_not_blame_the_database(monkeypatch):
    monkeypatch.setattr(database, "PATIENCE_SECONDS", 0.5)
    done = threading.Event()

    async def main():
        return await asyncio.gather(*(database.briefly(done.wait) for _ in range(8)), return_exceptions=True)

    try:
        first, *_, last = asyncio.run(main())
    finally:
        done.set()
    assert (first.code, last.code) == ("database_unavailable", "overloaded")
