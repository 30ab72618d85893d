"""The customers of one run, drawn from a market, and how they choose among items and add-ons."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logsumexp, softmax

from bundlewise.offers.covariates import Value
from bundlewise.pricing.data import Bools, Floats, Ints
from bundlewise.quotes.schemas import MOST_QUANTITY
from bundlewise.simulator.market import Columns, Formula, Market, Page, draw_column, evaluate, read_population
from bundlewise.simulator.valuations import Bids, Laws, Valuations

_GUMBEL_NODES = -np.log(-np.log((np.arange(16) + 0.5) / 16))


@dataclass(frozen=True)
class Pages:
    list_prices: Floats  # (n, items)
    quality: Floats  # (n, items) what each is worth beyond the focal product's valuation, before tastes
    taste: Floats  # (n, 1) the scale of the tastes
    tastes: Floats  # (n, items) the drawn values

    @classmethod
    def drawn(cls, page: Page, usual: Floats, quantity: Floats, scaling: Floats, random: np.random.Generator) -> Self:
        """`usual` is each customer's focal list price, and `scaling` multiplies their valuation."""
        shape, quantity, taste = (len(usual), page.items), quantity[:, None], page.taste * scaling[:, None]
        for_one = np.maximum(np.round(usual[:, None] / quantity * random.lognormal(0, page.spread, shape)), 1)
        # The best of many tastes is higher than one. That is taken off, so that a longer page is worth no more.
        quality = page.quality * (for_one * quantity - usual[:, None]) - taste * np.log(page.items)
        return cls(for_one * quantity, quality, taste, taste * random.gumbel(size=shape))

    @property
    def ids(self) -> list[str]:
        return [f"item-{number}" for number in range(self.list_prices.shape[1])]

    def favourites(self, who: Ints, prices: Floats) -> tuple[Ints, Floats]:
        """Returns each customer's best item, and the valuation needed to buy it."""
        hurdles = prices - self.quality[who] - self.tastes[who]
        return hurdles.argmin(axis=1), hurdles.min(axis=1)

    def outlook(self, who: Ints, prices: Floats) -> tuple[Floats, Floats]:
        """Integrates out the tastes. Returns equally likely hurdles by (node, n), and the mean price paid."""
        appeal = (self.quality[who] - prices) / self.taste[who]
        hurdles = -self.taste[who, 0] * np.add.outer(_GUMBEL_NODES, logsumexp(appeal, axis=1))
        return hurdles, (softmax(appeal, axis=1) * prices).sum(axis=1)


def choose(market: Market, valuations: Floats, prices: Floats) -> tuple[Bools, Floats]:
    """Returns the add-ons taken, and their surplus. Ancillaries are on axis 0; NaN means not on offer."""
    names, worth = [each.name for each in market.offer.ancillaries], valuations.copy()
    for index, name in enumerate(names):
        if name in market.valuations and (included := market.valuations[name].includes):
            worth[index] += worth[names.index(included)]
    surplus = worth - prices
    taken = surplus >= 0
    for group in market.offer.groups:
        members = [names.index(name) for name in group]
        taken[members] &= surplus[members] == np.fmax.reduce(surplus[members])
    return taken, np.where(taken, surplus, 0).sum(axis=0)


@dataclass(frozen=True)
class Crowd:
    market: Market
    covariates: list[dict[str, Value]]
    sizes: Floats  # (n,) how dear each customer's item is, as a multiple of the list prices
    valuations: Valuations
    intent: Floats  # (n,) the chance of being a shopper at all
    is_shopper: Bools
    is_attentive: Bools  # counts what the add-on would gain them when deciding on the lead
    quantities: Floats  # (n, J)
    cancels: Bools  # would cancel a purchase
    pages: Pages | None = None

    def __len__(self) -> int:
        return len(self.sizes)

    def request(self, customer: int) -> dict[str, dict[str, dict[str, Any]]]:
        """The `products` and `items` of a customer's request, if it needs them."""
        market, money, size = self.market, self.market.offer.money, self.sizes[customer]
        products: dict[str, dict[str, Any]] = {}
        for product, quantity in zip(market.offer.products, self.quantities[customer].tolist(), strict=True):
            list_price, cost = (money.text(round(money.to_minor(a) * size)) for a in (product.list_price, product.cost))
            override: dict[str, Any] = {"list_price": list_price, "cost": cost} if size != 1 else {}
            override |= {"price": list_price} if product.name in market.pinned else {}
            override |= {"quantity": int(quantity)} if quantity > 1 else {}
            products[product.name] = override
        items = {}
        if self.pages:
            focal = products[market.offer.focal.name]
            focal.pop("list_price", None)
            field = "price" if focal.pop("price", None) else "list_price"
            for_one = (self.pages.list_prices[customer] / self.quantities[customer, 0]).tolist()
            items = {id_: {field: money.text(int(each))} for id_, each in zip(self.pages.ids, for_one, strict=True)}
        parts = {"products": {name: override for name, override in products.items() if override}, "items": items}
        return {name: part for name, part in parts.items() if part}

    def no_item_prices(self) -> Floats | None:
        """Returns a blank table of item prices, or None without pages."""
        return np.full(self.pages.list_prices.shape, np.nan) if self.pages else None

    def amounts(self, field: str) -> Floats:
        """Returns a field such as `cost`, as (n, J), scaled by item and quantity. A pinned price is both bounds."""
        offer = self.market.offer
        fields = [
            "list_price" if each.name in self.market.pinned and field != "cost" else field for each in offer.products
        ]
        usual = [offer.money.to_minor(getattr(*pair)) for pair in zip(offer.products, fields, strict=True)]
        return np.round(np.outer(self.sizes, usual)) * self.quantities

    def decisions(self, who: Ints, subset: Ints, prices: Floats, item_prices: Floats | None = None) -> Floats:
        """What customers buy of their plans: 1, 0, or NaN for an add-on that they never weigh."""
        products = prices.shape[1]
        valuations = np.reshape([self.valuations.drawn(who, (each,)) for each in range(1, products)], (-1, len(who)))
        taken, gain = choose(self.market, valuations, prices[:, 1:].T)
        hurdle = self.pages.favourites(who, item_prices)[1] if self.pages and item_prices is not None else prices[:, 0]
        bought = np.full(prices.shape, np.nan)
        for rows, parts in leads(subset, products):
            worth = self.valuations.drawn(who[rows], parts) + self.is_attentive[who[rows]] * gain[rows]
            bought[rows, 0] = self.is_shopper[who[rows]] & (worth >= hurdle[rows])
        bought[:, 1:] = np.where((bought[:, :1] == 1) & ~np.isnan(prices[:, 1:]), taken.T, np.nan)
        return bought


def parts_of(subset: int, products: int) -> tuple[int, ...]:
    return (0, *(product for product in range(1, products) if subset >> (product - 1) & 1))


def leads(subset: Ints, products: int) -> Iterator[tuple[Ints, tuple[int, ...]]]:
    """Yields the rows and the products of each distinct lead."""
    for each in np.unique(subset).tolist():
        yield np.flatnonzero(subset == each), parts_of(each, products)


def draw_crowd(market: Market, count: int, seed: int, *, adversarial: bool = False) -> Crowd:
    """An adversarial order sorts the customers by their covariates, so that the past is unlike the future."""
    random = np.random.default_rng(seed)
    sizes = random.choice(market.items, count)
    scaling = sizes[:, None] * market.offer.money.unit
    moves = _moves(market, count)
    if market.population is not None:
        covariates, values = read_population(market.population, market.offer)
        rows = random.integers(len(values), size=count)
        rows = np.sort(rows) if adversarial else rows
        moved = values[rows] + np.column_stack([moves, moves.sum(axis=1)])
        # Rounding to a millionth of a minor unit lets a bid of 0.29 meet a price of 0.29.
        bids, everyone = Bids(np.round(moved * scaling, 6)), np.ones(count, dtype=bool)
        people, cancels = [covariates[row] for row in rows], random.random(count) < market.cancellations
        return Crowd(market, people, sizes, bids, 1.0 * everyone, everyone, ~everyone, np.ones(moves.shape), cancels)

    declared = market.offer.covariates
    columns = {name: draw_column(draw, declared[name], count, random) for name, draw in market.customers.items()}
    if adversarial and columns:
        order = np.lexsort([_halves(column) for column in reversed(columns.values())])
        columns = {name: column[order] for name, column in columns.items()}
    valuations = [market.valuations[product.name] for product in market.offer.products]
    centres = moves + np.transpose([evaluate(each, columns, count, i) for i, each in enumerate(valuations, start=1)])
    quantities = _quantities(market, columns, count)
    scaling = scaling * quantities
    in_money = np.array([valuation.noise != "lognormal" for valuation in valuations])
    laws = Laws(
        names=tuple(valuation.noise for valuation in valuations),
        centres=centres * scaling,
        scales=np.where(in_money, scaling, 1.0) * [valuation.scale for valuation in valuations],
        premium=market.bundle_premium * scaling[:, 0],
        quantiles=random.uniform(1e-12, 1 - 1e-12, centres.shape),
    )
    lists = {name: (c.astype(str) if declared[name].type == "id" else c).tolist() for name, c in columns.items()}
    covariates = [{name: lists[name][i] for name in lists} for i in range(count)]
    intent = expit(evaluate(market.shoppers, columns, count, 0)) if market.shoppers else np.ones(count)
    shops, attends = random.random((2, count))
    cancels = random.random(count) < market.cancellations
    crowd = Crowd(
        market, covariates, sizes, laws, intent, shops < intent, attends < market.attention, quantities, cancels
    )
    if market.page is None:
        return crowd
    usual = crowd.amounts("list_price")[:, 0]
    return replace(crowd, pages=Pages.drawn(market.page, usual, quantities[:, 0], scaling[:, 0], random))


def _quantities(market: Market, columns: Columns, count: int) -> Floats:
    terms = (market.quantities.get(product.name) for product in market.offer.products)
    formulas = (Formula(effects={term: 1}) if term else Formula() for term in terms)
    return np.transpose([evaluate(each, columns, count, 0) for each in formulas]).round().clip(1, MOST_QUANTITY)


def _halves(column: NDArray[Any]) -> NDArray[Any]:
    return column > np.median(column) if column.dtype == float else column


def _moves(market: Market, count: int) -> Floats:
    """(n, J) what the market's shifts add to each customer's centres."""
    moves = np.zeros((count, len(market.offer.products)))
    for move in market.shifts:
        progress = np.clip((np.arange(count) - move.after + 1) / (move.over + 1), 0, 1)
        moves += np.outer(progress, [move.add.get(product.name, 0) for product in market.offer.products])
    return moves
