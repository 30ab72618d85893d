"""The best prices for a panel of shoppers, with packages beside their parts.

The search follows the gradient of the expected profit by Adam (Kingma and Ba, 2015), in a fixed number of steps, so
that many customers share each array. It moves the logarithm of each product's price, and of each package's price as a
share of its parts'. So a package follows its parts, and never costs more than they do.
"""

from typing import NamedTuple

import numpy as np

from bundlewise.pricing.baskets import NOT_SHOWN, Baskets, Choices, Panel, mixed
from bundlewise.pricing.data import AFTER_TAX, EFFECTIVE_COST, ENDING, HIGH, LOW, REFERENCE, ROLE, STEP, Floats


class Search(NamedTuple):
    steps: int
    first_step: float
    last_step: float


THOROUGH, QUICK = Search(60, 0.15, 0.005), Search(8, 0.12, 0.015)
MOMENTUM, MEMORY = 0.5, 0.8


def best_prices(demand: Baskets, terms: Floats) -> tuple[Floats, Floats, Floats]:
    """The prices on their steps, the expected profit, and what each add-on and package earns from a buyer."""
    panel, reference = demand.panel, terms[..., REFERENCE]
    prices = search(panel, terms, np.broadcast_to(demand.start, reference.shape), QUICK)
    if (most := demand.packages.most_shown) and most < len(demand.packages):
        terms = _with_the_best_packages(panel, terms, prices, most)
        prices = search(panel, terms, prices / reference, QUICK)
    low, high, step, ending = (terms[..., each] for each in (LOW, HIGH, STEP, ENDING))
    steps = np.minimum(
        np.maximum(np.round((prices - ending) / step), np.ceil((low - ending) / step)), (high - ending) // step
    )
    prices = np.where(terms[..., ROLE], np.maximum(steps * step + ending, low), np.nan)
    prices[:, 0] = np.fmax(prices[:, 0], low[:, 0])
    chances = demand.probabilities(np.zeros(len(terms), int), prices)
    margins = (prices - terms[..., EFFECTIVE_COST]) * terms[..., AFTER_TAX]
    of_add_ons = np.nan_to_num(chances * margins)[:, 1:]
    return prices, chances[:, 0] * (margins[:, 0] + of_add_ons.sum(axis=1)), of_add_ons


def _with_the_best_packages(panel: Panel, terms: Floats, prices: Floats, most: int) -> Floats:
    """Leaves out one package after another, each time the one whose buyers would bring most without it."""
    layout, terms = panel.layout, terms.copy()
    margins = (
        ((prices - terms[..., EFFECTIVE_COST]) * terms[..., AFTER_TAX] / panel.unit).T[..., None].astype(np.float32)
    )
    shown = terms[:, layout.packages, ROLE]
    while (too_many := (shown > 0).sum(axis=1) > most).any():
        choices = Choices(panel, panel.in_units(np.where(terms[..., ROLE], prices, np.nan)))
        from_add_ons = choices.takes * margins[layout.ancillaries]
        extra = choices.picks * (margins[layout.packages] - mixed(layout.rules_out, from_add_ons))
        without = margins[0] + from_add_ons.sum(axis=0) + (extra.sum(axis=0) - extra) / (1 - choices.picks + 1e-6)
        profits = (choices.buys_without_each() * without).mean(axis=2).T
        shown[too_many, np.where(shown, profits, -np.inf).argmax(axis=1)[too_many]] = 0
    return terms


def profit_and_gradient(panel: Panel, prices: Floats, cost: Floats, kept: Floats) -> tuple[Floats, Floats]:
    """From each shopper, in the panel's units. The arrays are by (product, customer)."""
    layout, choices, margins = panel.layout, Choices(panel, prices), ((prices - cost) * kept)[..., None]
    buys, takes, picks = choices.buys, choices.takes, choices.picks
    from_add_ons = takes * margins[layout.ancillaries]
    extra = margins[layout.packages] - mixed(layout.rules_out, from_add_ons)
    from_packages = (picks * extra).sum(axis=0)
    profit = buys * (margins[0] + from_add_ons.sum(axis=0) + from_packages)
    sold = buys * choices.among_buyers()
    slopes = choices.slopes(
        profit * (1 - buys),
        sold[: len(takes)] * (margins[layout.ancillaries] - layout.over_groups(from_add_ons)),
        sold[len(takes) :] * (extra - from_packages),
    )
    demand = np.concatenate([buys.mean(axis=1)[None], sold.mean(axis=2)])
    return profit.mean(axis=1), demand * kept - slopes.surplus.mean(axis=2)


def search(panel: Panel, terms: Floats, start: Floats, how: Search) -> Floats:
    """`start` has multiples of the reference prices, by (customer, product). The prices are not on their steps."""
    layout, ancillaries, packages = panel.layout, panel.layout.ancillaries, panel.layout.packages
    low, high, cost, reference = (panel.in_units(terms[..., each]) for each in (LOW, HIGH, EFFECTIVE_COST, REFERENCE))
    kept, hidden = terms[..., AFTER_TAX].T.astype(np.float32), np.float32(NOT_SHOWN) * (terms[..., ROLE].T == 0)
    several = layout.holds[..., None] * (layout.holds.sum(axis=1) > 1)[:, None, None]
    prices: Floats = start.T.astype(np.float32) * reference
    mean, square = np.zeros_like(prices), np.zeros_like(prices)

    def allowed(prices: Floats) -> Floats:
        prices = np.minimum(np.maximum(prices, low), high)
        own, parts = prices[packages], prices[ancillaries]
        own = np.minimum(np.maximum(own, (several * parts).max(axis=1)), layout.holds @ parts)
        prices[packages] = np.minimum(np.maximum(own, (layout.contains[..., None] * own).max(axis=1)), high[packages])
        return prices

    prices = allowed(prices)
    for number, size in enumerate(np.geomspace(how.first_step, how.last_step, how.steps).tolist(), start=1):
        profit, gradient = profit_and_gradient(panel, prices + hidden, cost + hidden, kept)
        gradient *= prices
        of_parts = layout.holds @ prices[ancillaries] + 1e-9
        follows = (low[packages] < prices[packages]) & (prices[packages] < high[packages])
        gradient[ancillaries] += prices[ancillaries] * (layout.holds.T @ (follows * gradient[packages] / of_parts))
        mean += (1 - MOMENTUM) * (gradient - mean)
        square += (1 - MEMORY) * (gradient * gradient - square)
        steepness = np.sqrt(square / (1 - MEMORY**number)) + 1e-3 * np.abs(profit) + 1e-20
        prices = prices * np.exp(size / (1 - MOMENTUM**number) * mean / steepness)
        prices[ancillaries] = np.minimum(np.maximum(prices[ancillaries], low[ancillaries]), high[ancillaries])
        prices[packages] *= np.where(follows, (layout.holds @ prices[ancillaries] + 1e-9) / of_parts, 1)
        prices = allowed(prices)
    return np.asarray(prices.T * panel.unit)
