"""Storefronts that keep trading through faults, and note what the service acknowledged."""

import itertools
import random
import threading
import time
from collections import Counter
from contextlib import contextmanager

import httpx

from bundlewise.cli.shared import migrated_database
from bundlewise.quotes import outcomes, quote_table
from tests.support.processes import http_client
from tests.support.shop import CUSTOMER, ok


class Ledger:
    def __init__(self, urls, key, pause=0.0):
        self._urls, self._key, self._pause = urls, key, pause
        self.quotes, self.outcomes, self.statuses = {}, {}, Counter()
        self._stop = threading.Event()

    @contextmanager
    def trading(self, storefronts=4):
        threads = [threading.Thread(target=self._trade, args=(number,), daemon=True) for number in range(storefronts)]
        for thread in threads:
            thread.start()
        try:
            yield self
        finally:
            self._stop.set()
            deadline = time.monotonic() + 60
            for thread in threads:
                thread.join(deadline - time.monotonic())

    def audit(self, database_url):
        """How many acknowledged quotes and outcomes are lost, and by how many the model and the report miscount."""
        with migrated_database(database_url) as database, database.read() as connection:
            stored = {
                key[1]: quote
                for key, quote in quote_table.find(connection, [(1, each) for each in self.quotes]).items()
            }
        found = {quote_id: quote.decision.prices for quote_id, quote in stored.items()}
        http = http_client(self._urls[0], self._key)
        learned, reported = (
            ok(http.post("/offers/flights/refit"))["learned"],
            ok(http.get("/offers/flights/report"))["quotes"],
        )
        return {
            "quotes lost": sum(found.get(quote_id) != prices for quote_id, prices in self.quotes.items()),
            "outcomes lost": sum(
                quote_id not in stored or outcomes.decode(stored[quote_id].outcome.bits, 1) != (bought,)
                for quote_id, bought in self.outcomes.items()
            ),
            "learned too often or too seldom": learned - len(self.outcomes),
            "reported too often or too seldom": reported - len(self.outcomes),
        }

    def _clients(self):
        return [http_client(url, self._key) for url in self._urls]

    def _trade(self, number):
        chance, clients = random.Random(number), self._clients()
        earlier = None
        for serial in itertools.count():
            if self._stop.wait(self._pause):
                return
            requests = [
                {"offer": "flights", "quote_id": f"{number}.{serial}.{i}", "covariates": CUSTOMER}
                for i in range(chance.choice([1, 20]))
            ]
            messages = []
            for quote in self._insist(chance, clients, "quote", "quotes", requests):
                self.quotes[quote["quote_id"]] = {key: round(100 * float(p)) for key, p in quote["prices"].items()}
                bought = chance.random() < 0.5
                messages.append({"quote_id": quote["quote_id"], "outcomes": dict.fromkeys(quote["prices"], bought)})
            for answer in self._insist(chance, clients, "feedback", "feedback", messages):
                self.outcomes[answer["quote_id"]] = next(iter(answer["outcomes"].values()))
            # Late repeats meet the rows that a worker is reading.
            if earlier and chance.random() < 0.2:
                self._insist(chance, clients, *chance.choice(earlier))
            earlier = [("quote", "quotes", requests), ("feedback", "feedback", messages)]

    def _insist(self, chance, clients, route, field, items):
        """Sends the same request until it is acknowledged, as a client with retries would."""
        path, body = (f"/{route}", items[0]) if len(items) == 1 else (f"/{route}/batch", {field: items})
        while True:
            try:
                answer = chance.choice(clients).post(path, json=body)
                results = answer.json().get("results", [answer.json()]) if answer.is_success else []
                status = max([answer.status_code, *(each["error"]["status"] for each in results if "error" in each)])
                self.statuses[status] += 1
                if status == 200:
                    return results
            except httpx.TransportError:
                self.statuses["no answer"] += 1
            time.sleep(0.05)
