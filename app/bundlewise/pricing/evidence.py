"""A fixed-size summary of what past rows say about the parameters."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bundlewise.pricing.data import Floats


@dataclass(frozen=True)
class Evidence:
    """The log-likelihood to second order: `pull'θ - θ' information θ / 2`, up to a constant.

    A normal prior has the same form, and the two add up to the posterior.
    """

    information: Floats
    pull: Floats

    @classmethod
    def none(cls, size: int) -> Self:
        return cls(np.zeros((size, size)), np.zeros(size))

    @classmethod
    def around(cls, theta: Floats, gradient: Floats, information: Floats) -> Self:
        return cls(information, gradient + information @ theta)

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(self.information + other.information, self.pull + other.pull)

    def gain(self, theta: Floats, step: Floats) -> float:
        """Returns the log-likelihood's rise from θ to θ + step."""
        return float(step @ (self.pull - self.information @ (theta + step / 2)))

    def root(self) -> Floats:
        """Returns the upper Cholesky factor. Jitter guards against rounding when scales differ widely."""
        nudged = self.information + np.diag(1e-10 * self.information.diagonal())
        return np.linalg.cholesky(nudged, upper=True)

    def mapped(self, mapping: Floats) -> "Evidence":
        """Changes parameters, where `old = mapping @ new`."""
        return Evidence(mapping.T @ self.information @ mapping, mapping.T @ self.pull)

    def padded(self, count: int) -> "Evidence":
        """Appends parameters that have no evidence."""
        return Evidence(np.pad(self.information, (0, count)), np.pad(self.pull, (0, count)))

    def faded(self, deviations: Floats) -> "Evidence":
        """Weakens the evidence as if each parameter took a random step of this deviation."""
        scaled = self.information * deviations
        kept = np.linalg.solve(deviations[:, None] * scaled + np.eye(len(deviations)), scaled.T).T
        information = self.information - kept @ scaled.T
        return Evidence((information + information.T) / 2, self.pull - kept @ (deviations * self.pull))
