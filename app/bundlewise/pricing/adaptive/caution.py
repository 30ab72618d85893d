"""How far from the list prices a new learner may go: as far as the expected loss stays within a budget.

The loss is that against the list price, for a typical customer, as a mean over the posterior. So where a deep cut may
well double the profit, it is tried at once, and where there is little to gain, prices stay within a few percent.
"""

import numpy as np
from scipy.special import expit

from bundlewise.pricing.adaptive.model import INTENT, capped_exp
from bundlewise.pricing.data import EFFECTIVE_COST, REFERENCE, Floats
from bundlewise.pricing.learner import Design

# The budget is a share of the profit. It doubles with so many sales, and ends at a half.
FIRST_BUDGET, SALES_TO_DOUBLE, LAST_BUDGET = 0.0015, 18, 0.5
# Sales alone say that any price is too low, as they do when only buyers are reported. So they need declines too.
MOST_SALES_A_DECLINE = 20
BOOKINGS_A_SALE = 3  # an order without a quote tells less, since those who left are not seen
ALWAYS = 1.04  # any price may move by this factor
_MULTIPLES = np.geomspace(0.2, 5, 161)
_LIST = len(_MULTIPLES) // 2


def trusted_sales(visitors: int, sales: int, tested_bookings: int) -> float:
    return min(sales, MOST_SALES_A_DECLINE * (visitors - sales)) + tested_bookings / BOOKINGS_A_SALE


def allowed_multiples(design: Design, scores: Floats, trusted: float) -> Floats | None:
    """(2, J): the lowest and the highest multiple of each reference price. It is None once they are all free.

    `scores` are a typical customer's, by (draw, score).
    """
    products = design.products
    if trusted >= SALES_TO_DOUBLE * np.log2(LAST_BUDGET / FIRST_BUDGET):
        return None
    odds, sensitivity = scores[:, :products, None], capped_exp(scores[:, products : 2 * products, None])
    margins = _MULTIPLES - (design.terms[:, EFFECTIVE_COST] / design.terms[:, REFERENCE])[:, None]
    chances = expit(scores[:, INTENT, None, None]) * expit(odds + sensitivity * (1 - _MULTIPLES))
    profits = margins * chances.mean(axis=0)
    at_list, budget = profits[:, _LIST, None], FIRST_BUDGET * 2 ** (trusted / SALES_TO_DOUBLE)
    allowed = np.where(profits >= at_list - budget * np.abs(at_list), _MULTIPLES, 1)
    # The mean profit of a rise rests on the few draws that ignore price. Losses grow with the square of a move.
    highest = allowed.max(axis=1).clip(ALWAYS, ALWAYS ** np.sqrt(budget / FIRST_BUDGET))
    limits = np.array([np.minimum(allowed.min(axis=1), 1 / ALWAYS), highest])
    for product, parts in enumerate(design.packages.parts, products - len(design.packages)):
        limits[:, product] = limits[0, list(parts)].min(), limits[1, list(parts)].max()
    return limits
