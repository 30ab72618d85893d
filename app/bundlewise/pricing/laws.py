"""Noise laws at scale 1. All are symmetric and log-concave, and stay accurate far into their tails."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import special

from bundlewise.pricing.data import Floats


class Shape(Protocol):
    """The part of a law that pricing needs."""

    def survival(self, z: Floats) -> Floats:
        """P(noise ≥ z)."""

    def g(self, v: Floats) -> Floats:
        """The paper's g: the price p that maximises `p * survival(p - v)`."""


class Law(ABC):
    """Adds what estimation needs. By symmetry, the CDF at z is the survival at -z."""

    deviation: float

    @abstractmethod
    def survival(self, z: Floats) -> Floats: ...

    @abstractmethod
    def g(self, v: Floats) -> Floats: ...

    @abstractmethod
    def log_survival(self, z: Floats) -> Floats: ...

    @abstractmethod
    def hazard(self, z: Floats) -> Floats:
        """The first derivative of `-log_survival`. It rises with z."""

    @abstractmethod
    def curvature(self, z: Floats) -> Floats:
        """The second derivative of `-log_survival`."""

    @abstractmethod
    def log_least_curvature(self, reach: float) -> float:
        """The logarithm of the lowest curvature on [-reach, reach], which itself may underflow."""


class Logistic(Law):
    deviation = math.pi / math.sqrt(3)

    def survival(self, z: Floats) -> Floats:
        return np.asarray(special.expit(-z))

    def g(self, v: Floats) -> Floats:
        return np.asarray(1.0 + special.wrightomega(v - 1.0))

    def log_survival(self, z: Floats) -> Floats:
        return np.asarray(special.log_expit(-z))

    def hazard(self, z: Floats) -> Floats:
        return self.survival(-z)

    def curvature(self, z: Floats) -> Floats:
        return self.survival(z) * self.survival(-z)

    def log_least_curvature(self, reach: float) -> float:
        return float(special.log_expit(reach) + special.log_expit(-reach))


class Normal(Law):
    deviation = 1.0

    def survival(self, z: Floats) -> Floats:
        return np.asarray(special.ndtr(-z))

    def g(self, v: Floats) -> Floats:
        # The best price solves log(p * hazard(p - v)) = 0. That function is concave and rising, and this
        # start lies below its root, so Newton's method climbs to the root without overshooting.
        above_zero = np.maximum(0.5, v - np.sqrt(2 * np.log1p(np.abs(v))))
        price = np.where(v > 0, above_zero, 1 / (2 + np.abs(v)))
        for _ in range(7):
            hazard = self.hazard(price - v)
            price = price - np.log(price * hazard) / (1 / price + hazard - (price - v))
        return np.asarray(price)

    def log_survival(self, z: Floats) -> Floats:
        return np.asarray(special.log_ndtr(-z))

    def hazard(self, z: Floats) -> Floats:
        return np.asarray(math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2)))

    def curvature(self, z: Floats) -> Floats:
        hazard = self.hazard(z)
        return np.clip(hazard * (hazard - z), 0.0, 1.0)

    def log_least_curvature(self, reach: float) -> float:
        log_hazard = -(reach**2) / 2 - math.log(2 * math.pi) / 2 - float(special.log_ndtr(reach))
        return log_hazard + math.log(math.exp(log_hazard) + reach)


class Uniform(Law):
    """Uniform noise on [-1, 1]."""

    deviation = 1 / math.sqrt(3)

    def survival(self, z: Floats) -> Floats:
        return np.clip((1 - z) / 2, 0.0, 1.0)

    def g(self, v: Floats) -> Floats:
        # Above v = 3 the best price sells to everyone, and below -1 no price sells.
        return np.maximum(np.maximum((1 + v) / 2, v - 1), 0.0)

    def log_survival(self, z: Floats) -> Floats:
        return np.log(self._room(z) / 2)

    def hazard(self, z: Floats) -> Floats:
        return np.where(np.abs(z) < 1, 1 / self._room(z), 0.0)

    def curvature(self, z: Floats) -> Floats:
        return self.hazard(z) ** 2

    def log_least_curvature(self, reach: float) -> float:
        return -2 * math.log1p(reach)

    @staticmethod
    def _room(z: Floats) -> Floats:
        # A pinned or imported price can make an outcome impossible. It then counts as very unlikely.
        return np.clip(1 - z, 1e-9, 2.0)


class ByColumn:
    """A different law for each column of an array."""

    def __init__(self, laws: Sequence[Shape]) -> None:
        self._laws = laws

    def survival(self, z: Floats) -> Floats:
        return np.stack([law.survival(z[..., i]) for i, law in enumerate(self._laws)], axis=-1)

    def g(self, v: Floats) -> Floats:
        return np.stack([law.g(v[..., i]) for i, law in enumerate(self._laws)], axis=-1)


LAWS: dict[str, Law] = {"normal": Normal(), "logistic": Logistic(), "uniform": Uniform()}
