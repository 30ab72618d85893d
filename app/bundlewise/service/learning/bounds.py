"""Notices prices that sit at a bound for most customers."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bundlewise.blueprint import Blueprint
from bundlewise.pricing.data import HIGH, LOW, Customers
from bundlewise.pricing.learner import Learner
from bundlewise.pricing.plans import clearly_better_terms
from bundlewise.schemas.offers import BUNDLE
from bundlewise.store.quotes import Quote

MEMORY = 300
LEAST_QUOTES = 100
WIDER = 1.15
_KEEP = 1 - 1 / MEMORY


@dataclass
class Bounds:
    # For each price: decaying counts of the learner's quotes, and of those at its lower and its upper bound.
    counts: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    worth_widening: list[str] = field(default_factory=list)

    def note(self, blueprint: Blueprint, quotes: Sequence[Quote]) -> None:
        """A price is at a bound if it could not have gone a step further."""
        steps = {name: terms.step for name, terms in zip(blueprint.names, blueprint.usual_shelf.terms, strict=True)}
        learned, seen = [quote for quote in quotes if quote.source == "learner"][-2 * MEMORY :], set()
        for quote in learned:
            products, prices = quote.offered(), quote.shown()
            for key, price in prices.items():
                parts = [products[key]] if key in products else [t for n, t in products.items() if n not in prices]
                low, high = sum(terms[LOW] for terms in parts), sum(terms[HIGH] for terms in parts)
                if high - low >= 2 * (step := steps.get(key, steps[blueprint.names[0]])):
                    seen.add(key)
                    self._add(key, _KEEP, (1, price - step < low, price + step > high))
        # A price that is no longer being set fades from view, and its alert with it.
        for key in self.counts.keys() - seen:
            self._add(key, _KEEP ** len(learned), (0, 0, 0))

    def pressed(self) -> dict[str, str]:
        """For each price that mostly sits at a bound, which one."""
        return {
            key: "min_price" if low > high else "max_price"
            for key, (quotes, low, high) in self.counts.items()
            if quotes >= LEAST_QUOTES and low + high > quotes / 2
        }

    def weigh(self, names: Sequence[str], learner: Learner, recent: Customers) -> None:
        """A price can sit at a bound on a guess. So a wider range is advised only if the model is sure of it."""
        guess = learner.demand(recent.x, recent.reference)
        draws = learner.plausible_demands(recent.x, recent.reference)
        self.worth_widening = []
        for key, bound in self.pressed().items():
            wider, parts = recent.terms.copy(), [key in (name, BUNDLE) for name in names]
            side, factor = (LOW, 1 / WIDER) if bound == "min_price" else (HIGH, WIDER)
            wider[:, parts, side] = np.round(wider[:, parts, side] * factor)
            if clearly_better_terms(guess, draws, recent.terms, wider):
                self.worth_widening.append(key)

    def alert(self) -> str | None:
        pressed = self.pressed()
        if not pressed:
            return None
        places = " and ".join(f"the price of {key} sits at {bound}" for key, bound in pressed.items())
        if sure := [key for key in pressed if key in self.worth_widening]:
            advice = f"The data show that a wider range for {' and '.join(sure)} would earn more."
        else:
            advice = "The data do not show that going past it would earn more, so leave it for now."
        return f"For most customers {places}. {advice}"

    def _add(self, key: str, keep: float, new: tuple[int, int, int]) -> None:
        quotes, low, high = self.counts.get(key, (0.0, 0.0, 0.0))
        self.counts[key] = (keep * quotes + new[0], keep * low + new[1], keep * high + new[2])
