"""Simulated customers of many tenants. `loadtest.traffic` sets them up, and passes their keys in LOADTEST_KEYS."""

import os
import random
import time

import numpy as np
from locust import FastHttpUser, between, task

from bundlewise.simulator.crowd import draw_crowd
from bundlewise.simulator.market import load_market

CROWD = draw_crowd(load_market("airline"), 20_000, seed=0)
KEYS = os.environ["LOADTEST_KEYS"].split()


def decide(who, quote):
    keys = list(quote["prices"])
    prices = np.full((1, 2), np.nan)
    prices[0, : len(keys)] = [100 * float(price) for price in quote["prices"].values()]
    bought = CROWD.decisions(np.array([who]), np.array([len(quote["bundled"])]), prices)[0]
    return {key: bool(answer == 1) for key, answer in zip(keys, bought, strict=False)}


class Customer(FastHttpUser):
    abstract = True
    wait_time = between(0.2, 1)

    def post(self, path, body):
        answer = self.client.post(path, json=body, headers={"Authorization": f"Bearer {self.key}"})
        return answer.json() if answer.status_code == 200 else None

    def on_start(self):
        self.key = random.choice(KEYS)


class Shopper(Customer):
    """Gets a quote, thinks, and buys or leaves."""

    weight = 9

    @task
    def shop(self):
        who = random.randrange(len(CROWD))
        if quote := self.post(
            "/quote", {"customer": f"{random.getrandbits(64):x}", "covariates": CROWD.covariates[who]}
        ):
            time.sleep(random.uniform(0.2, 2))
            self.post("/feedback", {"quote_id": quote["quote_id"], "outcomes": decide(who, quote)})


class Browser(Customer):
    """Sees a page of ten results, looks at one, and the storefront voids the rest."""

    @task
    def browse(self):
        who = random.randrange(len(CROWD))
        if page := self.post("/quote/batch", {"quotes": [{"covariates": CROWD.covariates[who]}] * 10}):
            time.sleep(random.uniform(1, 3))
            seen, *unseen = page["results"]
            messages = [{"quote_id": quote["quote_id"], "void": True} for quote in unseen]
            self.post(
                "/feedback/batch",
                {"feedback": [{"quote_id": seen["quote_id"], "outcomes": decide(who, seen)}, *messages]},
            )
