"""Notices prices that sit at a bound for most customers."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from bundlewise.domain.quote import Quote
from bundlewise.pricing.data import HIGH, LOW, Customers
from bundlewise.pricing.learner import Learner
from bundlewise.pricing.plans import clearly_better_terms
from bundlewise.schemas.offers import BUNDLE

LEAST_QUOTES = 100
WIDER = 1.15


def pressed_bounds(recent: Sequence[Quote]) -> dict[str, str]:
    """For each learned price that mostly could not have gone a step further, the bound that stopped it."""
    shown, at_low, at_high = Counter[str](), Counter[str](), Counter[str]()
    for quote in recent:
        for key, ranges in _ranges(quote) if quote.source == "learner" and quote.decision.alternatives else ():
            if any(high - low >= 2 * step for _, low, high, step in ranges):
                shown[key] += 1
                at_low[key] += all(price - step < low for price, low, _, step in ranges)
                at_high[key] += all(price + step > high for price, _, high, step in ranges)
    return {
        key: "min_price" if at_low[key] > at_high[key] else "max_price"
        for key, count in shown.items()
        if count >= LEAST_QUOTES and at_low[key] + at_high[key] > count / 2
    }


def _ranges(quote: Quote) -> Iterator[tuple[str, list[tuple[int, int, int, int]]]]:
    """For each key: its price, bounds and step. The lead has them once for each alternative."""
    terms, decision = quote.terms, quote.decision.before_discount or quote.decision
    parts = [terms.products[name] for name in decision.bundled]
    low, high = sum([line.low for line in parts]), sum([line.high for line in parts])
    yield (
        decision.lead,
        [(decision.alternatives[a.name], a.low + low, a.high + high, a.step) for a in terms.alternatives if a.role],
    )
    for name, price in decision.add_ons.items():
        line = terms.products[name]
        yield name, [(price, line.low, line.high, line.step)]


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
