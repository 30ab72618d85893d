"""Faults of every kind, in a seeded order, against two replicas and two workers that are under load.

The seed fixes each fault's kind and size. What it meets depends on the timing of the processes.
"""

import random
import re
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import httpx

from loadtest.hotel_ledger import HotelLedger
from tests.support.databases import own_cluster, read_only, scratch_database
from tests.support.ledger import Ledger
from tests.support.processes import Process, eventually, http_client, new_key
from tests.support.receiver import receiver
from tests.support.relay import Fault, message_ends, relay_to
from tests.support.shop import OFFER, Shop

RECOVERY_SECONDS = 30
# A silence puts a connection out of use for seconds. With many more, the service would do too little to be tested.
SHARES = {"cut": 450, "delay": 400, "silence": 100, "kill": 20, "read-only": 20, "restart": 10}
MEAN_SECONDS_BETWEEN_FAULTS = 0.15
_LOGGED_FAULT = re.compile(r".*(?:Traceback|(?:request|write|learning|fit|solve|webhooks)_failed|not_loaded).*")
_ADMIN_CALLS = (
    ("GET", "/offers/flights/status", None),
    ("GET", "/offers/flights/report", None),
    ("GET", "/health/ready", None),
    ("GET", "/metrics", None),
    ("PATCH", "/offers/flights", {"paused": False}),
    ("PUT", "/offers/flights", OFFER),
    ("PATCH", "/offers/switch", {"paused": True}),
    ("PATCH", "/offers/switch", {"paused": False}),
    ("GET", "/offers/rooms/stock", None),
    ("POST", "/offers/flights/refit", None),
)


class Result(NamedTuple):
    faults: Counter
    seconds: float
    recovery: float
    ledger: Ledger
    hotel: HotelLedger
    audit: dict
    admin_statuses: Counter
    logged_faults: list

    @property
    def wrong_answers(self):
        answers = self.ledger.statuses + self.hotel.statuses + self.admin_statuses
        return sum(count for status, count in answers.items() if status not in (200, 503, "no answer"))


def inflict_random_faults(count, seed):
    chance = random.Random(seed)
    kinds = chance.choices(list(SHARES), list(SHARES.values()), k=count)
    with ExitStack() as stack:
        cluster = stack.enter_context(own_cluster())
        address = stack.enter_context(scratch_database("postgresql", cluster.url))
        key, relay = new_key(address), stack.enter_context(relay_to(address))
        commands = [("serve", "--no-worker")] * 2 + [("worker",)] * 2
        started = [Process(relay.address, *each, webhook_hosts="127.0.0.1") for each in commands]
        processes = [stack.enter_context(each) for each in started]
        urls = [process.url for process in processes[:2]]
        shop = Shop(urls[0], key)
        shop.put()
        hotel = HotelLedger(urls, shop, stack.enter_context(receiver(500, 500)))
        eventually(lambda: all("working" in worker.log for worker in processes[2:]))
        stack.enter_context(_repeating(lambda: _restart_the_dead(processes)))
        admin = _Admin(urls, key, seed)
        with Ledger(urls, key, pause=0.05).trading(storefronts=8) as ledger, hotel.trading(2), _repeating(admin.call):
            began = time.monotonic()
            for kind in kinds:
                time.sleep(chance.expovariate(1 / MEAN_SECONDS_BETWEEN_FAULTS))
                _inflict(kind, random.Random(chance.random()), relay, cluster, address, processes)
            ended = time.monotonic()
        # No one asks for a refit from here on: the workers have to get there by themselves.
        eventually(lambda: _has_recovered(urls, shop, ledger), seconds=4 * RECOVERY_SECONDS)
        recovery = time.monotonic() - ended
        logged = [line for process in processes for line in _LOGGED_FAULT.findall(process.log)]
        audit = ledger.audit(address) | hotel.audit_the_books(4 * RECOVERY_SECONDS)
        return Result(Counter(kinds), ended - began, recovery, ledger, hotel, audit, admin.statuses, logged)


def _inflict(kind, chance, relay, cluster, address, processes):
    if kind == "kill":
        chance.choice(processes).popen.kill()
    elif kind == "restart":
        cluster.crash()
        cluster.start()
    elif kind == "read-only":
        with read_only(address):
            time.sleep(chance.uniform(0.1, 1.5))
    else:
        # One delay in twenty outlasts the service's patience, so what it held back arrives after a retry.
        seconds = chance.uniform(4, 12) if chance.random() < 0.05 else chance.expovariate(1 / 0.2)
        if not relay.arm(Fault(kind, _somewhere(chance), seconds)).wait(RECOVERY_SECONDS):
            raise AssertionError(f"the service has sent the database nothing for {RECOVERY_SECONDS} seconds")


def _somewhere(chance):
    """In one of the next few pieces, either way: at any byte, or between two messages."""
    to_pass = iter(range(chance.randrange(8)))

    def place(piece, _for_server):
        if next(to_pass, None) is not None:
            return None
        return chance.choice(message_ends(piece)) if chance.random() < 0.5 else chance.randrange(len(piece))

    return place


def _restart_the_dead(processes):
    """As Compose would. A process that starts while the database is away exits too."""
    for process in processes:
        if process.popen.poll() is not None:
            process.start()


def _has_recovered(urls, shop, ledger):
    is_ready = all(httpx.get(f"{url}/health/ready", trust_env=False).is_success for url in urls)
    return is_ready and shop.http.get("/offers/flights/status").json().get("learned", -1) >= len(ledger.outcomes)


class _Admin:
    def __init__(self, urls, key, seed):
        self._clients, self._chance = [http_client(url, key) for url in urls], random.Random(seed)
        self.statuses = Counter()

    def call(self):
        method, path, body = self._chance.choice(_ADMIN_CALLS)
        try:
            self.statuses[self._chance.choice(self._clients).request(method, path, json=body).status_code] += 1
        except httpx.TransportError:
            self.statuses["no answer"] += 1


@contextmanager
def _repeating(action):
    done = threading.Event()

    def repeat():
        while not done.wait(0.2):
            action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
