"""Sellers who publish one rate for each stock, and whose guests mostly book where only orders are reported."""

from datetime import timedelta
from typing import Any

import numpy as np

from bundlewise.client import Client
from bundlewise.pricing.data import Bools, Floats, Ints
from bundlewise.simulator.season import Season, Shown
from bundlewise.simulator.sellers import ListSeller, ServiceSeller
from bundlewise.simulator.storefront import all_well

PUBLIC = {"public_prices": True, "price_hold": 86_400}


class ListRates(ListSeller):
    def quote(self, visitors: Ints, left: Floats) -> Shown:
        return _at_rates(self.season, visitors, self.season.rows[1], self.season.offer["ancillaries"][0]["list_price"])


class RateSeller(ServiceSeller):
    """The share `on_sites` of the visitors use booking sites. The rest search on the seller's own, and get quotes."""

    def __init__(self, season: Season, client: Client, offer: str, *, run: str, on_sites: float) -> None:
        super().__init__(season, client, offer, run=run)
        self._is_on_a_site = np.random.default_rng(1).random(len(season.day)) < on_sites
        kinds, listed = season.rows
        self.rates, self._add_on_price = listed.copy(), 0.0
        rows = {
            f"s{each}": {
                "kind": season.items[kinds[each]],
                "closes_at": self._start + timedelta(days=season.closes_on[each]),
                "capacity": int(season.capacity[each]),
                "list_price": listed[each],
            }
            for each in np.flatnonzero(listed)
        }
        client.patch_stock(offer, rows)

    def begin_day(self, day: float, cancelled: Ints) -> None:
        self._send([self._order(visitor, 2, {}) for visitor in cancelled[self._is_on_a_site[cancelled]]])
        super().begin_day(day, cancelled[~self._is_on_a_site[cancelled]])
        published = self._client.rates(self._offer)
        self.rates[[int(rate.id[1:]) for rate in published.rates]] = [rate.price for rate in published.rates]
        self._add_on_price = float(published.add_ons[self._add_on])

    def quote(self, visitors: Ints, left: Floats) -> Shown:
        self._visitors, own = visitors, visitors[~self._is_on_a_site[visitors]]
        if len(own):
            super().quote(own, left)
        self._shown = _at_rates(self.season, visitors, self.rates, self._add_on_price)
        return self._shown

    def tell(self, item: Ints, takes: Bools, too_late: Bools) -> None:
        if (own := ~self._is_on_a_site[self._visitors]).any():
            super().tell(item[own], takes[own], too_late[own])
        season, orders = self.season, []
        for place in np.flatnonzero((item >= 0) & ~own):
            visitor = self._visitors[place]
            quantity, stock = int(season.quantity[visitor]), self._item(visitor, item[place], season.capacity)["stock"]
            paid = (f"{quantity * price:.2f}" for price in (self._shown.leads[place, item[place]], self._add_on_price))
            lines = {self._lead: {"stock": {name: each["units"] for name, each in stock.items()}, "paid": next(paid)}}
            lines |= {self._add_on: {"quantity": quantity, "paid": next(paid)}} if takes[place] else {}
            orders.append(self._order(visitor, 1, lines))
        self._send(orders)

    def _item(self, visitor: int, number: int, left: Floats) -> dict[str, Any]:
        stocks = self.season.first_stock[visitor, number] + np.arange(self.season.nights[visitor])
        return {"stock": {f"s{each}": {"units": int(self.season.units[visitor])} for each in stocks}}

    def _order(self, visitor: int, version: int, lines: dict[str, Any]) -> dict[str, Any]:
        order_id = f"{self._run}.{visitor}"
        return {
            "offer": self._offer,
            "order_id": order_id,
            "version": version,
            "channel": "booking site",
            "lines": lines,
        }

    def _send(self, orders: list[dict[str, Any]]) -> None:
        for start in range(0, len(orders), 1000):
            all_well(self._client.orders(orders[start : start + 1000]))


def _at_rates(season: Season, visitors: Ints, rates: Floats, add_on: float) -> Shown:
    """A stay costs the sum of its nights."""
    items = (visitors[:, None] * len(season.items) + np.arange(len(season.items))).ravel()
    leads = (season.uses[items] @ rates).reshape(len(visitors), -1) / season.quantity[visitors, None]
    return Shown(np.zeros(len(visitors), bool), leads, np.full(len(visitors), float(add_on)))
