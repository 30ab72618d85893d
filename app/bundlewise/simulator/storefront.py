"""Plays a market against the real service over HTTP, with a storefront that has the market's habits."""

import heapq
import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from bundlewise.client import ApiError, Client, Quote
from bundlewise.pricing.data import Floats, Ints
from bundlewise.simulator.crowd import Crowd
from bundlewise.simulator.market import Market

T = TypeVar("T")
REFIT_EVERY = 100
# A window that is counted in customers has to last this long on the service's clock.
WINDOW_SECONDS = 2.0


@dataclass(frozen=True)
class Played:
    """The plan that each customer was shown, in minor units."""

    subset: Ints
    prices: Floats
    item_prices: Floats | None  # None without pages


def create_offer(client: Client, market: Market, **settings: Any) -> str:
    window = {} if market.storefront.window is None else {"feedback_window": WINDOW_SECONDS}
    return put_under_a_new_name(client, market.name, market.offer.model_dump(mode="json") | window | settings)


def put_under_a_new_name(client: Client, like: str, definition: dict[str, Any]) -> str:
    """No real offer must learn from simulated customers."""
    taken = {offer["name"] for offer in client.list_offers()}
    stem = "".join(letter if letter.isalnum() else "_" for letter in like)[:100] or "market"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    client.put_offer(name := next(name for name in names if name not in taken), definition)
    return name


class Storefront:
    """`run` names this run's quotes and customers. `refits` has the service learn after every round."""

    def __init__(self, client: Client, offer: str, crowd: Crowd, seed: int, *, run: str, refits: bool = True) -> None:
        self._client, self._offer, self._crowd, self._run, self._refits = client, offer, crowd, run, refits
        self._habits = crowd.market.storefront
        self._names = [product.name for product in crowd.market.offer.products]
        self._random = np.random.default_rng([seed, 2])
        self._mail: list[tuple[int, int, dict[str, Any]]] = []  # by the customer number at which it is due
        self._serial = itertools.count()
        prices = np.full((len(crowd), len(self._names)), np.nan)
        self.played = Played(np.zeros(len(crowd), dtype=int), prices, crowd.no_item_prices())

    def play(self, on_round: Callable[[int], object] = lambda _: None, round_size: int = REFIT_EVERY) -> Played:
        """`on_round` receives the number of customers so far."""
        for start in range(0, len(self._crowd), round_size):
            began = time.monotonic()
            who = np.arange(start, min(start + round_size, len(self._crowd)))
            self._serve(who)
            self._deliver(until=int(who[-1]))
            if self._refits:
                self._client.refit(self._offer)
            on_round(int(who[-1]) + 1)
            if self._habits.window:
                time.sleep(max(0.0, began + WINDOW_SECONDS * len(who) / self._habits.window - time.monotonic()))
        return self.played

    def _serve(self, who: Ints) -> None:
        requests, last = [], []
        for customer in who.tolist():
            request = self._request(customer)
            # A customer who searches again decides on the last answer, and the storefront reports only on that.
            for search in itertools.takewhile(lambda _: self._happens(self._habits.searches_again), range(3)):
                requests.append(request | {"quote_id": f"{request['quote_id']}.{search}"})
            last.append(len(requests))
            requests.append(request)
        answers = all_well(self._client.quote_batch(requests))
        quotes = [answers[index] for index in last]
        money = self._crowd.market.offer.money
        for customer, quote in zip(who, quotes, strict=True):
            self.played.subset[customer] = sum(1 << self._names.index(name) - 1 for name in quote.bundled)
            for key, column in self._columns(quote):
                self.played.prices[customer, column] = money.to_minor(quote.prices[key])
        item_prices, items = None, [dict[str, str]()] * len(who)
        if (pages := self._crowd.pages) and self.played.item_prices is not None:
            self.played.item_prices[who] = [[money.to_minor(price) for price in each.items.values()] for each in quotes]
            item_prices, ids = self.played.item_prices[who], pages.ids
            items = [{"item": ids[index]} for index in pages.favourites(who, item_prices)[0]]
        decisions = self._crowd.decisions(who, self.played.subset[who], self.played.prices[who], item_prices).tolist()
        for customer, quote, bought, item in zip(who.tolist(), quotes, decisions, items, strict=True):
            outcomes = {key: bought[column] == 1 for key, column in self._columns(quote) if bought[column] >= 0}
            self._post(customer, quote, outcomes, item)

    def _request(self, customer: int) -> dict[str, Any]:
        label = f"{self._run}.{customer}"
        request: dict[str, Any] = {
            "offer": self._offer,
            "quote_id": label,
            "covariates": self._crowd.covariates[customer],
        }
        request |= self._crowd.request(customer)
        if self._habits.searches_again:
            request["customer"] = label
        return request

    def _columns(self, quote: Quote) -> Iterator[tuple[str, int]]:
        yield quote.lead, 0
        yield from ((name, self._names.index(name)) for name in quote.add_ons)

    def _post(self, customer: int, quote: Quote, outcomes: dict[str, bool], item: dict[str, str]) -> None:
        habits, outage = self._habits, self._habits.outage
        if habits.reports == "purchases":
            outcomes = {key: True for key, bought in outcomes.items() if bought}
        if not outcomes or self._happens(habits.lost) or (outage and 0 <= customer - outage.after < outage.customers):
            return
        due = customer + (habits.purchase_delay if outcomes[quote.lead] else habits.decline_delay)
        message = {"quote_id": quote.quote_id, "outcomes": outcomes} | (item if outcomes[quote.lead] else {})
        heapq.heappush(self._mail, (due, next(self._serial), message))
        if outcomes[quote.lead] and self._crowd.cancels[customer]:
            cancellation = {"quote_id": quote.quote_id, "refunded": True}
            heapq.heappush(self._mail, (customer + habits.cancellation_delay, next(self._serial), cancellation))
        if self._happens(habits.repeated):
            heapq.heappush(self._mail, (due + int(self._random.integers(1000)), next(self._serial), message))

    def _deliver(self, until: int) -> None:
        while self._mail and self._mail[0][0] <= until:
            due: list[dict[str, Any]] = []
            while self._mail and self._mail[0][0] <= until and len(due) < 1000:
                due.append(heapq.heappop(self._mail)[2])
            all_well(self._client.feedback_batch(due))

    def _happens(self, chance: float) -> bool:
        return chance > 0 and self._random.random() < chance


def all_well(results: list[T | ApiError]) -> list[T]:
    for result in results:
        if isinstance(result, ApiError):
            raise result
    return results  # type: ignore[return-value]
