"""Faults, inflicted on the real processes under load. The tests run each briefly, and `make drills` at length."""

import random
import time

import httpx

from tests.support.databases import own_cluster, scratch_database
from tests.support.ledger import Ledger
from tests.support.processes import Process, eventually, new_key
from tests.support.shop import Shop, refused


def _more_trade(ledger):
    target = len(ledger.outcomes) + 100
    eventually(lambda: len(ledger.outcomes) >= target)


def kill_processes(database_url, kills):
    """Sends SIGKILL to two servers and two workers in turn, and starts each again."""
    key, chance = new_key(database_url), random.Random(0)
    with (
        Process(database_url, "serve", "--no-worker") as one,
        Process(database_url, "serve", "--no-worker") as other,
        Process(database_url, "worker") as worker,
        Process(database_url, "worker") as other_worker,
    ):
        shop = Shop(one.url, key)
        shop.put()
        with Ledger([one.url, other.url], key).trading() as ledger:
            for number in range(kills):
                _more_trade(ledger)
                victim = (one, worker, other, other_worker)[number % 4]
                eventually(lambda victim=victim: victim.url or "working" in victim.log)
                time.sleep(chance.uniform(0, 0.5))
                victim.kill()
                victim.start()
                victim.ready()
        # No one asks for this: a worker has to take over whatever a dead one held.
        eventually(lambda: shop.status()["learned"] >= len(ledger.outcomes))
        return ledger, ledger.audit(database_url)


def restart_postgresql(restarts):
    """Crashes a cluster of its own. Also returns the longest wait for a 503 while it was down, in seconds."""
    with own_cluster() as cluster, scratch_database("postgresql", cluster.url) as address:
        key, slowest = new_key(address), 0
        with Process(address, "serve") as server:
            shop = Shop(server.url, key)
            shop.put()
            with Ledger([server.url], key).trading() as ledger:
                for _ in range(restarts):
                    _more_trade(ledger)
                    cluster.crash()
                    try:
                        answer = shop.http.post("/quote", json={})
                        refused(answer, 503, "database")
                        assert answer.headers["retry-after"]
                        slowest = max(slowest, answer.elapsed.total_seconds())
                        refused(httpx.get(f"{server.url}/health/ready"), 503)
                        assert httpx.get(f"{server.url}/health/live").is_success
                    finally:
                        cluster.start()
                    eventually(lambda: httpx.get(f"{server.url}/health/ready").is_success)
                _more_trade(ledger)
            eventually(lambda: shop.status()["learned"] >= len(ledger.outcomes))
            return ledger, ledger.audit(address), slowest
