"""One tenant of a running service, with shorthands for what tests do most."""

from datetime import datetime, timedelta

import numpy as np
from scipy.special import expit

from bundlewise.offers.definition import EXAMPLE
from tests.support.processes import http_client

OFFER = EXAMPLE
CUSTOMER = {"days_ahead": 21, "business": False, "channel": "app"}
NOISE = {"fare": {"law": "logistic", "scale": 30}, "bag": {"law": "logistic", "scale": 10}}
NORMAL = {name: noise | {"law": "normal"} for name, noise in NOISE.items()}
CONFIDENCE = {"type": "confidence", "noise": NOISE}
SEAT = {"name": "seat", "list_price": 12, "min_price": 3, "max_price": 40}


def ok(response):
    assert response.is_success, response.text
    return response.json() if response.content else None


def refused(response, status, *words):
    """Checks that the answer is a problem document whose detail has these words, and returns its code."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert problem["status"] == status
    assert all(word in problem["detail"] for word in words), problem["detail"]
    return problem["code"]


class Shop:
    def __init__(self, url, key, name="shop"):
        self.url, self.key, self.name, self.http = url, key, name, http_client(url, key)
        self.random = np.random.default_rng(0)
        self._made = 0

    def put(self, name="flights", **changes):
        return ok(self.http.put(f"/offers/{name}", json=OFFER | changes))

    def patch(self, **settings):
        return ok(self.http.patch("/offers/flights", json=settings))

    def quote(self, **fields):
        return ok(self.http.post("/quote", json=self._request(fields)))

    def quotes(self, count, **fields):
        """Of varied customers. Their ids are fixed, and with them the exploration."""
        requests = [self._request({"covariates": self._someone()} | fields) for _ in range(count)]
        return self._in_batches("/quote/batch", "quotes", requests)

    def report_on(self, quote, void=False, **outcomes):
        return ok(self.http.post("/feedback", json={"quote_id": quote["quote_id"], "outcomes": outcomes, "void": void}))

    def send(self, messages):
        return self._in_batches("/feedback/batch", "feedback", messages)

    def decide(self, quotes, fare=160, bag=30):
        """What customers with logistic valuations around these centres do, as feedback messages."""
        messages = []
        for quote in quotes:
            values = {"fare": (fare, 30), "bag": (bag, 10), "seat": (12, 4), "bundle": (fare + bag, 32)}
            chances = {key: expit((values[key][0] - float(p)) / values[key][1]) for key, p in quote["prices"].items()}
            outcomes = {key: bool(self.random.random() < chance) for key, chance in chances.items()}
            lead = next(iter(outcomes))
            messages.append({"quote_id": quote["quote_id"], "outcomes": outcomes if outcomes[lead] else {lead: False}})
        return messages

    def trade(self, customers, rounds=1, **demand):
        """Quotes, reports everything and refits, in rounds. Returns the status."""
        for _ in range(rounds):
            self.send(self.decide(self.quotes(customers), **demand))
            status = self.refit()
        return status

    def refit(self, name="flights", **params):
        return ok(self.http.post(f"/offers/{name}/refit", params=params))

    def status(self, name="flights"):
        return ok(self.http.get(f"/offers/{name}/status"))

    def alerts(self):
        return [alert["code"] for alert in self.refit()["alerts"]]

    def report(self, **params):
        return ok(self.http.get("/offers/flights/report", params=params))

    def preview(self, **fields):
        return ok(self.http.post("/preview", json={"offer": "flights", "covariates": CUSTOMER} | fields))

    def chance(self, fare=150, **fields):
        return self.preview(prices={"fare": fare}, **fields)["purchase_probability"]["fare"]

    def now(self):
        return datetime.fromisoformat(ok(self.http.get("/clock"))["now"])

    def move_to(self, time):
        return ok(self.http.put("/clock", json={"now": time.isoformat()}))

    def wait(self, **span):
        """Moves the test clock forward."""
        self.move_to(self.now() + timedelta(**span))

    def upload(self, content, name="flights", **options):
        return self.http.post(f"/offers/{name}/history", content=content, params=options)

    def export(self, name="flights"):
        return self.http.get(f"/offers/{name}/history").raise_for_status().content.decode("utf-8-sig")

    def _request(self, fields):
        self._made += 1
        return {"offer": "flights", "quote_id": f"q{self._made}", "covariates": CUSTOMER} | fields

    def _someone(self):
        days, business, channel = self.random.integers([121, 2, 3]).tolist()
        return {"days_ahead": days, "business": bool(business), "channel": ("web", "app", "agent")[channel]}

    def _in_batches(self, path, field, items):
        results = []
        for start in range(0, len(items), 1000):
            results += ok(self.http.post(path, json={field: items[start : start + 1000]}))["results"]
        errors = [result["error"] for result in results if "error" in result]
        assert not errors, errors[0]
        return results


def purchases_only(messages):
    bought = [(each["quote_id"], {key: True for key, yes in each["outcomes"].items() if yes}) for each in messages]
    return [{"quote_id": quote_id, "outcomes": outcomes} for quote_id, outcomes in bought if outcomes]


def lose_money(shop):
    """Learned prices are bought a third as often as list prices are."""
    quotes = shop.quotes(1500)
    buys = [shop.random.random() < (0.6 if each["source"] == "holdout" else 0.2) for each in quotes]
    pairs = zip(quotes, buys, strict=True)
    shop.send([{"quote_id": a["quote_id"], "outcomes": dict.fromkeys(a["prices"], buys)} for a, buys in pairs])
