"""Notices prices that sit at a bound for most customers."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bundlewise.domain.offer import OfferSpec
from bundlewise.pricing.data import HIGH, LOW, Customers
from bundlewise.pricing.learner import Learner
from bundlewise.pricing.plans import clearly_better_terms
from bundlewise.schemas.offers import BUNDLE
from bundlewise.store.quotes import Quote

LEAST_QUOTES = 100
WIDER = 1.15


def pressed_bounds(spec: OfferSpec, recent: Sequence[Quote]) -> dict[str, str]:
    """For each learned price that mostly could not have gone a step further, the bound that stopped it."""
    steps = {name: terms.step for name, terms in zip(spec.names, spec.usual_terms.products, strict=True)}
    shown, at_low, at_high = Counter[str](), Counter[str](), Counter[str]()
    for quote in recent:
        products, prices = quote.products, quote.prices
        for key, price in prices.items() if quote.source == "learner" else ():
            parts = [products[key]] if key in products else [t for n, t in products.items() if n not in prices]
            low, high = sum(terms[LOW] for terms in parts), sum(terms[HIGH] for terms in parts)
            step = steps.get(key, steps[spec.names[0]]) * quote.conditions.quantities.get(key, 1)
            step += bool(quote.page)  # a typical item's price and bounds are rounded means
            if high - low >= 2 * step:
                shown[key] += 1
                at_low[key] += price - step < low
                at_high[key] += price + step > high
    return {
        key: "min_price" if at_low[key] > at_high[key] else "max_price"
        for key, count in shown.items()
        if count >= LEAST_QUOTES and at_low[key] + at_high[key] > count / 2
    }


def bound_alert(names: Sequence[str], pressed: dict[str, str], learner: Learner, recent: Customers) -> str:
    """A price can sit at a bound on a guess. So a wider range is advised only if the model is sure of it."""
    guess, draws = learner.demand(recent.x, recent.reference), learner.plausible_demands(recent.x, recent.reference)
    sure = []
    for key, bound in pressed.items():
        wider, parts = recent.terms.copy(), [key in (name, BUNDLE) for name in names]
        side, factor = (LOW, 1 / WIDER) if bound == "min_price" else (HIGH, WIDER)
        wider[:, parts, side] = np.round(wider[:, parts, side] * factor)
        if clearly_better_terms(guess, draws, recent.terms, wider):
            sure.append(key)
    places = " and ".join(f"the price of {key} sits at {bound}" for key, bound in pressed.items())
    if sure:
        advice = f"The data show that a wider range for {' and '.join(sure)} would earn more."
    else:
        advice = "The data do not show that going past it would earn more, so leave it for now."
    return f"For most customers {places}. {advice}"
