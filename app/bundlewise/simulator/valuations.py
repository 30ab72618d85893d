"""What simulated customers would pay: as laws around known centres, or as the bids of real people.

This shares no code with the learners' demand model, so that a mistake there cannot hide in the score.
"""

from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np
from scipy import special

from bundlewise.pricing.data import Floats, Ints

_NODES = 64
_GAIN_NODES = 16
_CHOICE_NODES = 1024


class Valuations(Protocol):
    """`who` indexes customers, and `parts` names one product or those of a bundle. Money is in minor units."""

    def drawn(self, who: Ints, parts: tuple[int, ...]) -> Floats:
        """What each customer would really pay."""

    def chance(self, who: Ints, parts: tuple[int, ...], price: Floats) -> Floats:
        """Returns the chance of a sale, given all but the noise."""


@dataclass(frozen=True)
class Bids:
    values: Floats  # (n, J + 1) the last is for the bundle of everything

    def drawn(self, who: Ints, parts: tuple[int, ...]) -> Floats:
        if 1 < len(parts) == self.values.shape[1] - 1:
            return np.asarray(self.values[who, -1])
        return np.asarray(self.values[who][:, parts].sum(axis=1))

    def chance(self, who: Ints, parts: tuple[int, ...], price: Floats) -> Floats:
        return np.asarray(self.drawn(who, parts) >= price, dtype=float)


@dataclass(frozen=True)
class Laws:
    names: tuple[str, ...]
    centres: Floats  # (n, J)
    scales: Floats  # (n, J)
    premium: Floats  # (n,)
    quantiles: Floats  # (n, J) where each customer's noise fell

    def drawn(self, who: Ints, parts: tuple[int, ...]) -> Floats:
        total = sum(self._value_at(who, part, self.quantiles[who, part, None])[:, 0] for part in parts)
        return np.asarray(total + self.premium[who] * (len(parts) > 1))

    def chance(self, who: Ints, parts: tuple[int, ...], price: Floats) -> Floats:
        if len(parts) == 1:
            return self.survival(who, parts[0], price[:, None])[:, 0]
        price = price - self.premium[who]
        if all(self.names[part] == "normal" for part in parts):
            centre, scales = self.centres[who][:, parts].sum(axis=1), self.scales[who][:, parts]
            return np.asarray(special.ndtr((centre - price) / np.linalg.norm(scales, axis=1)))
        # The widest law is taken exactly, and the others are integrated out over evenly spread points.
        widest, *others = sorted(parts, key=self._width, reverse=True)
        nodes = _sobol_points(len(others), _NODES)
        rest = sum(self._value_at(who, part, nodes[:, i]) for i, part in enumerate(others))
        return np.asarray(self.survival(who, widest, price[:, None] - rest).mean(axis=1))

    def chance_of_both(self, who: Ints, lead_price: Floats, add_on_price: Floats) -> Floats:
        """Returns the chance that the add-on is worth its price, and the pair is worth both prices."""
        takes = self.survival(who, 1, add_on_price[:, None])
        quantiles = np.clip(1 - takes * (np.arange(_GAIN_NODES) + 0.5) / _GAIN_NODES, 1e-12, 1 - 1e-12)
        gains = self._value_at(who, 1, quantiles) - add_on_price[:, None]
        return np.asarray(takes[:, 0] * self.survival(who, 0, lead_price[:, None] - gains).mean(axis=1))

    def of_ancillaries(self, who: Ints) -> Floats:
        """(J - 1, n, nodes): equally likely valuations of all the ancillaries together."""
        nodes = _sobol_points(len(self.names) - 1, _CHOICE_NODES)
        return np.array([self._value_at(who, part, each) for part, each in enumerate(nodes.T, start=1)])

    def _width(self, part: int) -> float:
        return float(np.ptp(self._value_at(np.array([0]), part, np.array([0.25, 0.75]))))

    def _value_at(self, who: Ints, part: int, quantile: Floats) -> Floats:
        centre, scale = self.centres[who, part, None], self.scales[who, part, None]
        match self.names[part]:
            case "normal":
                return np.asarray(centre + scale * special.ndtri(quantile))
            case "logistic":
                return np.asarray(centre + scale * special.logit(quantile))
            case "uniform":
                return centre + scale * (2 * quantile - 1)
        return np.asarray(np.maximum(centre, 1e-9) * np.exp(scale * special.ndtri(quantile)))

    def survival(self, who: Ints, part: int, price: Floats) -> Floats:
        centre, scale = self.centres[who, part, None], self.scales[who, part, None]
        match self.names[part]:
            case "normal":
                return np.asarray(special.ndtr((centre - price) / scale))
            case "logistic":
                return np.asarray(special.expit((centre - price) / scale))
            case "uniform":
                return np.clip((1 + (centre - price) / scale) / 2, 0, 1)
        return np.asarray(special.ndtr(np.log(np.maximum(centre, 1e-9) / np.maximum(price, 1e-12)) / scale))


@cache
def _sobol_points(dimensions: int, count: int) -> Floats:
    from scipy.stats import qmc  # slow to import, and seldom needed

    return np.asarray(qmc.Sobol(dimensions, scramble=False).random(count) + 0.5 / count)
