"""A hotel that keeps selling through faults, with stock, held prices, orders and a webhook, and keeps its own books."""

import itertools
import random
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from tests.support.ledger import Ledger
from tests.support.processes import eventually
from tests.support.shop import CUSTOMER, ok

NIGHTS, FEE = 5, Decimal(20)


class HotelLedger(Ledger):
    def __init__(self, urls, shop, hook):
        super().__init__(urls, shop.key, pause=0.2)
        self._shop, self._hook, self._opened = shop, hook, datetime.now(UTC)
        self.prices = defaultdict(set)  # by night and period
        self.orders = {}  # by quote id: the highest version, and what it earns
        shop.put("rooms", public_prices=True, price_hold=60)
        shop.put("switch")
        ok(shop.http.put("/webhooks/drill", json={"url": hook.url}))

    def audit_the_books(self, seconds):
        """Waits so long at most for the last webhooks."""
        http = self._shop.http
        eventually(lambda: self._undelivered() == 0, seconds)
        stored = {quote_id: ok(http.get(f"/quotes/{quote_id}")) for quote_id in self.quotes}
        status, report = self._shop.refit("rooms"), ok(http.get("/offers/rooms/report"))
        forecasts = ok(http.get("/offers/rooms/stock"))["stock"]
        periods = {call.event["data"].get("holds_until") for call in self._hook.calls}
        return {
            "quotes with stock lost": sum(stored[each]["prices"] != prices for each, prices in self.quotes.items()),
            "quotes with stock stored twice": status["quotes"] - len(self.quotes),
            "stocks without a forecast": len({night for night, _ in self.prices}) - len(forecasts),
            "held prices that moved": sum(len(each) > 1 for each in self.prices.values()),
            "orders lost": sum(stored[a].get("order", {}).get("version") != v for a, (v, _) in self.orders.items()),
            "revenue, less that of the books": float(
                Decimal(report["revenue"]) - sum(a for _, a in self.orders.values())
            ),
            "pauses announced too seldom or too often": self._unannounced(),
            "periods never announced": len({until for _, until in self.prices} - periods),
        }

    def _undelivered(self):
        """A flickering alert's event is held back on purpose."""
        deliveries = ok(self._shop.http.get("/webhooks/drill"))["deliveries"]
        pending = [each for each in deliveries if each["state"] == "pending" and not each["type"].startswith("alert")]
        return len(pending) + max(self._unannounced(), 0)

    def _unannounced(self):
        changes, before = [], {}
        while page := ok(self._shop.http.get("/offers/switch/changes", params=before))["changes"]:
            changes, before = changes + page, {"before": page[-1]["number"]}
        calls = [call for call in self._hook.calls if call.event["data"]["offer"] == "switch"]
        ids = {call.headers["webhook-id"] for call in calls}
        return sum(change["kind"] in ("paused", "resumed") for change in changes) - len(ids)

    def _trade(self, number):
        chance, clients = random.Random(number), self._clients()
        for serial in itertools.count():
            if self._stop.wait(self._pause):
                return
            night = chance.randrange(NIGHTS)
            stock = {"left": chance.randint(1, 30), "closes_at": (self._opened + timedelta(days=night + 2)).isoformat()}
            request = {"offer": "rooms", "quote_id": f"room{number}.{serial}", "covariates": CUSTOMER}
            request["products"] = {"fare": {"stock": {f"night{night}": stock}}}
            (quote,) = self._insist(chance, clients, "quote", "quotes", [request])
            self.quotes[quote["quote_id"]] = quote["prices"]
            self.prices[night, quote["holds_until"]].add(tuple(quote["prices"].items()))
            for message in self._messages(chance, quote):
                self._insist(chance, clients, "feedback", "feedback", [{"quote_id": quote["quote_id"], **message}])

    def _messages(self, chance, quote):
        """A decline, an order, or an order and its cancellation, which may come first."""
        placed = {"order": {"version": 1, "lines": {key: {} for key in quote["prices"]}}}
        match chance.randrange(3):
            case 0:
                return [{"outcomes": {next(iter(quote["prices"])): False}}]
            case 1:
                self.orders[quote["quote_id"]] = 1, sum(map(Decimal, quote["prices"].values()))
                return [placed]
        self.orders[quote["quote_id"]] = 2, FEE
        return chance.sample([placed, {"order": {"version": 2, "lines": {}, "fee": str(FEE)}}], 2)
