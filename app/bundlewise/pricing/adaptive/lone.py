"""The best plan for one customer, in plain floats.

For a lone quote, NumPy's fixed cost for each call adds up to more than the commit. So this says again what
`likelihood.curves` and `plans.price_menu` say for arrays, and a property test holds it to their answers.
"""

import math
from collections.abc import Sequence

from scipy.special import wrightomega

from bundlewise.pricing.adaptive.likelihood import LARGEST_EXPONENT
from bundlewise.pricing.data import Plan, Role
from bundlewise.pricing.plans import LAST_RESORT


def best_plan(scores: Sequence[float], terms: Sequence[Sequence[float]]) -> Plan:
    """From the customer's `θ @ x` and each product's `Terms`."""
    products = len(terms)
    scales = [each[0] / _exp(score) for each, score in zip(terms, scores[products:-2], strict=True)]
    centres = [each[0] + scale * score for each, scale, score in zip(terms, scales, scores[:products], strict=True)]
    _, low, high, cost, lead_step, lead_ending, _ = terms[0]
    # Each allowed subset, with its sums: centre, variance, bounds, and cost less what the add-ons will earn.
    leads = [(0, centres[0], scales[0] ** 2, low, high, cost)]
    add_on_prices, add_on_profits = [], []
    for product in range(1, products):
        centre, scale, bit = centres[product], scales[product], 1 << product - 1
        _, low, high, cost, step, ending, role = terms[product]
        price, profit = _best_price(centre, scale, cost, low, high, step, ending) if role else (math.nan, 0.0)
        add_on_prices.append(price)
        add_on_profits.append(profit)
        outside = [(s, m, v, lo, hi, c - profit) for s, m, v, lo, hi, c in leads if role != Role.BUNDLED]
        inside = [(s | bit, m + centre, v + scale**2, lo + low, hi + high, c + cost) for s, m, v, lo, hi, c in leads]
        leads = outside + inside if role >= Role.EITHER else outside

    best_subset, best_price, best_profit = 0, math.nan, -math.inf
    for subset, centre, variance, low, high, cost in leads:
        scale = math.sqrt(variance)
        if subset:
            scale *= _exp(scores[-1])
            centre += scale * scores[-2]
        price, profit = _best_price(centre, scale, cost, low, high, lead_step, lead_ending)
        if price % lead_step != lead_ending:
            profit = LAST_RESORT
        if profit > best_profit:
            best_subset, best_price, best_profit = subset, price, profit
    shown = [math.nan if best_subset >> index & 1 else price for index, price in enumerate(add_on_prices)]
    return best_subset, [best_price, *shown], add_on_profits


def _best_price(
    centre: float, scale: float, cost: float, low: float, high: float, step: float, ending: float
) -> tuple[float, float]:
    ideal = cost + scale * (1.0 + float(wrightomega((centre - cost) / scale - 1.0)))
    below, fewest, most = math.floor((ideal - ending) / step), math.ceil((low - ending) / step), (high - ending) // step
    best_price, best_profit = math.nan, -math.inf
    for steps in (below, below + 1):
        price = max(min(max(steps, fewest), most) * step + ending, low)
        profit = (price - cost) * _survival((price - centre) / scale)
        if profit > best_profit:
            best_price, best_profit = price, profit
    return best_price, best_profit


def _survival(z: float) -> float:
    try:
        return 1.0 / (1.0 + math.exp(z))
    except OverflowError:
        return 0.0


def _exp(score: float) -> float:
    return math.exp(min(max(score, -LARGEST_EXPONENT), LARGEST_EXPONENT))
