"""Notices prices that sit at a bound for most customers."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bundlewise.blueprint import Blueprint
from bundlewise.pricing.data import HIGH, LOW
from bundlewise.store.quotes import Quote

MEMORY = 300
LEAST_QUOTES = 100
_KEEP = 1 - 1 / MEMORY


@dataclass
class Bounds:
    # For each price: decaying counts of the learner's quotes, and of those at its lower and its upper bound.
    counts: dict[str, tuple[float, float, float]] = field(default_factory=dict)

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

    def pressed(self) -> list[str]:
        return [
            f"the price of {key} sits at {'min_price' if low > high else 'max_price'}"
            for key, (quotes, low, high) in self.counts.items()
            if quotes >= LEAST_QUOTES and low + high > quotes / 2
        ]

    def _add(self, key: str, keep: float, new: tuple[int, int, int]) -> None:
        quotes, low, high = self.counts.get(key, (0.0, 0.0, 0.0))
        self.counts[key] = (keep * quotes + new[0], keep * low + new[1], keep * high + new[2])
