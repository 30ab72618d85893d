"""Plays a season day by day, with a seller who charges list prices or one who asks the service."""

from collections.abc import Callable
from datetime import timedelta
from typing import Any

import numpy as np

from bundlewise.client import Client, Quote
from bundlewise.pricing.data import Bools, Floats, Ints
from bundlewise.simulator.season import Season, Shown
from bundlewise.simulator.storefront import all_well

AT_A_TIME = 40


class ListSeller:
    def __init__(self, season: Season) -> None:
        self.season = season

    def begin_day(self, day: float, cancelled: Ints) -> None:
        pass

    def quote(self, visitors: Ints, left: Floats) -> Shown:
        add_on = np.full(len(visitors), float(self.season.offer["ancillaries"][0]["list_price"]))
        return Shown(add_on < 0, self.season.list_prices[visitors], add_on)

    def tell(self, item: Ints, takes: Bools, too_late: Bools) -> None:
        pass


class ServiceSeller(ListSeller):
    """The service must be on a test clock. The season begins on its next Monday."""

    def __init__(self, season: Season, client: Client, offer: str, *, run: str) -> None:
        super().__init__(season)
        self._client, self._offer, self._run, self._quotes = client, offer, run, list[Quote]()
        self._lead, self._add_on = season.offer["focal"]["name"], season.offer["ancillaries"][0]["name"]
        now = client.clock()
        self._start = now.replace(hour=0, minute=0, second=0, microsecond=0) + timedelta(days=7 - now.weekday())

    def begin_day(self, day: float, cancelled: Ints) -> None:
        self._report([{"quote_id": f"{self._run}.{visitor}", "refunded": True} for visitor in cancelled])
        self._client.move_clock(self._start + timedelta(days=day))
        self._client.refit(self._offer)

    def quote(self, visitors: Ints, left: Floats) -> Shown:
        season = self.season
        self._client.move_clock(self._start + timedelta(days=season.day[visitors[0]]))
        self._quotes = quotes = all_well(self._client.quote_batch([self._request(each, left) for each in visitors]))
        shown = [each.items or {season.items[0]: each.prices[each.lead]} if each.prices else {} for each in quotes]
        leads = np.array([[float(each.get(name, np.inf)) for name in season.items] for each in shown])
        add_on, quantity = [float(each.prices.get(self._add_on, 0)) for each in quotes], season.quantity[visitors]
        return Shown(np.array([bool(each.bundled) for each in quotes]), leads / quantity[:, None], add_on / quantity)

    def tell(self, item: Ints, takes: Bools, too_late: Bools) -> None:
        """A quote whose items were all taken by others of its batch is void, since no one could decide on it."""
        messages = []
        for quote, chosen, took, is_void in zip(self._quotes, item.tolist(), takes.tolist(), too_late, strict=True):
            if quote.prices:
                told: dict[str, Any] = {"void": True} if is_void else {"outcomes": {quote.lead: False}}
                if chosen >= 0:
                    name = self.season.items[chosen] if quote.items else None
                    told = {"outcomes": {key: took or key == quote.lead for key in quote.prices}, "item": name}
                messages.append({"quote_id": quote.quote_id, **told})
        self._report(messages)

    def _request(self, visitor: int, left: Floats) -> dict[str, Any]:
        season, quantity = self.season, {"quantity": int(self.season.quantity[visitor])}
        items = {name: self._item(visitor, number, left) for number, name in enumerate(season.items)}
        products = {self._lead: quantity if len(items) > 1 else quantity | items.popitem()[1], self._add_on: quantity}
        covariates = {name: column[visitor].item() for name, column in season.covariates.items()}
        request = {"offer": self._offer, "quote_id": f"{self._run}.{visitor}", "covariates": covariates}
        return request | {"products": products, "items": items or None}

    def _item(self, visitor: int, number: int, left: Floats) -> dict[str, Any]:
        season, stock = self.season, {}
        for each in season.first_stock[visitor, number] + np.arange(season.nights[visitor]):
            if np.isfinite(left[each]):
                closes_at = self._start + timedelta(minutes=round(1440 * season.closes_on[each]))
                own = {"left": int(left[each]), "closes_at": closes_at, "units": int(season.units[visitor])}
                stock[f"{season.items[number]}/{closes_at.date()}"] = own
        return {"list_price": float(season.list_prices[visitor, number]), "stock": stock or None}

    def _report(self, messages: list[dict[str, Any]]) -> None:
        for start in range(0, len(messages), 1000):
            all_well(self._client.feedback_batch(messages[start : start + 1000]))


def play(
    seller: ListSeller, seed: int, visitors: int | None = None, on_day: Callable[[int], object] = lambda _: None
) -> float:
    """The profit from all visitors, or from those of the first so many who are settled. `on_day` gets their number."""
    season, profit = seller.season, 0.0
    days, luck, left = season.day[:visitors], season.luck(seed), season.capacity.copy()
    booked, is_settled = np.full(len(days), -1), season.settled(len(days))
    for today in np.split(np.arange(len(days)), np.flatnonzero(np.diff(days // 1)) + 1):
        cancelled = np.flatnonzero((booked >= 0) & (season.cancels_on[:visitors] <= days[today[0]]))
        left += season.used(cancelled, booked[cancelled])
        booked[cancelled] = -1
        seller.begin_day(days[today[0]], cancelled)
        for some in np.array_split(today, -(-len(today) // AT_A_TIME)):
            shown = seller.quote(some, left)
            booked[some], takes, too_late = _sell(season, some, shown, luck[some], left)
            seller.tell(booked[some], takes, too_late)
            profit += season.profit(some, shown, np.where(is_settled[some], booked[some], -1), takes)
        on_day(int(today[-1]) + 1)
    return profit


def _sell(season: Season, visitors: Ints, shown: Shown, luck: Floats, left: Floats) -> tuple[Any, ...]:
    """Sells in order of arrival, and takes from `left`. The last array marks those who found nothing in stock."""
    on_sale = shown._replace(leads=np.where(season.in_stock(visitors, left), shown.leads, np.inf))
    item, takes = season.choices(visitors, on_sale, luck)
    if ((used := season.used(visitors[item >= 0], item[item >= 0])) <= left).all():
        left -= used
        return item, takes, np.isinf(on_sale.leads).all(axis=1)
    halves = np.array_split(np.arange(len(visitors)), 2)
    sold = [_sell(season, visitors[each], shown.of(each), luck[each], left) for each in halves]
    return tuple(map(np.concatenate, zip(*sold, strict=True)))
