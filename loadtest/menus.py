"""Shops that show packages beside their parts, and how their visitors choose."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

PEOPLE = 8192


def product(name, list_price, cost=0):
    return {
        "name": name,
        "list_price": list_price,
        "min_price": list_price * 0.25,
        "max_price": list_price * 3,
        "cost": cost,
    }


def offer(focal, *ancillaries, **packages):
    """Each package is its list price, and then its parts."""
    return {
        "currency": "EUR",
        "sells_out": False,
        "focal": focal,
        "ancillaries": list(ancillaries),
        "packages": [
            {"name": name, "list_price": price, "includes": parts} for name, (price, *parts) in packages.items()
        ],
        "covariates": {"weekend": {"type": "boolean"}},
    }


@dataclass(frozen=True, eq=False)
class Menu:
    """A valuation is its centre, plus its spread times a normal noise, of which `loadings` give the share in common.

    A visitor stays only if the focal product is worth its price, alone or with a package. One who stays, or who is
    `attentive`, takes the basket with the most surplus. A package is worth `whole` times the sum of its parts.
    """

    offer: dict
    centres: list
    at_weekends: list  # what is added to the centres
    spreads: list
    loadings: list
    attentive: bool = False
    shoppers: float = 1.0
    whole: float = 1.0
    visitors: int = 20_000

    @cached_property
    def products(self):
        return [self.offer["focal"], *self.offer["ancillaries"]]

    @cached_property
    def keys(self):
        return [each["name"] for each in (*self.products, *self.offer["packages"])]

    @cached_property
    def list_prices(self):
        return np.array([each["list_price"] for each in (*self.products, *self.offer["packages"])], float)

    @cached_property
    def holds(self):
        """By (choice, ancillary). The first choice is no package."""
        contents = [[], *(each["includes"] for each in self.offer["packages"])]
        return np.array([[each["name"] in parts for each in self.products[1:]] for parts in contents], np.float32)

    @cached_property
    def crowds(self):
        """Valuations by (weekend, person, product)."""
        noise, loadings = np.random.default_rng(0).normal(size=(PEOPLE, len(self.centres) + 1)), np.array(self.loadings)
        own = np.add(self.centres, self.spreads * (noise[:, :1] * loadings + noise[:, 1:] * np.sqrt(1 - loadings**2)))
        return np.maximum([own, own + self.at_weekends], 0).astype(np.float32)

    def choose(self, values, prices):
        """For each person: what they would buy, by key, and the seller's profit. What is not shown costs infinity."""
        count, costs = len(self.products), np.array([each["cost"] for each in self.products])
        packages, gains = np.r_[0, prices[count:]], np.maximum(values[:, 1:] - prices[1:count], 0)
        at_first = self.whole * values[:, 1:] @ self.holds.T - packages
        surplus = at_first + gains @ (1 - self.holds.T)
        package = surplus.argmax(axis=1)
        buys = values[:, 0] + (surplus if self.attentive else at_first).max(axis=1) >= prices[0]
        takes = (gains > 0) & (self.holds[package] == 0)
        bought = buys[:, None] & np.c_[buys, takes, package[:, None] == np.arange(1, len(packages))]
        return bought, bought @ np.nan_to_num(prices - np.r_[costs, self.holds[1:] @ costs[1:]], posinf=0)

    def profit(self, weekend, prices, people=PEOPLE):
        return self.shoppers * self.choose(self.crowds[int(weekend), :people], prices)[1].mean()

    def best_profit(self, weekend):
        """It searches each product's price, and each package's place between its dearest part and their sum."""

        def loss(point, people):
            own, places = np.split(point, [len(self.products)])
            parts = own[1:] * self.holds[1:]
            dearest = parts.max(axis=1) + 0.01
            return -self.profit(weekend, np.r_[own, dearest + places * (parts.sum(axis=1) - dearest)], people)

        bounds = [(each["min_price"], each["max_price"]) for each in self.products] + [(0, 1)] * len(self.holds[1:])
        rough = optimize.differential_evolution(
            loss, bounds, (2048,), popsize=6, maxiter=150, tol=5e-4, polish=False, seed=0
        )
        return -optimize.minimize(loss, rough.x, (PEOPLE,), "Powell", bounds=bounds, options={"maxfev": 1000}).fun


_TRIP = product("fare", 90, 15), product("bag", 30, 7), product("seat", 12), product("change", 25, 8)
_FARES = offer(*_TRIP, plus=(38, "bag", "seat"), flex=(58, "bag", "seat", "change"))
_TRAVELLERS = [75, 22, 9, 18], [10, 12, 0, -8], [35, 20, 8, 18], [0.5, 0.6, 0.6, 0.6]
_SIZES = [30, 12, 25, 8, 18, 40, 10, 15, 22, 6, 35, 14]
_EXTRAS = [product(f"extra{number}", size, size // 4) for number, size in enumerate(_SIZES)]

MENUS = {
    "fare_families": Menu(_FARES, *_TRAVELLERS),
    "few_buy": Menu(_FARES, *_TRAVELLERS, shoppers=0.07, visitors=50_000),
    "worth_less": Menu(_FARES, *_TRAVELLERS, whole=0.8),
    "opposed_tastes": Menu(
        offer(product("room", 110, 30), product("spa", 35, 8), product("golf", 45, 10), resort=(70, "spa", "golf")),
        *([110, 28, 32], [20, 5, 5], [40, 20, 28], [0, 0.8, -0.8]),
    ),
    "all_in_view": Menu(
        offer(product("ticket", 40, 5), product("tour", 20, 3), product("meal", 18, 7), all_day=(34, "tour", "meal")),
        *([32, 15, 14], [8, 6, 0], [14, 11, 8], [0, 0, 0]),
        attentive=True,
    ),
    "twelve_extras": Menu(
        offer(
            product("cabin", 200, 60),
            *_EXTRAS,
            small=(38, "extra0", "extra1"),
            large=(64, "extra0", "extra1", "extra2", "extra3"),
            dining=(60, "extra4", "extra5", "extra6"),
            outings=(68, "extra7", "extra8", "extra9", "extra10"),
        ),
        centres=[190, *(size * share for size, share in zip(_SIZES, [0.4, 1.0, 0.7] * 4, strict=True))],
        at_weekends=[25, *[4, 0, -2] * 4],
        spreads=[70, *(0.7 * size for size in _SIZES)],
        loadings=[0.3, *[0.5] * 12],
    ),
}
