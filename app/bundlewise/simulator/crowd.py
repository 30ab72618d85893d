"""The customers of one run, drawn from a market."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from bundlewise.pricing.data import Bools, Floats, Ints
from bundlewise.schemas.covariates import Value
from bundlewise.simulator.formulas import draw_column, evaluate
from bundlewise.simulator.market import Market
from bundlewise.simulator.population import read_population
from bundlewise.simulator.valuations import Bids, Laws, Valuations


@dataclass(frozen=True)
class Crowd:
    market: Market
    covariates: list[dict[str, Value]]
    sizes: Floats  # (n,) how dear each customer's item is, as a multiple of the list prices
    valuations: Valuations
    intent: Floats  # (n,) the chance of being a shopper at all
    is_shopper: Bools
    is_attentive: Bools  # counts what the add-on would gain them when deciding on the lead

    def __len__(self) -> int:
        return len(self.sizes)

    def overrides(self, customer: int) -> dict[str, dict[str, str]] | None:
        """The `products` of a customer's request."""
        offer, size = self.market.offer, self.sizes[customer]
        if size == 1:
            return None
        return {
            product.name: {
                field: offer.money.text(round(offer.money.to_minor(getattr(product, field)) * size))
                for field in ("list_price", "cost")
            }
            for product in offer.products
        }

    def amounts(self, field: str) -> Floats:
        """(n, J) a product field, such as `cost`, for each customer's item."""
        offer = self.market.offer
        usual = [offer.money.to_minor(getattr(product, field)) for product in offer.products]
        return np.round(np.outer(self.sizes, usual))

    def decisions(self, who: Ints, subset: Ints, prices: Floats) -> Floats:
        """What customers buy of their plans: 1, 0, or NaN for an add-on that they never weigh."""
        bought = np.full(prices.shape, np.nan)
        for rows, parts in leads(subset, prices.shape[1]):
            worth = self.valuations.drawn(who[rows], parts)
            if self.market.attention and len(parts) == 1:
                gain = np.fmax(self.valuations.drawn(who[rows], (1,)) - prices[rows, 1], 0)
                worth = worth + self.is_attentive[who[rows]] * gain
            bought[rows, 0] = self.is_shopper[who[rows]] & (worth >= prices[rows, 0])
        for product in range(1, prices.shape[1]):
            rows = np.flatnonzero((bought[:, 0] == 1) & ~np.isnan(prices[:, product]))
            bought[rows, product] = self.valuations.drawn(who[rows], (product,)) >= prices[rows, product]
        return bought


def parts_of(subset: int, products: int) -> tuple[int, ...]:
    return (0, *(product for product in range(1, products) if subset >> (product - 1) & 1))


def leads(subset: Ints, products: int) -> Iterator[tuple[Ints, tuple[int, ...]]]:
    """For each lead among some plans: the rows that have it, and its products."""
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
        return Crowd(market, [covariates[row] for row in rows], sizes, bids, 1.0 * everyone, everyone, ~everyone)

    declared = market.offer.covariates
    columns = {name: draw_column(draw, declared[name], count, random) for name, draw in market.customers.items()}
    if adversarial and columns:
        order = np.lexsort([_halves(column) for column in reversed(columns.values())])
        columns = {name: column[order] for name, column in columns.items()}
    valuations = [market.valuations[product.name] for product in market.offer.products]
    centres = moves + np.transpose([evaluate(each, columns, count, i) for i, each in enumerate(valuations, start=1)])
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
    return Crowd(market, covariates, sizes, laws, intent, shops < intent, attends < market.attention)


def _halves(column: NDArray[Any]) -> NDArray[Any]:
    return column > np.median(column) if column.dtype == float else column


def _moves(market: Market, count: int) -> Floats:
    """(n, J) what the market's shifts add to each customer's centres."""
    moves = np.zeros((count, len(market.offer.products)))
    for move in market.shifts:
        progress = np.clip((np.arange(count) - move.after + 1) / (move.over + 1), 0, 1)
        moves += np.outer(progress, [move.add.get(product.name, 0) for product in market.offer.products])
    return moves
