import asyncio
import threading
from contextlib import closing
from types import SimpleNamespace

import pytest

from bundlewise.cli.shared import migrated_database
from bundlewise.db import batcher
from bundlewise.db.batcher import Batcher
from bundlewise.errors import BundlewiseError, UnavailableError


def run(service, work, scenario, prepare=list):
    async def main():
        with closing(Batcher(service.database, prepare, work)) as running:
            return await scenario(running)

    return asyncio.run(main())


def test_concurrent_writes_share_a_commit_and_a_bad_item_fails_alone(sqlite_service):
    batches = []

    def work(_, items):
        batches.append(list(items))
        return [12 // item for item in items]

    async def scenario(running):
        return await asyncio.gather(running.submit([1, 2]), running.submit([0, 3]), running.submit([4]))

    first, (failed, neighbour), last = run(sqlite_service, work, scenario)
    assert batches[0] == [1, 2, 0, 3, 4]
    assert (first, neighbour, last, type(failed)) == ([12, 6], 4, [3], BundlewiseError)


def test_an_item_that_cannot_be_prepared_fails_alone(sqlite_service):
    async def scenario(running):
        return await running.submit([1, 0, 3]), await running.submit([0])

    (first, failed, last), (alone,) = run(
        sqlite_service, lambda _, items: [-item for item in items], scenario, lambda items: [12 // i for i in items]
    )
    assert (first, last, type(failed), type(alone)) == (-12, -4, BundlewiseError, BundlewiseError)


def test_heavy_items_are_prepared_off_the_event_loop_and_keep_their_place(sqlite_service):
    def prepare(items):
        return [(12 // item, threading.current_thread() is threading.main_thread()) for item in items]

    async def scenario(running):
        return await asyncio.gather(running.submit([1]), running.submit_heavy([2, 3]), running.submit([4]))

    results = run(sqlite_service, lambda _, items: items, scenario, prepare)
    assert results == [[(12, True)], [(6, False), (4, False)], [(3, True)]]


def test_a_crowd_of_large_jobs_is_committed_in_parts_and_in_order(sqlite_service):
    jobs, commits = [range(start, start + 100) for start in range(0, 700, 100)], []

    def work(_, items):
        commits.append(len(items))
        return items

    async def scenario(running):
        return await asyncio.gather(*map(running.submit, jobs))

    assert run(sqlite_service, work, scenario) == list(map(list, jobs))
    assert commits == [300, 300, 100]


def test_the_queue_is_bounded_and_a_hung_database_gives_503s_until_it_is_back(sqlite_service, monkeypatch):
    monkeypatch.setattr(batcher, "PATIENCE_SECONDS", 0.05)
    back = threading.Event()

    async def scenario(running):
        hung = running.submit([1] * batcher.MOST_WAITING_ITEMS)
        with pytest.raises(UnavailableError, match="Too many"):
            running.submit([1])
        with pytest.raises(UnavailableError, match="not answering"):
            await hung
        with pytest.raises(UnavailableError, match="not answering"):
            running.submit([1])
        monkeypatch.undo()
        back.set()
        while True:
            try:
                return await running.submit([7])
            except UnavailableError:
                await asyncio.sleep(0.01)

    assert run(sqlite_service, lambda _, items: back.wait() and items, scenario) == [7]


def test_a_batch_in_which_all_failed_is_no_proof_that_writes_work(database_url):
    async def scenario(running):
        await running.check_writable()
        with database.write() as connection:
            connection.exec_driver_sql("DROP TABLE quotes")
        return await asyncio.gather(running.check_writable(), running.submit([0]), return_exceptions=True)

    with migrated_database(database_url) as database:
        check, _ = run(SimpleNamespace(database=database), lambda _, items: [1 // item for item in items], scenario)
    assert isinstance(check, UnavailableError)


def test_closing_waits_for_the_connection(sqlite_service):
    """A connection that is still closing when the interpreter ends crashes the process."""
    threads = []

    async def scenario(running):
        await running.submit([1])

    run(sqlite_service, lambda _, items: threads.append(threading.current_thread()) or items, scenario)
    assert not threads[0].is_alive()
