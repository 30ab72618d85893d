"""The protocols that both learners follow, and the summary that they keep of past rows."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from bundlewise.pricing.baskets import NO_PACKAGES, Packages
from bundlewise.pricing.data import Arrays, Customers, Floats, Observations, Plans
from bundlewise.pricing.demand import NO_GROUPS, Demand, Groups
from bundlewise.pricing.encoding import Column
from bundlewise.pricing.stock.choice import Choice


class Noise(NamedTuple):
    law: str
    scale: float


class Elasticity(NamedTuple):
    """By how many percent bookings fall when the price rises by one, as price tests have measured it."""

    value: float
    error: float
    expected: float  # by the model, for the same bookings
    price: float  # around which it was measured, relative to the reference price
    bookings: float  # that were made under a test
    since: float  # the time of the first test, in days


@dataclass(frozen=True)
class PaperSettings:
    """What the paper's algorithms take as known. Tuples run focal, ancillary, bundle."""

    noise: tuple[Noise, ...]
    anchors: tuple[float, ...]  # the list prices at which the noise has its stated scale
    longest_x: float
    highest_price: float
    theta_bound: float
    radius: float | None  # None is the paper's own
    regularization: float
    horizon: int
    bundle_from_parts: bool


@dataclass(frozen=True)
class Design:
    """All that a learner knows of an offer. A change to it calls for a new fit."""

    columns: tuple[Column, ...]
    ancillaries: tuple[str, ...]  # and then the packages
    paper: PaperSettings | None = None
    groups: Groups = NO_GROUPS
    packages: Packages = NO_PACKAGES
    # The usual ones, as in `Customers`. They only guide the prior, the weight of outliers and where searches start,
    # so a change to them can wait for the next fit.
    terms: Floats = field(default_factory=lambda: np.zeros(0), compare=False)

    @property
    def plain_columns(self) -> tuple[Column, ...]:
        """All but those of ids, which come last."""
        return tuple(column for column in self.columns if column.kind != "id")

    @property
    def id_columns(self) -> tuple[Column, ...]:
        return self.columns[len(self.plain_columns) :]

    @property
    def products(self) -> int:
        return 1 + len(self.ancillaries)


class FitError(Exception):
    """A fit gave no usable model."""


class Policy(Protocol):
    """All that a serving process keeps of a learner. What only learning needs may be far larger."""

    @property
    def batch_key(self) -> Hashable:
        """Policies with equal keys can share one call of `quote`."""

    @property
    def choice(self) -> Choice:
        """Which of a page's items buyers choose. It serves forecasts: prices go by that of the bid prices."""

    @classmethod
    def quote(cls, policies: Sequence[Self], customers: Customers, seeds: Sequence[int]) -> Plans:
        """Each customer's plan from that customer's policy. The seed fixes any random choice."""

    @classmethod
    def best_guess(cls, policies: Sequence[Self], customers: Customers) -> Plans:
        """The plans of `quote` without their price tests. Any limits that a policy sets itself still hold."""

    @classmethod
    def demands(cls, policies: Sequence[Self], customers: Customers) -> Demand:
        """For each customer, the best guess of that customer's policy."""

    def demand(self, x: Floats, reference: Floats) -> Demand:
        """The best guess."""

    def without_caution(self) -> Self:
        """The same beliefs, without the limits that a policy may set itself at the start."""

    def guess_arrays(self) -> Arrays:
        """All that `best_guess` needs, for `learners.restore_guess`."""


class Learner(Protocol):
    """An immutable model of demand, with a policy for quoting from it."""

    name: ClassVar[str]
    follows_shifts: ClassVar[bool]

    @property
    def outdated(self) -> bool:
        """It is of an earlier kind of model, so a fit from the start would learn more from the same rows."""

    @property
    def design(self) -> Design: ...

    @property
    def rows(self) -> int:
        """How many observations it rests on."""

    @property
    def policy(self) -> Policy: ...

    @property
    def visitors_a_test(self) -> Floats | float:
        """For each product, how many visitors tell as much as an independent one, since those of a day are alike."""

    def learn(self, rows: Observations) -> Self:
        """A learner that has seen these rows too."""

    def doubted(self) -> Self:
        """With the same best guess, held loosely enough to yield soon to rows that contradict it."""

    def open_minded(self) -> Self:
        """The same evidence, without the assumptions that make for good prices. Its doubt is fit to be shown."""

    def demand(self, x: Floats, reference: Floats) -> Demand:
        """The best guess."""

    def plausible_demands(self, x: Floats, reference: Floats) -> list[Demand]:
        """Draws around the best guess, whose spread is its uncertainty."""

    def prefers_bundling(self, recent: Customers) -> bool:
        """Whether to make the one switch now."""

    def arrays(self) -> Arrays:
        """Its state, for `learners.restore`."""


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
