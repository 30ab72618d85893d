"""Computes a plan's expected profit, given everything but the customers' noise."""

import numpy as np

from bundlewise.pricing.data import Floats, Ints
from bundlewise.simulator.crowd import Crowd, leads
from bundlewise.simulator.tiers import choose
from bundlewise.simulator.valuations import Laws

CUSTOMERS_AT_ONCE = 2000


def expected_profit(crowd: Crowd, subset: Ints, prices: Floats, item_prices: Floats | None = None) -> Floats:
    costs, profit = costs_with_tax(crowd), np.zeros(len(crowd))
    for rows, parts in leads(subset, prices.shape[1]):
        for who in np.array_split(rows, 1 + len(rows) // CUSTOMERS_AT_ONCE):
            of_items = None if item_prices is None else item_prices[who]
            profit[who] = from_shoppers(crowd, who, parts, prices[who], costs[who], of_items)
    return share_kept(crowd) * profit


def costs_with_tax(crowd: Crowd) -> Floats:
    return crowd.amounts("cost") * (1 + crowd.market.offer.tax_rate)


def share_kept(crowd: Crowd) -> Floats:
    """Returns the share of profit left after non-shoppers, cancellations and tax."""
    return crowd.intent * (1 - crowd.market.cancellations) / (1 + crowd.market.offer.tax_rate)


def from_shoppers(
    crowd: Crowd, who: Ints, parts: tuple[int, ...], prices: Floats, costs: Floats, item_prices: Floats | None = None
) -> Floats:
    hurdles, paid = prices[None, :, 0], prices[:, 0]
    if crowd.pages and item_prices is not None:
        hurdles, paid = crowd.pages.outlook(who, item_prices)
    margins = prices - costs
    margins[:, 0] = paid - costs[:, parts].sum(axis=1)
    earned = _with_groups if crowd.market.offer.groups else _without_groups
    return np.mean([earned(crowd, who, parts, np.c_[each, prices[:, 1:]], margins) for each in hurdles], axis=0)  # type: ignore[no-any-return]


def _without_groups(crowd: Crowd, who: Ints, parts: tuple[int, ...], prices: Floats, margins: Floats) -> Floats:
    valuations = crowd.valuations
    buys = valuations.chance(who, parts, prices[:, 0])
    profit: Floats = buys * margins[:, 0]
    for product in range(1, prices.shape[1]):
        if product in parts:
            continue
        buys_both = buys * valuations.chance(who, (product,), prices[:, product])
        profit += buys_both * margins[:, product]
        if crowd.market.attention and isinstance(valuations, Laws):
            # The gain wins over some who would not have bought the lead for its own sake. They buy both.
            won_over = valuations.chance_of_both(who, prices[:, 0], prices[:, product]) - buys_both
            profit += crowd.market.attention * won_over * (margins[:, 0] + margins[:, product])
    return profit


def _with_groups(crowd: Crowd, who: Ints, parts: tuple[int, ...], prices: Floats, margins: Floats) -> Floats:
    """A choice has no closed form, so it is averaged over the ancillaries' valuations."""
    laws, attention, bundled = crowd.valuations, crowd.market.attention, [part - 1 for part in parts[1:]]
    assert isinstance(laws, Laws)
    valuations, add_on_prices = laws.of_ancillaries(who), prices.T[1:, :, None].copy()
    add_on_prices[bundled] = np.nan
    taken, gain = choose(crowd.market, valuations, add_on_prices)
    hurdle = prices[:, :1] - valuations[bundled].sum(axis=0) - laws.premium[who, None] * bool(bundled)
    buys = attention * laws.survival(who, 0, hurdle - gain) + (1 - attention) * laws.survival(who, 0, hurdle)
    return np.asarray((buys * (margins[:, :1] + np.where(taken, margins.T[1:, :, None], 0).sum(axis=0))).mean(axis=1))
